"""Evaluate and solve a system in numbers."""
