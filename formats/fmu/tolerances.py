"""How accurately a unit is integrated, by itself or by its importer."""

from __future__ import annotations

import math

import numpy as np

from ...components.support.types import Array
from ...network.assembly.flat_dae import FlatDAE
from ...network.reduction.codegen import System
from ...network.symbolic.arrays import Ints

_RELATIVE, _RELATIVE_WITH_EVENTS = 1e-6, 1e-7
"""As in `simulate`. The error of one event's time stays in all the later ones."""

_STATE, _TEMPERATURE, _UNKNOWN = 1e-2, 1e-1, 10.0
"""Times the relative tolerance and the nominal value. Flows far below their nominal value still
matter. The unknowns are only held to this within a step, and are solved again for an output."""

_LONGEST_STEP_WITH_TIME = 300.0
"""In s, as in `simulate`, if an equation reads the time: the integrator cannot see its features."""

_LONGEST_PHASE_STEP = 0.5
"""In rad, so that no step can pass over a swing of a sine."""


def default_tolerance(flat: FlatDAE) -> float:
    """The relative tolerance."""
    return _RELATIVE_WITH_EVENTS if flat.switches else _RELATIVE


def absolute_tolerances(system: System) -> Array:
    """Of the scaled x and z, for a relative tolerance of 1."""
    of_states = _fractions_of_nominal(system.flat, system.x)
    return np.concatenate([of_states, np.full(len(system.z), _UNKNOWN)])


def output_tolerances(flat: FlatDAE, outputs: Ints) -> Array:
    """The absolute ones of some slots in SI units, for a relative tolerance of 1."""
    return flat.nominal_of(outputs) * _fractions_of_nominal(flat, outputs)


def _fractions_of_nominal(flat: FlatDAE, slots: Ints) -> Array:
    return np.where(flat.unit[slots] == "degC", _TEMPERATURE, _STATE)


def longest_step(reads_time: bool, frequency: float) -> float:
    """In s. `frequency` is the highest of any signal, in rad/s."""
    for_signals = _LONGEST_PHASE_STEP / frequency if frequency else math.inf
    return min(for_signals, _LONGEST_STEP_WITH_TIME if reads_time else math.inf)
