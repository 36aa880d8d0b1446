"""The global Newton method, for equations with saturations and with turning points.

    y <- y - s min(1, radius / |d|) d        d = J^-1 r(y)        s = +1 or -1

Two things defeat the plain method on a town under control:

- It jumps to and fro across the corner of a limit. Here the trust radius is halved whenever the
  direction reverses, as in bisection.
- It is trapped where |r| has a minimum that is no root. There det J changes its sign. So s is -1
  while that sign is not the expected one, and the iteration climbs out on the other side (Branin's
  method).

For a steady state, the expected sign is that of a stable one. So the method also avoids saddles.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...components.support.types import Array
from .newton import Jacobian, Residual, factorise, has_stalled, step_size

_MAX_ITERATIONS = 200
"""A corner takes about twenty iterations, and a town has several."""

_MAX_RADIUS = 1.0
"""An unknown changes by at most its nominal value plus its own size in one iteration."""

_SHRINK, _GROW = 0.5, 1.25
"""The factors on the radius. Two growths are less than one shrinking, so a cycle dies out."""


def global_newton(
    residual: Residual,
    jacobian: Jacobian,
    y: Array,
    watched: slice,
    tolerance: float,
    must_reverse: Callable[[int, Array], bool],
) -> tuple[Array | None, int]:
    """A root from the guess `y`, or `None`; and the number of iterations.

    The radius applies to the `watched` unknowns. `must_reverse` gets the sign of det J, and the
    point to which a plain Newton step would lead.
    """
    radius, last_size = _MAX_RADIUS, np.inf
    last_move, last_length = np.zeros_like(y[watched]), 0.0
    for iteration in range(1, _MAX_ITERATIONS + 1):
        factors = factorise(jacobian(y))
        if factors is None:
            break
        step = factors(residual(y))
        size = step_size(step, y)
        if size == np.inf:
            break
        if size < tolerance or has_stalled(step, y, size, last_size):
            return y - step, iteration
        if must_reverse(factors.determinant_sign(), y - step):
            step = -step

        has_turned = step[watched] @ last_move < 0
        radius = _SHRINK * last_length if has_turned else min(_GROW * radius, _MAX_RADIUS)
        length = step_size(step[watched], y[watched])
        if length > radius:
            step = step * (radius / length)
        y, last_size = y - step, size
        last_move, last_length = step[watched], min(length, radius)
    return None, iteration
