"""One module for each part of `python -m benchmarks`."""
