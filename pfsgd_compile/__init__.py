"""The compiler: from a problem file to a generated module."""
