"""The feedback loop and the simulated plant."""
