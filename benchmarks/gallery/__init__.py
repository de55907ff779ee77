"""Plans against independent optima, and closed loops under each kind of feedback."""
