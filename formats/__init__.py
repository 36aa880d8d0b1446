"""Networks and results in files."""

from .networks import read_network, write_network
from .results import read_result, write_result

__all__ = ["read_network", "read_result", "write_network", "write_result"]
