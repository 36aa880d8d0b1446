"""Integration in steps of a given length. Start reading at `sdirk.py`."""
