"""Carry a model through time. Start reading at `time_loop.py`."""
