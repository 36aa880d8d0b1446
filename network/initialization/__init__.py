"""Consistent values at the start of a run, and after each step of an input."""
