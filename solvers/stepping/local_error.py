"""Find the few steps of a run that would add far more error to a temperature than the others.

A run keeps the step that the user gave, and reports its error. But the one step in which a valve
opens or shuts can cost more than all the others together. Such a step is halved. The shorter steps
that follow are held to a bound, until they are back at their full length.

Water that starts to move needs short steps too. A long step ends with the right flow, but has moved
the wrong volume, so that every front is early or late. The estimate of the error does not see that.
"""

from __future__ import annotations

import numpy as np

from ...components.support.types import Array
from ...network.numerics.numeric_system import NumericSystem
from .sdirk import Stage, error_after_step
from .stage_solver import StageSolver

_SHORTENED_TOLERANCE = 0.1
"""In K: the error that a shortened step may add. A meter could not tell it."""

_FULL_TOLERANCE, _SUDDEN = 0.3, 4.0
"""A full step may add this error in K, or this many times that of the step before."""

_FIRST_FRACTION, _SURGE = 1 / 64, 1.0
"""A run goes on with this fraction of its step if, at its present acceleration, a flow would change
by so many nominal values in a full one."""


class LocalErrorWatch:
    """Follows one run, whose stages the `solver` solves.

    A large model keeps its full steps. In a town some valve is always moving, and each halving
    would cost as much as the town.
    """

    def __init__(self, numeric: NumericSystem, solver: StageSolver) -> None:
        self._solver = solver
        self._kelvins = numeric.x_nominal * (numeric.flat.unit[numeric.x] == "degC")
        """For each state, the K of a scaled error of one. Zero if it is not a temperature."""
        self._has_temperatures = bool(self._kelvins.any())
        self._is_flow = numeric.flat.unit[numeric.x] == "m3/s"
        self._last_error, self._error = np.inf, np.inf
        """In K: of the last step that was taken, and of the one that was last shown."""

    def first_length(self, rates: Array, full_length: float) -> float:
        """In s: of the first step after a start or a breakpoint, with these scaled rates."""
        if not self._has_temperatures or self._solver.is_large:
            return full_length
        is_surge = (full_length * np.abs(rates[self._is_flow]) > _SURGE).any()
        return _FIRST_FRACTION * full_length if is_surge else full_length

    def admits(
        self, start_rate: Array, stages: tuple[Stage, Stage], h: float, is_shortened: bool
    ) -> bool:
        """Whether the step that the solver has just ended may be taken."""
        if not self._has_temperatures or (self._solver.is_large and not is_shortened):
            return True
        no_error = np.zeros(len(self._kelvins))
        error = error_after_step(no_error, start_rate, stages, h, self._solver.response)
        self._error = float(np.abs(error * self._kelvins).max())
        if is_shortened:
            return self._error <= _SHORTENED_TOLERANCE
        return self._error <= max(_FULL_TOLERANCE, _SUDDEN * self._last_error)

    def take_step(self) -> None:
        """The step that was last shown has been taken."""
        self._last_error = self._error
