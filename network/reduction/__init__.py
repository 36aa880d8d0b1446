"""From the flat DAE to systems that a solver can take. Start reading at `kirchhoff.py`."""
