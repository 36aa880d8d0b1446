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
from .lu import factorise
from .newton import Jacobian, Residual, has_stalled, step_size

_MAX_RADIUS = 1.0
"""An unknown changes by at most its nominal value plus its own size in one iteration."""

_SHRINK, _GROW = 0.5, 1.25
"""The factors on the radius. Two growths are less than one shrinking, so a cycle dies out."""


class TrustRadius:
    """Shortens the steps of an iteration, and the more so while they go to and fro."""

    def __init__(self) -> None:
        self._radius = _MAX_RADIUS
        self._last_step: Array | None = None
        self._last_length = 0.0

    def fraction(self, step: Array, y: Array) -> float:
        """How much of `step` to take from the scaled `y`."""
        if self._last_step is not None and step @ self._last_step < 0:
            self._radius = _SHRINK * self._last_length
        else:
            self._radius = min(_GROW * self._radius, _MAX_RADIUS)
        length = step_size(step, y)
        self._last_step, self._last_length = step, min(length, self._radius)
        return self._radius / length if length > self._radius else 1.0


def global_newton(
    residual: Residual,
    jacobian: Jacobian,
    y: Array,
    watched: slice,
    tolerance: float,
    max_iterations: int,
    must_reverse: Callable[[int, Array], bool],
) -> tuple[Array | None, int]:
    """A root from the guess `y`, or `None`; and the number of iterations.

    The radius applies to the `watched` unknowns. `must_reverse` gets the sign of det J, and the
    point to which a plain Newton step would lead.
    """
    radius, last_size = TrustRadius(), np.inf
    for iteration in range(1, max_iterations + 1):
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
        y, last_size = y - radius.fraction(step[watched], y[watched]) * step, size
    return None, iteration
