"""Runnable studies: `python -m heatloop.examples.NAME`."""

__all__: list[str] = []
