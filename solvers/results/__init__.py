"""Record a run, and give its variables by name."""
