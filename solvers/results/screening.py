"""Choose the output times at which the plausibility check looks first.

To compute every pressure of a town at every output takes a good part of its run. But a
fault is greatest where a flow, a valve or another input has an extreme. So a large model is first
looked at there, and at evenly spaced times between. A small one is looked at everywhere.
"""

from __future__ import annotations

import numpy as np

from ...network.symbolic.arrays import Ints
from .trajectory import Trajectory

FREE_VALUES = 500_000
"""Up to this product of outputs and variables, all the rows take only a few milliseconds."""

EVEN_SHARE, MIN_EVEN_ROWS = 0.03, 4
"""Beyond that, this share of the rows is taken at even distances, and at least this many."""

_RELEVANT_CHANGE = 1e-3
"""A variable that changes by less than this fraction of its size has no extreme of interest."""


def rows_to_screen(trajectory: Trajectory) -> Ints:
    """The rows in increasing order, always with the first and the last."""
    count = len(trajectory.t)
    if count * trajectory.flat.slot_count <= FREE_VALUES:
        return np.arange(count)
    extremes = _rows_of_extremes(trajectory)
    even, spacing = np.linspace(
        0, count - 1, max(MIN_EVEN_ROWS, int(EVEN_SHARE * count)), retstep=True
    )
    # An evenly spaced row is needed only where no extreme is near.
    near_from = np.searchsorted(extremes, even - spacing / 2)
    near_until = np.searchsorted(extremes, even + spacing / 2)
    needed = even[near_from == near_until].round().astype(np.int64)
    return np.unique(np.r_[0, extremes, needed, count - 1])


def _rows_of_extremes(trajectory: Trajectory) -> Ints:
    """Where a state, an input or the rate of an input is least or greatest, in increasing order."""
    flat, rows = trajectory.flat, []
    # Each cell of a pipe has its extremes at another time, so temperatures count as one.
    is_temperature = flat.unit[trajectory.formulation.index1_system.x] == "degC"
    tables = [trajectory.x[:, ~is_temperature], trajectory.u, trajectory.du]
    if is_temperature.any():
        temperatures = trajectory.x[:, is_temperature]
        tables.append(np.column_stack([temperatures.min(axis=1), temperatures.max(axis=1)]))
    for table in tables:
        low, high = table.min(axis=0), table.max(axis=0)
        changes = high - low > _RELEVANT_CHANGE * np.maximum(np.abs(low), np.abs(high))
        rows += [table.argmin(axis=0)[changes], table.argmax(axis=0)[changes]]
    return np.unique(np.concatenate(rows))


def rows_around(screened: Ints, suspects: Ints) -> Ints:
    """The `suspects` among the screened rows, and all the rows up to their screened neighbours."""
    places = np.searchsorted(screened, suspects)
    before = np.r_[-1, screened][places]
    after = np.r_[screened, screened[-1] + 1][places + 1]
    gaps = [np.arange(low + 1, high) for low, high in zip(before, after, strict=True)]
    return np.unique(np.concatenate(gaps))
