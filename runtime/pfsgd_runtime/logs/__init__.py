"""Filter a recorded log: a CSV file, arrays or a pandas frame."""
