"""Pseudo-transient continuation: implicit Euler steps that grow until they are Newton's method.

    (x_new - x) / dt = f(x_new, z_new)        0 = g(x_new, z_new)        dt -> infinity

See Kelley and Keyes, Convergence analysis of pseudo-transient continuation (1998). Unlike a plain
root finder this needs no guess, keeps the volumes that the model conserves, and leaves at its
start whatever a steady state does not determine.
"""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from ...components.support.types import Array
from ...network.initialization.consistent import ConsistentInitializer, Point
from ...network.numerics.newton import Newton, step_size
from ...network.numerics.numeric_system import NumericSystem, numeric_system
from ...network.symbolic.arrays import Mask
from .idas import Settings, idas_for
from .idas_functions import UNCHECKED
from .implicit_euler import euler_step

_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 1.0, 1e-14, 1e16
_LONG_STEP = 1e9
"""In s. Longer steps are taken only where needed: they let rounding move what is conserved."""

_MAX_STEPS, _MAX_LONG_STEPS = 400, 40

_GROWING_TOLERANCE, _FINAL_TOLERANCE, _STILL_WATER_TOLERANCE = 1e-4, 1e-10, 1e-7
"""For Newton's method. The path to the steady state need not be exact, but its end must be."""

_STEADY, _NEARLY_STEADY, _STRICT_LONG_STEPS = 1e-9, 1e-6, 4
"""The scaled change in a long step that counts as rest: at first, and after a few such steps."""

_SMALL_CHANGE, _FEW_ITERATIONS = 1e-2, 8
_GROWTH_NEAR_REST, _GROWTH_IF_EASY, _GROWTH_IF_HARD = 1e3, 30.0, 4.0
"""The step grows the faster, the less the last one changed and the easier it was to solve."""

_RUNS, _RUN_RTOL = (1e4, 1e5, 1e6), 1e-4
"""How long IDAS runs in s, each time that the Euler steps have failed."""

_FAILURES_BEFORE_A_RUN, _FAILURES_AT_LAST = 2, 60


class _Outcome(Enum):
    STEADY = auto()
    KEEPS_CHANGING = auto()
    STEPS_FAIL = auto()


def relax(initializer: ConsistentInitializer, start: Point, frozen: Mask) -> tuple[Array, bool]:
    """The scaled x and z of the integrated system that were last reached, and if they are steady.

    The `frozen` states stay. Far from rest, a town of saturating controllers defeats Newton's
    method in a long step. A run through time gets past that.
    """
    formulation = initializer.formulation
    system = formulation.integrated_system
    numeric, known = numeric_system(formulation, system), start.forcing.known()

    def scaled(point: Point) -> Array:
        return np.asarray(np.r_[point.x, initializer.values(point, system.z)] / numeric.nominal)

    y = scaled(start)
    for duration in _RUNS:
        reached, outcome = _continuation(numeric, y, known, frozen, _FAILURES_BEFORE_A_RUN)
        if outcome is not _Outcome.STEPS_FAIL:
            return reached, outcome is _Outcome.STEADY
        x, z = numeric.in_si(*numeric.split(y))
        settings = Settings(_RUN_RTOL, span=duration, longest_step=duration, frozen=frozen)
        times = np.array([duration])
        run = idas_for(formulation).integrate(x, z, start.forcing, times, UNCHECKED, settings)
        if run.was_interrupted:
            raise KeyboardInterrupt
        if not len(run.x):
            break
        z_guess = run.z[0] if system is initializer.system else start.z
        y = scaled(initializer.without_drift(start._replace(x=run.x[0], z=z_guess)))
    reached, outcome = _continuation(numeric, y, known, frozen, _FAILURES_AT_LAST)
    return reached, outcome is _Outcome.STEADY


def _continuation(
    numeric: NumericSystem, y: Array, known: Array, frozen: Mask, max_failures: int
) -> tuple[Array, _Outcome]:
    """The last point of the Euler steps from `y`, and why they ended."""
    is_temperature = numeric.flat.unit[numeric.x] == "degC"
    newton, dt, failures, long_steps = Newton(), _FIRST_STEP, 0, 0
    # Still water without a loss, as in a vessel, takes ages to reach its temperature. Once all
    # else is at rest, the temperatures get steps that are longer by this factor.
    stretch = 1.0
    for _ in range(_MAX_STEPS):
        final_tolerance = _FINAL_TOLERANCE if stretch == 1 else _STILL_WATER_TOLERANCE
        newton.tolerance = _GROWING_TOLERANCE if dt < _LONG_STEP else final_tolerance
        steps = dt * np.where(is_temperature, stretch, 1)
        new = euler_step(numeric, newton, y, known, steps, frozen)
        if new is None:
            if stretch == 1:
                dt /= 10
            stretch, failures = max(stretch / 10, 1), failures + 1
            if failures == max_failures:
                return y, _Outcome.STEPS_FAIL
            if dt < _SHORTEST_STEP:
                break
            continue

        moved, y = (new - y)[: numeric.nx], new
        change = step_size(moved, y[: numeric.nx])
        if dt < _LONG_STEP:
            dt = min(dt * _growth(change, newton.iterations), _LONG_STEP)
            continue
        long_steps += 1
        if change < (_STEADY if long_steps < _STRICT_LONG_STEPS else _NEARLY_STEADY):
            return y, _Outcome.STEADY
        if long_steps > _MAX_LONG_STEPS:
            break
        other_change = step_size(moved * ~is_temperature, y[: numeric.nx])
        if long_steps > 1 and other_change < _NEARLY_STEADY < change:
            stretch = min(_GROWTH_NEAR_REST * stretch, _LONGEST_STEP / dt)
        elif long_steps >= _STRICT_LONG_STEPS:  # something is slow, such as a tank that leaks
            dt = min(10 * dt, _LONGEST_STEP)
    return y, _Outcome.KEEPS_CHANGING


def _growth(change: float, iterations: int) -> float:
    if change < _SMALL_CHANGE:
        return _GROWTH_NEAR_REST
    return _GROWTH_IF_EASY if iterations < _FEW_ITERATIONS else _GROWTH_IF_HARD
