"""From a network to its flat DAE. Start reading at `assemble.py`."""
