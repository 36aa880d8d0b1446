"""Find the steps whose error the estimate cannot see, since a temperature leaps in them.

The estimate is linear, and so holds for a step in which the model changes smoothly. It fails in
two cases. Such a step is halved, until the leap is gone or has proved to be real.

- A valve opens late in the step. The second stage then lets the final flow act for too long, and
  flushes a pipe that the water has hardly entered.
- A controller measures a temperature where streams meet. That depends on the ratios of the flows,
  so near standstill it can change by many kelvins while no state does. The equations of a long
  step then have several solutions, such as one with the valve shut and one with it open.
"""

from __future__ import annotations

import numpy as np

from ...components.support.types import Array
from ...network.numerics.numeric_system import NumericSystem
from ...network.symbolic.arrays import Ints
from .error_estimate import MAX_PEAK_ERROR
from .sdirk import GAMMA, Stage

_MEASURED_LEAP = 1.0
"""In K: how far a measurement may be from the line through its two values before."""


def _measured_temperatures(numeric: NumericSystem) -> Ints:
    """The slots of the temperatures at which wires begin, but for states."""
    flat, sources = numeric.flat, numeric.flat.wired[:, 1]
    return np.setdiff1d(flat.root[sources[flat.unit[sources] == "degC"]], numeric.x)


class LeapWatch:
    """Follows one run."""

    def __init__(self, numeric: NumericSystem) -> None:
        self._numeric = numeric
        self._is_temperature = numeric.flat.unit[numeric.x] == "degC"
        self.measured = _measured_temperatures(numeric)
        self._present, self._rate = np.zeros((2, len(self.measured)))
        """Of the measurements: in degC at the present point and in K/s just before it."""

    def begin_at(self, y: Array, known: Array) -> None:
        """Go on from a point at which the inputs may have stepped."""
        if len(self.measured):
            self._present = self._numeric.values(self.measured, y, known)

    def admits(self, stages: tuple[Stage, Stage], h: float, may_halve: bool) -> bool:
        """Whether a step from the present point may be taken. If so, its end is the new present."""
        if may_halve and self._has_late_onset(stages, h):
            return False
        if len(self.measured):
            first, second = (self._numeric.values(self.measured, s.y, s.known) for s in stages)
            before, between = GAMMA * h, (1 - GAMMA) * h
            first_rate, second_rate = (first - self._present) / before, (second - first) / between
            misses = (first_rate - self._rate) * before, (second_rate - first_rate) * between
            if may_halve and np.abs(misses).max() > _MEASURED_LEAP:
                return False
            self._present, self._rate = second, second_rate
        return True

    def _has_late_onset(self, stages: tuple[Stage, Stage], h: float) -> bool:
        """Whether the second stage moves a temperature much further than the first."""
        first, second = (np.abs(stage.rate[: self._numeric.nx]) for stage in stages)
        return bool((second - first > MAX_PEAK_ERROR / (GAMMA * h))[self._is_temperature].any())
