"""One step of the implicit Euler method, solved by a full Newton iteration.

    (x_new - x) / dt = f(x_new, z_new)        0 = g(x_new, z_new)

It is only of first order, but converges where IDAS's few iterations with an old Jacobian cannot.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...components.support.types import Array
from ..numerics.lu import DENSE_LU_UP_TO
from ..numerics.newton import Newton
from ..numerics.numeric_system import NumericSystem

_MAX_FULL_STEPS, _MAX_DAMPED_STEPS = 60, 30
"""Fewer than for a start, because the caller can try a shorter step instead."""

OFF_REST = 1e-9
"""A law such as |q|^0.85 has no finite slope at rest, so Newton's method begins just beside it."""


class EulerStep:
    """The equations of a step from the scaled x and z in `y`.

    `known` is taken at the end of the step. `dt` may be one for each state, and the states that
    `frozen` marks do not move.
    """

    def __init__(
        self, numeric: NumericSystem, y: Array, known: Array, dt: float | Array, frozen: Any = False
    ) -> None:
        self._numeric, self._y, self._known = numeric, y, known
        self._mass = np.r_[np.ones(numeric.nx) / dt, np.zeros(numeric.nz)]
        self._is_active = np.r_[np.ones(numeric.nx) - frozen, np.ones(numeric.nz)]

    def solve(self, tolerance: float, y: Array) -> Array | None:
        """The end of a short step from the guess `y`, or `None`."""
        newton, equations = Newton(tolerance), (self.residual, self.jacobian)
        with np.errstate(all="ignore"):
            new = newton.iterate(*equations, y, False, _MAX_FULL_STEPS)
            if new is None and newton.iterations == 1:
                new = newton.iterate(*equations, y + OFF_REST, False, _MAX_FULL_STEPS)
            if new is None:
                new = newton.iterate(*equations, y, True, _MAX_DAMPED_STEPS)
        return new

    def residual(self, new: Array) -> Array:
        """The residuals for an end of the step."""
        numeric = self._numeric
        f_and_g = numeric.rates_and_residuals(*numeric.split(new), self._known)
        return np.asarray(self._is_active * f_and_g - self._mass * (new - self._y))

    def jacobian(self, new: Array) -> Any:
        """Their Jacobian, as a CSC matrix or a small dense one."""
        numeric, matrix = self._numeric, self._numeric.iteration_matrix
        entries = numeric.jacobian(*numeric.split(new), self._known)
        entries *= self._is_active[numeric.jacobian.pattern.rows]
        return matrix.pattern.matrix(
            matrix.entries(entries, self._mass[: numeric.nx]), DENSE_LU_UP_TO
        )
