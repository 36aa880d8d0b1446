"""Simulate, find steady states and compare the two forms of a model."""

from .compare import Comparison, compare
from .fit import Fit, fit
from .linearize import Linearization, linearize
from .passivity import LoopForm, Passivity
from .result import EnergyBalance, Result, Snapshot
from .simulate import simulate
from .steady import steady_state
from .sweep import sweep
from .sweep_result import Sweep

__all__ = [
    "Comparison",
    "EnergyBalance",
    "Fit",
    "Linearization",
    "LoopForm",
    "Passivity",
    "Result",
    "Snapshot",
    "Sweep",
    "compare",
    "fit",
    "linearize",
    "simulate",
    "steady_state",
    "sweep",
]
