"""Results as JSON, CSV tables, pandas frames and figures."""
