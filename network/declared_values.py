"""The values of the slots before anything is solved: given values, and declared starts."""

from __future__ import annotations

import numpy as np

from ..components.support.types import Array
from .assembly.flat_dae import FlatDAE
from .assembly.given_values import Status
from .symbolic.arrays import Ints


def declared_starts(flat: FlatDAE, given: Array) -> Array:
    """By slot, where each unknown root starts: at its own start, an alias's, or else at rest.

    At rest, a temperature is the fluid's and all else is zero. `given` is `flat.value`, or the
    same with the values of one run.
    """
    values = np.where(flat.unit == "degC", flat.variables.netlist.fluid.temperature, 0.0)
    with_start = np.flatnonzero(~np.isnan(given) & (flat.status == Status.UNKNOWN))
    roots_with_start = with_start[flat.root[with_start] == with_start]
    _copy_to_roots(flat, with_start, given, values)
    _copy_to_roots(flat, roots_with_start, given, values)  # a root's own start has priority
    return values


def default_values(flat: FlatDAE, numbers: Ints) -> Array:
    """The given values of roots, or their starts. Signals are taken at t = 0, and rates are 0."""
    values = declared_starts(flat, flat.value)
    _copy_to_roots(flat, np.array(list(flat.given_starts), np.int64), flat.value, values)
    _copy_to_roots(flat, np.flatnonzero(flat.status != Status.UNKNOWN), flat.value, values)
    for slot, signal in flat.signals.items():
        values[slot] = signal(0.0)
    return np.where(flat.is_rate(numbers), 0.0, values[flat.slot_of(numbers)])


def _copy_to_roots(flat: FlatDAE, slots: Ints, source: Array, target: Array) -> None:
    target[flat.root[slots]] = flat.sign[slots] * source[slots]
