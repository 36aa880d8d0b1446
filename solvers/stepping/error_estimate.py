"""An estimate of the error that the steps of a run cause.

Each step adds its local error to those of the earlier steps, which it carries on as it does any
small change of the states. So the estimate grows and decays as the true error does.

It is read at the output times. An error that has died out by then, as in the first seconds of a
flow, is not in the result.
"""

from __future__ import annotations

import math

import numpy as np

from ...components.support.errors import warn
from ...components.support.messages import format_time
from ...components.support.types import Array
from ...network.numerics.numeric_system import NumericSystem
from .sdirk import Stage, error_after_step
from .stage_solver import StageSolver

MAX_PEAK_ERROR, MAX_RMS_ERROR = 0.05, 0.005
"""A state with a greater error at any output, or on average, gets a warning. They are fractions of
its nominal value, and so 5 K and 0.5 K for a temperature."""

REMEDY = "Give a shorter `step`, or leave it out so that the solver controls its error."

_TOTALLY_WRONG = 1.0
"""The linear estimate says nothing beyond this scaled error, and is kept from growing further."""


class ErrorEstimate:
    """Errors are fractions of a state's nominal value, or of its value if that is greater."""

    def __init__(self, numeric: NumericSystem) -> None:
        self._numeric = numeric
        self._error, self._squares = np.zeros(numeric.nx), np.zeros(numeric.nx)
        self._size, self._outputs, self._longest_step = np.ones(numeric.nx), 0, 0.0
        self._peak = 0.0, 0, 0.0
        """The greatest error so far, with its state and its time."""

    def add_step(
        self, solver: StageSolver, start_rate: Array, stages: tuple[Stage, Stage], h: float
    ) -> None:
        """Take in the step that the `solver` has just ended."""
        self._longest_step = max(self._longest_step, h)
        if self._numeric.nx:
            error = error_after_step(self._error, start_rate, stages, h, solver.response)
            self._size = np.maximum(1, np.abs(stages[-1].y[: self._numeric.nx]))
            bound = _TOTALLY_WRONG * self._size
            self._error = np.fmin(np.fmax(error, -bound), bound)  # these also remove any NaN

    def add_output(self, t: float) -> None:
        """The last step has ended on the output time `t`."""
        if self._numeric.nx:
            relative = np.abs(self._error) / self._size
            self._squares += relative**2
            self._outputs += 1
            worst = int(relative.argmax())
            self._peak = max(self._peak, (float(relative[worst]), worst, t))

    def stats(self) -> dict[str, float]:
        """The greatest error of any state, and the greatest root mean square over the outputs."""
        mean_square = self._squares.max(initial=0) / (self._outputs or 1)
        return {"error": self._peak[0], "rms_error": math.sqrt(mean_square)}

    def warn(self) -> bool:
        """Warn if the steps were too long for the model. Gives whether they were."""
        peak, rms = self.stats().values()
        if peak > MAX_PEAK_ERROR:
            error, state, when = peak, self._peak[1], f"at t = {format_time(self._peak[2])}"
        elif rms > MAX_RMS_ERROR:
            error, state, when = rms, int(self._squares.argmax()), "on average"
        else:
            return False
        flat, slot = self._numeric.flat, self._numeric.x[state]
        size = (
            f"{error * flat.nominal[slot]:.2g} K" if flat.unit[slot] == "degC" else f"{error:.1%}"
        )
        warn(
            f"Steps of {self._longest_step:.4g} s are too long for this model: the estimated error "
            f"of '{flat.name(slot)}' is {size} {when}. {REMEDY}"
        )
        return True
