"""Find the time at which the condition of an event becomes true.

1. `RiseWatch` reads the conditions at each of the solver's own steps, and so does not depend on the
   output times. It gives a *bracket*: two times with a rise between them.
2. The integrator computes some points that lie close together across that bracket.
3. `crossing_in` interpolates between them, and finds the root of the margin by Brent's method. It
   ends just beyond the root, so that the condition is true at the point that it gives.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...components.support.types import Array
from ...network.symbolic.arrays import Mask

_NEIGHBOURS = 4
"""The interpolation is cubic."""

Conditions = Callable[[float], tuple[Mask, Array]]
"""For a time: whether each condition holds, and its margin."""


class Rows(NamedTuple):
    """Points ahead of a run's present one, by row: x and z of the integrated system in SI units."""

    t: Array
    x: Array
    z: Array
    energy: Array
    """The growth of each of the `INTEGRALS` since the present point. Without heat there is none."""

    def part(self, rows: slice) -> Rows:
        return Rows._make(table[rows] for table in self)

    def at(self, t: float) -> Rows:
        """One row, from the Lagrange polynomial through its neighbours."""
        following = int(self.t.searchsorted(t))
        if following < len(self.t) and self.t[following] == t:
            return self.part(slice(following, following + 1))
        first = max(0, min(following - _NEIGHBOURS // 2, len(self.t) - _NEIGHBOURS))
        near = self.part(slice(first, first + _NEIGHBOURS))
        times = near.t.tolist()
        weights = [
            math.prod((t - other) / (own - other) for other in times[:k] + times[k + 1 :])
            for k, own in enumerate(times)
        ]
        return Rows(np.array([t]), *(np.dot([weights], table) for table in near[1:]))


class Bracket(NamedTuple):
    """Between two times, the conditions that `rising` marks have become true, or may have."""

    start: float
    end: float
    rising: Mask


class RiseWatch:
    """Is shown the conditions at increasing times. `holds` are those that held before."""

    def __init__(self, holds: Mask) -> None:
        self.holds = holds
        self._as_list = holds.tolist()
        self._times: list[float] = []
        self._values: list[list[float]] = []

    def see(self, t: float, values: list[float]) -> Bracket | None:
        """Take in the values of the `condition_slots`. Gives the bracket if a condition rose.

        It runs in every step, and mostly finds no change. For that, lists are quicker than arrays.
        """
        while self._times and self._times[-1] >= t:  # the solver has taken a step back
            self._times.pop(), self._values.pop()
        self._times.append(t)
        self._values.append(values)
        count = len(self.holds)
        if values[:count] == self._as_list or len(self._times) == 1:
            return None
        holds = np.array(values[:count]) != 0
        if (rising := holds & ~self.holds).any():
            return Bracket(self._times[-2], t, rising)
        # Just after an event, rounding can make its condition false. It has not fallen by that.
        has_fallen = ~holds & np.less(values[count:], self._values[-2][count:])
        self.holds = self.holds & ~has_fallen
        self._as_list = self.holds.tolist()
        return None

    def first_hidden_peak(self) -> Bracket | None:
        """Where a margin may have been positive between two times, by a parabola through three."""
        if len(self._times) < 3:
            return None
        t, margins = np.array(self._times)[:, None], np.array(self._values)[:, len(self.holds) :]
        with np.errstate(all="ignore"):
            slopes = np.diff(margins, axis=0) / np.diff(t, axis=0)
            curvature = np.diff(slopes, axis=0) / (t[2:] - t[:-2])
            slope = slopes[:-1] + curvature * (t[1:-1] - t[:-2])  # at the middle time
            peak = margins[1:-1] - slope**2 / (4 * curvature)
        is_hidden = (slopes[:-1] > 0) & (slopes[1:] <= 0) & (margins[1:-1] < 0) & (peak > 0)
        if not is_hidden.any():
            return None
        k = int(is_hidden.any(axis=1).argmax())
        return Bracket(self._times[k], self._times[k + 2], is_hidden[k])


def narrowed(conditions: Conditions, bracket: Bracket, width: float) -> Bracket:
    """A bracket of this width in s. A rising condition holds at its end, and none before."""
    from scipy.optimize import brentq  # its import takes a tenth of a second

    start, end, rising = bracket

    def signed_margin(t: float) -> float:
        nonlocal start, end
        holds, margins = conditions(t)
        has_risen = holds[rising].any()
        if start <= t <= end:
            start, end = (start, t) if has_risen else (t, end)
        # The sign is that of the condition, also where the margin is zero or not a number.
        size = max(sys.float_info.min**0.5, abs(float(np.fmax.reduce(margins[rising]))))
        return size if has_risen else -size

    brentq(signed_margin, start, end, xtol=width, maxiter=200, disp=False)
    return Bracket(start, end, rising)


def crossing_in(grid: Array, conditions: Conditions, rising: Mask, width: float) -> float | None:
    """The first time within a grid at which one of the `rising` conditions becomes true, if any."""
    was_false, times = np.zeros(len(rising), bool), grid.tolist()
    for k, t in enumerate(times):
        holds = conditions(t)[0]
        if (has_risen := holds & was_false).any():
            return narrowed(conditions, Bracket(times[k - 1], t, has_risen), width).end
        was_false = rising & ~holds
    return None
