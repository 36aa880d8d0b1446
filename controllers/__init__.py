"""Signals and control blocks. A block is a component without ports."""

from .adaptive import AdaptiveVolume
from .blocks import Gain, Lag, Product, Quotient, SmoothMax, SmoothMin, Sum
from .pid import PI, PID
from .sampled import Noise, Sampled
from .signals import Ramp, Sine, Steps, Table

__all__ = [
    "PI",
    "PID",
    "AdaptiveVolume",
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
    "Steps",
    "Sum",
    "Table",
]
