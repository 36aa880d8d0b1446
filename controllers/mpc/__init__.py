"""Model predictive control. Start reading at `block.py`."""
