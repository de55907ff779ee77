"""The planners: from a belief to a plan."""
