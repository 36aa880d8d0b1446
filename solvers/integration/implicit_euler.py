"""One step of the implicit Euler method, solved by a full Newton iteration.

    (x_new - x) / dt = f(x_new, z_new)        0 = g(x_new, z_new)

It is only of first order, but converges where IDAS's few iterations with an old Jacobian cannot.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...components.support.types import Array
from ...network.numerics.newton import DENSE_LU_UP_TO, Newton
from ...network.numerics.numeric_system import NumericSystem

_MAX_FULL_STEPS, _MAX_DAMPED_STEPS = 60, 30
"""Fewer than for a start, because the caller can try a shorter step instead."""

_OFF_REST = 1e-9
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

    def solve_near(self, newton: Newton, guess: Array, max_iterations: int) -> Array | None:
        """The end of the step by full Newton steps from `guess`, or `None`."""
        equations = self._residual, self._jacobian
        with np.errstate(all="ignore"):
            new = newton.iterate(*equations, guess, False, max_iterations)
            if new is None and newton.iterations == 1:
                new = newton.iterate(*equations, guess + _OFF_REST, False, max_iterations)
        return new

    def solve(self, newton: Newton, guess: Array) -> Array | None:
        """The same with many more iterations, and then with damped ones."""
        new = self.solve_near(newton, guess, _MAX_FULL_STEPS)
        if new is None:
            with np.errstate(all="ignore"):
                new = newton.iterate(self._residual, self._jacobian, guess, True, _MAX_DAMPED_STEPS)
        return new

    def _residual(self, new: Array) -> Array:
        numeric = self._numeric
        f_and_g = numeric.rates_and_residuals(*numeric.split(new), self._known)
        return np.asarray(self._is_active * f_and_g - self._mass * (new - self._y))

    def _jacobian(self, new: Array) -> Any:
        numeric, is_active = self._numeric, self._is_active
        arguments = *numeric.split(new), self._known
        matrix = numeric.jacobian.matrix(*arguments, dense_up_to=DENSE_LU_UP_TO)
        if isinstance(matrix, np.ndarray):
            return is_active[:, None] * matrix - np.diag(self._mass)
        matrix.data *= is_active[matrix.indices]
        return matrix - sparse.diags(self._mass, format="csc")
