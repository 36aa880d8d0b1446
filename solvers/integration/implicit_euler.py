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


def euler_step(
    numeric: NumericSystem,
    newton: Newton,
    y: Array,
    known: Array,
    dt: float | Array,
    frozen: Any = False,
) -> Array | None:
    """The scaled x and z after `dt`, or `None`.

    `known` is taken at the end of the step. `dt` may be one for each state, and the states that
    `frozen` marks do not move.
    """
    mass = np.r_[np.ones(numeric.nx) / dt, np.zeros(numeric.nz)]
    is_active = np.r_[np.ones(numeric.nx) - frozen, np.ones(numeric.nz)]

    def residual(new: Array) -> Array:
        f_and_g = numeric.rates_and_residuals(*numeric.split(new), known)
        return np.asarray(is_active * f_and_g - mass * (new - y))

    def jacobian(new: Array) -> Any:
        matrix = numeric.jacobian.matrix(*numeric.split(new), known, dense_up_to=DENSE_LU_UP_TO)
        if isinstance(matrix, np.ndarray):
            return is_active[:, None] * matrix - np.diag(mass)
        matrix.data *= is_active[matrix.indices]
        return matrix - sparse.diags(mass, format="csc")

    with np.errstate(all="ignore"):
        new = newton.iterate(residual, jacobian, y, False, _MAX_FULL_STEPS)
        if new is None and newton.iterations == 1:
            new = newton.iterate(residual, jacobian, y + _OFF_REST, False, _MAX_FULL_STEPS)
        if new is None:
            new = newton.iterate(residual, jacobian, y, True, _MAX_DAMPED_STEPS)
    return new
