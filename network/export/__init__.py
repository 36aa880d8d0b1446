"""A model as CasADi functions for other tools. Start reading at `functions.py`."""
