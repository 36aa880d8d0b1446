"""Results that were pickled by heatloop 0.1 look for their classes under this module's name."""

from .results.energy import EnergyBalance
from .results.result import Result, Snapshot

__all__ = ["EnergyBalance", "Result", "Snapshot"]
