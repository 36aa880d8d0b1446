"""One implicit Euler step, solved by a full Newton iteration.

It is crude, but converges where IDAS's few iterations with an old Jacobian cannot.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...components.support.types import Array
from ...network.numerics.newton import DENSE_UP_TO, Newton
from ...network.numerics.scaled_system import NumericSystem


def euler_step(
    s: NumericSystem, newton: Newton, y: Array, P: Array, dt: float | Array, held: Any = False
) -> Array | None:
    """The scaled unknowns after `dt`, with `P` as it is by then. `held` states stay."""
    nx = s.nx
    mass = np.r_[np.ones(nx) / dt, np.zeros(s.nz)]
    active = np.r_[np.ones(nx) - held, np.ones(s.nz)]

    def residual(new: Array) -> Array:
        return np.asarray(active * s.both(new[:nx], new[nx:], P) - mass * (new - y))

    def jacobian(new: Array) -> Any:
        matrix = s.jacobian.matrix(new[:nx], new[nx:], P, dense_up_to=DENSE_UP_TO)
        if isinstance(matrix, np.ndarray):
            return active[:, None] * matrix - np.diag(mass)
        matrix.data *= active[matrix.indices]
        return matrix - sparse.diags(mass, format="csc")

    with np.errstate(all="ignore"):
        new = newton.iterate(residual, jacobian, y, damped=False, most=60)
        if new is None and newton.iterations == 1:  # a law such as |q|^0.85 has no slope at rest
            new = newton.iterate(residual, jacobian, y + 1e-9, damped=False, most=60)
        return newton.iterate(residual, jacobian, y, damped=True, most=30) if new is None else new
