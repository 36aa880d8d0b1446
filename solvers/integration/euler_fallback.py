"""Cross a short stretch with the implicit Euler method, where IDAS cannot.

IDAS allows Newton's method four iterations with an old Jacobian. At the corner of a valve's law it
may need many more, with a new Jacobian for each. This method takes them, but is of first order.
"""

from __future__ import annotations

import numpy as np

from ...components.support.types import Array
from ...network.initialization.limits import LIMIT_ALLOWANCE
from ...network.steady.implicit_euler import EulerStep
from ..events.crossings import Rows
from .idas_integrator import IdasIntegrator

INSTANT = 1e-6
"""A fraction of the run, which is crossed in `_LEAST_STEPS` steps without any error control."""

_LEAST_STEPS = 4

_NEWTON_TOLERANCE, _MAX_HALVINGS = 1e-9, 40

_STEP_TOLERANCE = 1e-5
"""The scaled error that a longer step may add to a state: a millikelvin of a temperature."""


def crosses_with_euler(integrator: IdasIntegrator, stop: float) -> bool:
    """Move towards `stop`, but not past a mark, an event or a limit. Gives whether it did."""
    integrator.record_present()
    start, stop = integrator.t, min(stop, integrator.next_mark)
    idas, numeric = integrator.idas, integrator.idas.numeric
    point = integrator.initializer.without_drift(integrator.point)
    y = np.r_[point.x, integrator.integrated_z(point)] / numeric.nominal
    short = min(stop - start, INSTANT * integrator.grid.span) / _LEAST_STEPS
    slots = np.r_[integrator.events.slots[: len(integrator.events)], numeric.flat.limit_slots]

    def switches(y: Array, known: Array) -> list[bool]:
        """Whether each condition holds, and whether each limit is passed."""
        values = numeric.values(slots, y, known) if len(slots) else np.empty(0)
        holds, margins = np.split(values, [len(integrator.events)])
        return [*(holds != 0), *(margins < -LIMIT_ALLOWANCE)]

    at_start, rate = switches(y, point.forcing.known()), np.zeros(numeric.nx)
    t, dt, halvings, energy = start, short, 0, np.zeros(idas.accounts)
    while t < stop:
        end = stop if t + dt > stop - integrator.grid.time_tolerance else t + dt
        h, known = end - t, point.forcing.known(end)
        after = EulerStep(numeric, y, known, h).solve(_NEWTON_TOLERANCE, y)
        if after is None:
            dt, halvings = h / 2, halvings + 1
            if halvings > _MAX_HALVINGS or dt < integrator.grid.time_tolerance:
                return False
            continue
        change = (after - y)[: numeric.nx]
        error = np.abs((change - h * rate) / (1 + np.abs(y[: numeric.nx]))).max(initial=0) / 2
        has_switched = switches(after, known) != at_start
        if dt > short and (error > _STEP_TOLERANCE or has_switched):
            dt = max(h / 2, short)
            continue
        energy += h * idas.powers(*numeric.split(after), known)
        t, y, rate = end, after, change / h
        if has_switched:
            break
        may_grow = error < _STEP_TOLERANCE / 4 and stop - start > _LEAST_STEPS * short
        dt = 2 * h if may_grow else min(2 * h, max(h, short))

    x, z = numeric.in_si(*numeric.split(y))
    integrator.accept(Rows(np.array([t]), x[None], z[None], energy[None]))
    return True
