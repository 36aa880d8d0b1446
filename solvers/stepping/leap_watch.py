"""Find the steps whose error the estimate cannot see, since a temperature leaps in them.

The estimate is linear, and so holds for a step in which the model changes smoothly. It fails in
two cases. Such a step is halved, until the leap is gone or has proved to be real.

- A valve opens late in the step. The second stage then lets the final flow act for too long, and
  flushes a pipe that the water has hardly entered.
- A controller measures a temperature where streams meet. That depends on the ratios of the flows,
  so near standstill it can change by many kelvins while no state does. The equations of a long
  step then have several solutions, such as one with the valve shut and one with it open.

Real leaps that follow each other closely show a loop that swings between such solutions. Steps
cannot tell whether the true loop does that too, so the run warns.
"""

from __future__ import annotations

import numpy as np

from ...components.support.messages import format_time
from ...components.support.types import Array
from ...network.numerics.numeric_system import NumericSystem
from ...network.symbolic.arrays import Ints
from .error_estimate import MAX_PEAK_ERROR
from .sdirk import GAMMA, Stage

_MEASURED_LEAP = 1.0
"""In K: how far a measurement may be from the line through its two values before."""

_SWINGS, _STEPS_IN_A_SWING = 4, 10
"""A loop swings if it has so many real leaps in a row, each within so many full steps."""


def _measured_temperatures(numeric: NumericSystem) -> Ints:
    """The slots of the temperatures at which wires begin, but for states."""
    flat, sources = numeric.flat, numeric.flat.wired[:, 1]
    return np.setdiff1d(flat.root[sources[flat.unit[sources] == "degC"]], numeric.x)


class LeapWatch:
    """Follows one run, whose full steps have the length `step`."""

    def __init__(self, numeric: NumericSystem, step: float) -> None:
        self._numeric, self._step = numeric, step
        self._is_temperature = numeric.flat.unit[numeric.x] == "degC"
        self.measured = _measured_temperatures(numeric)
        self._present, self._rate = np.zeros((2, len(self.measured)))
        """Of the measurements: in degC at the present point and in K/s just before it."""
        self._last_leap, self._leaps_in_a_row = -np.inf, 0
        self.doubt = ""
        """The warning about a loop that swings, if there is one."""

    def begin_at(self, y: Array, known: Array) -> None:
        """Go on from a point at which the inputs may have stepped."""
        self._last_leap, self._leaps_in_a_row = float(known[-1]), 0  # a leap is expected here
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
            if not may_halve and (leaps := np.abs(second - self._present)).max() > _MEASURED_LEAP:
                self._note_leap(float(stages[-1].known[-1]), self.measured[leaps.argmax()])
            self._present, self._rate = second, second_rate
        return True

    def _note_leap(self, t: float, slot: int) -> None:
        steps, self._last_leap = (t - self._last_leap) / self._step, t
        if steps > 1:  # else it is a part of the same leap
            self._leaps_in_a_row = self._leaps_in_a_row + 1 if steps < _STEPS_IN_A_SWING else 1
        if self._leaps_in_a_row >= _SWINGS and not self.doubt:
            self.doubt = (
                f"The measured temperature '{self._numeric.flat.name(slot)}' leaps again and again "
                f"before t = {format_time(t)}. Steps cannot follow such a loop, so the result may "
                "be wrong. Give the measurement a `Lag`, or leave `step` out."
            )

    def _has_late_onset(self, stages: tuple[Stage, Stage], h: float) -> bool:
        """Whether the second stage moves a temperature much further than the first."""
        first, second = (np.abs(stage.rate[: self._numeric.nx]) for stage in stages)
        return bool((second - first > MAX_PEAK_ERROR / (GAMMA * h))[self._is_temperature].any())
