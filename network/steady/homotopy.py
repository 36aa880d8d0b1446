"""Solve a very long implicit Euler step, by following its end point while the step grows.

    (x_new - x) / dt = f(x_new, z_new)        0 = g(x_new, z_new)

With x fixed, the solutions form a curve: it begins at x for dt = 0, and ends at a steady state.
This is the fixed-point homotopy. Each point of the curve is the guess for the next.

A series of growing steps, each from the end of the last, would follow the model's motion instead.
It circles for ever where a controller hunts, and Newton's method fails at each corner on the way.
The curve passes a corner only once, and the global Newton method gets across where it turns back.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...components.support.types import Array
from ..numerics.global_newton import global_newton
from ..numerics.lu import factorise
from ..numerics.newton import step_size
from ..numerics.numeric_system import NumericSystem
from ..symbolic.arrays import Mask
from .implicit_euler import OFF_REST, EulerStep

_FIRST_STRIDE, _LONGEST_STRIDE, _SHORTEST_STRIDE = 1.5, 3.0, 0.02
"""How far dt grows from one point of the curve to the next, in powers of ten."""

_FEW_ITERATIONS = 6
"""After a point that took fewer, the stride is doubled. After a failure it is quartered."""

_QUICK_ITERATIONS, _MAX_ITERATIONS, _SHORT_STRIDE = 20, 200, 0.5
"""Only a short stride gets many iterations, which a turning point needs. After a long one they
could wander to another curve, and rounding would decide to which."""

_PATH_TOLERANCE = 1e-4
"""The points on the way are only guesses, and need not be exact."""

_SHORTEST_STEP = 1e-12
"""In s. If such a step fails, then its length is not the cause."""

_NEAR_ORIGIN = 0.1
"""A saddle within this scaled distance is not avoided: the user may have started there for it."""


class _Effort(NamedTuple):
    """The settings of one attempt at a point."""

    tolerance: float
    max_iterations: int
    near: float
    """`_NEAR_ORIGIN`, or zero once an attempt has failed."""


class Homotopy:
    """Takes long steps of one system. Newton's method may fail `max_failures` times in all.

    If it `avoids_saddles`, the Jacobian's determinant is to keep the sign of the first short step.
    """

    def __init__(
        self,
        numeric: NumericSystem,
        known: Array,
        frozen: Mask,
        max_failures: int,
        avoids_saddles: bool,
    ) -> None:
        self._numeric, self._known, self._frozen = numeric, known, frozen
        self._failures_left, self._avoids_saddles = max_failures, avoids_saddles
        self._stable_sign: int | None = None

    def step(
        self, y: Array, dt: Array, first_fraction: float, tolerance: float
    ) -> tuple[Array, bool]:
        """The last point that was reached from the scaled `y`, and whether it is the step's end.

        `dt` has a length for each state. The first point is tried at `first_fraction` of that.
        """
        # The length of a trial is 10^exponent dt, and `y` is the curve's point at `reached`.
        origin, reached, near = y, -np.inf, _NEAR_ORIGIN
        exponent, stride = np.log10(first_fraction), _FIRST_STRIDE
        while self._failures_left and 10**exponent * dt.min() > _SHORTEST_STEP:
            is_quick = reached > -np.inf and exponent - reached > _SHORT_STRIDE
            effort = _Effort(
                _PATH_TOLERANCE if exponent < 0 else tolerance,
                _QUICK_ITERATIONS if is_quick else _MAX_ITERATIONS,
                near,
            )
            new, iterations = self._solve(origin, 10**exponent * dt, y, effort)
            # A long stride may leap over a pole, as that of a vessel's pressure when it is full.
            if new is not None and not (is_quick and self._passes_a_limit(y, new)):
                if exponent == 0:
                    return new, True
                y, reached = new, exponent
                if iterations < _FEW_ITERATIONS:
                    stride = min(2 * stride, _LONGEST_STRIDE)
                exponent = min(reached + stride, 0)
                continue

            if not is_quick:
                self._failures_left, near = self._failures_left - 1, 0.0
            if reached == -np.inf:
                exponent -= _FIRST_STRIDE
                continue
            stride = (exponent - reached) / 4
            exponent = reached + stride
            if stride < _SHORTEST_STRIDE:  # there is no way on, so begin a new curve here
                origin, reached, stride = y, -np.inf, _FIRST_STRIDE
        return y, False

    def _passes_a_limit(self, y: Array, new: Array) -> bool:
        numeric = self._numeric
        if not numeric.flat.limits:
            return False
        before, after = (numeric.margins(*numeric.split(at), self._known) for at in (y, new))
        return bool(((before >= 0) & (after < 0)).any())

    def _solve(
        self, origin: Array, dt: Array, guess: Array, effort: _Effort
    ) -> tuple[Array | None, int]:
        """The end of one step from `origin`, or `None`; and the number of iterations."""
        euler = EulerStep(self._numeric, origin, self._known, dt, self._frozen)
        states = slice(self._numeric.nx)

        def must_reverse(sign: int, target: Array) -> bool:
            if self._stable_sign in (None, sign):
                return False
            return step_size((target - origin)[states], origin[states]) > effort.near

        with np.errstate(all="ignore"):
            for start in guess, guess + OFF_REST:
                new, iterations = global_newton(
                    euler.residual,
                    euler.jacobian,
                    start,
                    states,
                    effort.tolerance,
                    effort.max_iterations,
                    must_reverse,
                )
                if new is not None or iterations > 1:
                    break
        if new is not None and self._avoids_saddles and self._stable_sign is None:
            if factors := factorise(euler.jacobian(new)):
                self._stable_sign = factors.determinant_sign()
        return new, iterations
