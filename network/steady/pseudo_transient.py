"""Find a steady state by implicit Euler steps that are so long that they end at rest.

    (x_new - x) / dt = f(x_new, z_new)        0 = g(x_new, z_new)        dt -> infinity

This is pseudo-transient continuation (Kelley and Keyes, Convergence analysis of pseudo-transient
continuation, 1998). Unlike a plain root finder it needs no guess, keeps the volumes that the model
conserves, and leaves at its start whatever a steady state does not determine. `homotopy.py` solves
each step.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from ...components.support.types import Array
from ..initialization.consistent import ConsistentInitializer, Point
from ..numerics.newton import step_size
from ..numerics.numeric_system import NumericSystem, numeric_system
from ..symbolic.arrays import Mask
from .homotopy import Homotopy

Run = Callable[[ConsistentInitializer, Point, Mask, float], Point | None]
"""Carries a point through some seconds with some states frozen. Gives `None` if it fails."""

_FIRST_STEP, _LONG_STEP, _LONGEST_STEP = 1.0, 1e9, 1e16
"""In s. Longer steps are taken only where needed: they let rounding move what is conserved."""

_MAX_LONG_STEPS = 40

_FINAL_TOLERANCE, _STILL_WATER_TOLERANCE = 1e-10, 1e-7
"""For Newton's method at the end of a step."""

_STEADY, _NEARLY_STEADY, _STRICT_LONG_STEPS = 1e-9, 1e-6, 5
"""The scaled change in a long step that counts as rest: at first, and after a few such steps."""

_STRETCH = 1e3
"""The factor by which the temperatures' steps grow, once they alone are slow."""

_RUNS = 1e4, 1e5, 1e6
"""How long the model runs in s, each time that the Euler steps have failed."""

_MAX_FAILURES = 6
"""How often Newton's method may fail, in all the steps of one attempt."""


class _Outcome(Enum):
    STEADY = auto()
    KEEPS_CHANGING = auto()
    STEPS_FAIL = auto()


def relax(
    initializer: ConsistentInitializer, start: Point, frozen: Mask, run: Run | None
) -> tuple[Array, bool]:
    """The scaled x and z of the integrated system that were last reached, and if they are steady.

    The `frozen` states stay. Far from rest, a large town of saturating controllers can defeat
    Newton's method. A `run` through time gets past that. The last attempt accepts a saddle, since a
    model may have no stable state.
    """
    formulation = initializer.formulation
    system = formulation.integrated_system
    numeric, known = numeric_system(formulation, system), start.forcing.known()

    def scaled(point: Point) -> Array:
        return np.asarray(np.r_[point.x, initializer.values(point, system.z)] / numeric.nominal)

    point = start
    for duration in (*_RUNS, None):
        reached, outcome = _continuation(numeric, scaled(point), known, frozen, avoids_saddles=True)
        if outcome is not _Outcome.STEPS_FAIL:
            return reached, outcome is _Outcome.STEADY
        later = run(initializer, point, frozen, duration) if run and duration else None
        if later is None:
            break
        point = later
    reached, outcome = _continuation(numeric, scaled(start), known, frozen, avoids_saddles=False)
    return reached, outcome is _Outcome.STEADY


def _continuation(
    numeric: NumericSystem, y: Array, known: Array, frozen: Mask, avoids_saddles: bool
) -> tuple[Array, _Outcome]:
    """The last point of the Euler steps from `y`, and why they ended."""
    is_temperature = numeric.flat.unit[numeric.x] == "degC"
    homotopy, dt = Homotopy(numeric, known, frozen, _MAX_FAILURES, avoids_saddles), _LONG_STEP
    # Still water without a loss, as in a vessel, takes ages to reach its temperature. If that
    # is what remains, the temperatures get steps that are longer by this factor.
    stretch = 1.0
    for count in range(_MAX_LONG_STEPS):
        new, is_complete = homotopy.step(
            y,
            np.minimum(dt * np.where(is_temperature, stretch, 1), _LONGEST_STEP),
            first_fraction=1.0 if count else _FIRST_STEP / dt,
            tolerance=_FINAL_TOLERANCE if stretch * dt == _LONG_STEP else _STILL_WATER_TOLERANCE,
        )
        moved, y = (new - y)[: numeric.nx], new
        if not is_complete:
            return y, _Outcome.STEPS_FAIL
        change = step_size(moved, y[: numeric.nx])
        if count and change < (_STEADY if count < _STRICT_LONG_STEPS else _NEARLY_STEADY):
            return y, _Outcome.STEADY
        other_change = step_size(moved * ~is_temperature, y[: numeric.nx])
        only_temperatures_move = count and other_change < _NEARLY_STEADY < change
        temperatures_lead = count >= _STRICT_LONG_STEPS and other_change < change
        if (only_temperatures_move or temperatures_lead) and stretch * dt < _LONGEST_STEP:
            stretch *= _STRETCH
        elif count >= _STRICT_LONG_STEPS:  # something is slow, such as a tank that leaks
            dt = min(10 * dt, _LONGEST_STEP)
    return y, _Outcome.KEEPS_CHANGING
