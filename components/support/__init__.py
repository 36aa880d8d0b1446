"""Errors, messages, types and files. This package imports nothing else of heatloop."""
