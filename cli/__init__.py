"""The `heatloop` command."""

from .main import main

__all__ = ["main"]
