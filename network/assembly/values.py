"""The values of parameters and inputs, and the declared starts."""

from __future__ import annotations

import numpy as np

from ...components.support.types import Array
from ..symbolic.arrays import Ints
from .flat_dae import UNKNOWN, FlatDAE


def declared_starts(flat: FlatDAE, given: Array) -> Array:
    """Where each unknown root starts: at its own start, an alias's, or else at rest.

    `given` is `flat.value`, or the same with the values of one run.
    """
    values = np.where(flat.unit == "degC", flat.variables.netlist.fluid.temperature, 0.0)
    declared = np.flatnonzero(~np.isnan(given) & (flat.status == UNKNOWN))
    for slots in declared, declared[flat.root[declared] == declared]:
        values[flat.root[slots]] = flat.sign[slots] * given[slots]
    return values


def defaults(flat: FlatDAE, numbers: Ints) -> Array:
    """The given values of slots, or their declared starts. Signals are taken at t = 0."""
    values = declared_starts(flat, flat.value)
    for slots in (
        np.array(list(flat.given_starts), np.int64),
        np.flatnonzero(flat.status != UNKNOWN),
    ):
        values[flat.root[slots]] = flat.sign[slots] * flat.value[slots]
    for slot, signal in flat.signals.items():
        values[slot] = signal(0.0)
    return np.where(numbers < flat.size, values[numbers % flat.size], 0.0)
