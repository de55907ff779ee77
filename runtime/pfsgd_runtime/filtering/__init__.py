"""The particle filter. `cloud`, `start` and `update` are what the rest of the runtime uses."""
