"""From a belief to a plan: one file for each method, and the paths that they share."""
