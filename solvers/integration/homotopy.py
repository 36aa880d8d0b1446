"""Solve a very long implicit Euler step, by following its end point while the step grows.

    (x_new - x) / dt = f(x_new, z_new)        0 = g(x_new, z_new)

With x fixed, the solutions form a curve: it begins at x for dt = 0, and ends at a steady state.
This is the fixed-point homotopy. Each point of the curve is the guess for the next.

A series of growing steps, each from the end of the last, would follow the model's motion instead.
It circles for ever where a controller hunts, and Newton's method fails at each corner on the way.
The curve passes a corner only once. It is also the same in both forms, so where a model has several
steady states, they find the same one.
"""

from __future__ import annotations

import numpy as np

from ...components.support.types import Array
from ...network.numerics.newton import Newton
from ...network.numerics.numeric_system import NumericSystem
from ...network.symbolic.arrays import Mask
from .implicit_euler import EulerStep

_FIRST_STRIDE, _LONGEST_STRIDE, _SHORTEST_STRIDE = 1.5, 3.0, 2e-3
"""How far dt grows from one point of the curve to the next, in powers of ten."""

_MAX_ITERATIONS, _FEW_ITERATIONS = 15, 6
"""More iterations would let Newton's method wander to another curve. After few, the stride grows."""

_PATH_TOLERANCE = 1e-4
"""The points on the way are only guesses, and need not be exact."""

_SHORTEST_STEP = 1e-14
"""In s. If such a step fails, then its length is not the cause."""


class Homotopy:
    """Takes long steps of one system. Newton's method may fail `max_failures` times in all."""

    def __init__(
        self, numeric: NumericSystem, known: Array, frozen: Mask, max_failures: int
    ) -> None:
        self._numeric, self._known, self._frozen = numeric, known, frozen
        self._failures_left = max_failures

    def step(
        self, y: Array, dt: Array, first_fraction: float, tolerance: float
    ) -> tuple[Array, bool]:
        """The last point that was reached from the scaled `y`, and whether it is the step's end.

        `dt` has a length for each state. The first point is tried at `first_fraction` of that.
        """
        # The length of a trial is 10^exponent dt, and `y` is the curve's point at `reached`.
        origin, reached = y, -np.inf
        exponent, stride = np.log10(first_fraction), _FIRST_STRIDE
        while self._failures_left and 10**exponent * dt.min() > _SHORTEST_STEP:
            equations = EulerStep(self._numeric, origin, self._known, 10**exponent * dt, self._frozen)
            newton = Newton(_PATH_TOLERANCE if exponent < 0 else tolerance)
            is_stuck = stride < _SHORTEST_STRIDE
            if is_stuck:
                new = equations.solve(newton, y)
            else:
                new = equations.solve_near(newton, y, _MAX_ITERATIONS)

            if new is not None:
                if exponent == 0:
                    return new, True
                y, reached = new, exponent
                if newton.iterations <= _FEW_ITERATIONS or is_stuck:
                    stride = min(4 * stride if stride < 0.3 else 2 * stride, _LONGEST_STRIDE)
                exponent = min(reached + stride, 0)
                continue

            self._failures_left -= 1
            if is_stuck:  # the curve turns back here, so begin a new one from this point
                origin, reached, stride = y, -np.inf, _FIRST_STRIDE
            if reached == -np.inf:
                exponent -= _FIRST_STRIDE
            else:
                stride = (exponent - reached) / 4
                exponent = reached + stride
        return y, False
