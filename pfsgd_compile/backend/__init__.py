"""From a checked problem to the text of a module: derive, lower, emit."""
