"""Signals and control blocks. A block is a component without ports."""

from .adaptive import AdaptiveVolume
from .blocks import Gain, Lag, Product, Quotient, SmoothMax, SmoothMin, Sum
from .mpc.block import MPC
from .mpc.planner import Solve
from .mpc.terms import Constraint
from .pid import PI, PID
from .sampled import Noise, Sampled
from .signals import Ramp, Sine, Steps, Table

__all__ = [
    "MPC",
    "PI",
    "PID",
    "AdaptiveVolume",
    "Constraint",
    "Gain",
    "Lag",
    "Noise",
    "Product",
    "Quotient",
    "Ramp",
    "Sampled",
    "Sine",
    "SmoothMax",
    "SmoothMin",
    "Solve",
    "Steps",
    "Sum",
    "Table",
]
