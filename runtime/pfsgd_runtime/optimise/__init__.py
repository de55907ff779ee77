"""Minimisation within bounds. Nothing here knows of beliefs, sensors or the closed loop."""
