"""Simulate, find steady states and compare the two forms of a model."""

from .compare import Comparison, compare
from .result import EnergyBalance, Result, Snapshot
from .simulate import simulate
from .steady import steady_state

__all__ = [
    "Comparison",
    "EnergyBalance",
    "Result",
    "Snapshot",
    "compare",
    "simulate",
    "steady_state",
]
