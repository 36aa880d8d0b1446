"""Run many cases of one model. Start reading at `run.py`."""
