"""Find where a model comes to rest. Start reading at `steady_point.py`."""
