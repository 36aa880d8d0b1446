"""Bring a model to rest, by implicit Euler steps that grow until they are Newton's method.

Unlike a plain root finder this needs no guess, keeps the volumes that the model conserves, and
leaves at its start whatever a steady state does not determine.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from ...components.support.types import Array
from ...network.initialization.consistent import ConsistentInitializer, Point
from ...network.numerics.newton import Newton, size_of
from ...network.numerics.scaled_system import NumericSystem, scaled
from ...network.symbolic.arrays import Mask
from .idas import Settings, idas_for
from .implicit_euler import euler_step

_LONG = 1e9
"""Longer steps are taken only where needed: they let rounding move what the model conserves."""

_RUNS = 1e4, 1e5, 1e6
"""How long IDAS runs, each time that the long steps have failed."""


def relax(initializer: ConsistentInitializer, begin: Point, held: Mask) -> tuple[Array, bool]:
    """The scaled unknowns last reached, and whether they are steady. `held` states stay.

    Far from rest, a town of saturating controllers defeats Newton's method in a long step. A run
    through time gets past that.
    """
    system = initializer.model._integrated_system
    s, P = scaled(system), begin.forcing.packed()
    y = np.r_[begin.x, initializer.values(begin, system.z)] / system.nominal
    for duration in _RUNS:
        reached, steady = _steps(s, y, P, held, patience=2)
        if steady is not None:
            return reached, steady
        idas = idas_for(system)
        x, z = np.split(y * system.nominal, [s.nx])
        settings = Settings(rtol=1e-4, span=duration, longest_step=duration, held=held)
        interval = idas(x, z, begin.forcing, np.array([duration]), 1e30, settings, Counter())
        if interval.interrupted:
            raise KeyboardInterrupt
        if not len(interval.x):
            break
        point = begin._replace(
            x=interval.x[0], z=interval.z[0] if system is initializer.system else begin.z
        )
        point = initializer.restore(point)
        y = np.r_[point.x, initializer.values(point, system.z)] / system.nominal
    reached, steady = _steps(s, y, P, held, patience=60)
    return reached, bool(steady)


def _steps(
    s: NumericSystem, y: Array, P: Array, held: Mask, patience: int
) -> tuple[Array, bool | None]:
    """The last point, and whether it is steady; `None` once `patience` steps have failed."""
    newton, dt, long_steps = Newton(), 1.0, 0
    thermal, slow = s.system.flat.unit[s.system.x] == "degC", 1.0
    for _ in range(400):
        newton.tolerance = 1e-4 if dt < _LONG else 1e-10 if slow == 1 else 1e-7
        new = euler_step(s, newton, y, P, dt * np.where(thermal, slow, 1), held)
        if new is None:
            dt, slow, patience = dt / 10 if slow == 1 else dt, max(slow / 10, 1), patience - 1
            if not patience:
                return y, None
            if dt < 1e-14:
                break
            continue
        moved, y = (new - y)[: s.nx], new
        change = size_of(moved, y[: s.nx])
        if dt < _LONG:
            dt = min(dt * (1e3 if change < 1e-2 else 30 if newton.iterations < 8 else 4), _LONG)
            continue
        long_steps += 1
        if change < (1e-9 if long_steps < 4 else 1e-6):
            return y, True
        if long_steps > 40:
            break
        if long_steps >= 2 and size_of(moved * ~thermal, y[: s.nx]) < 1e-6 < change:
            slow = min(1e3 * slow, 1e16 / dt)  # still water without a loss, as in a vessel
        elif long_steps >= 4:  # something is slow, such as a tank that drains through a leak
            dt = min(10 * dt, 1e16)
    return y, False
