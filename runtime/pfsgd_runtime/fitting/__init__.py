"""Fit a model's parameters to recorded logs, by maximum likelihood."""
