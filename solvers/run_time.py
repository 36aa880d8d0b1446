"""Before a run that will take minutes, say what would make it faster.

The estimate comes from the model's size and its number of breakpoints, and is good to a factor of
about three. It does not read the clock, so the same run always gets the same advice.
"""

from __future__ import annotations

import math

from ..network.formulation import Formulation, ReducedFormulation

LONG_RUN = 120.0
"""In s of computing."""

_IDAS_STEPS_IN_AN_INTERVAL, _SECONDS_TO_RESTART = 50, 0.005
"""After each breakpoint, IDAS begins again with short steps of first order."""

_SECONDS_IN_A_STEP = {"idas": (5e-5, 2e-7), "step": (5e-4, 3e-7)}
"""For each method: a fixed time, and a time for each equation."""


def speed_advice(
    formulation: Formulation, span: float, intervals: int, longest_step: float, has_step: bool
) -> str:
    """Some sentences, or "" if the run is short or has all the options already. Times are in s."""
    steps = span / longest_step + intervals * (1 if has_step else _IDAS_STEPS_IN_AN_INTERVAL)
    fixed, each = _SECONDS_IN_A_STEP["step" if has_step else "idas"]
    seconds = steps * (fixed + each * formulation.flat_dae.active.sum())
    seconds += 0 if has_step else intervals * _SECONDS_TO_RESTART
    if seconds < LONG_RUN:
        return ""

    remedies = []
    if not has_step:
        step = min(max(span / intervals / 4, 1), 900, span / 100)
        remedies.append(f"simulate(step={step:.3g}), or --step, takes long implicit steps")
    components = formulation.variables.components
    if formulation.thermal and any(part._cells_for(1.0, math.inf) for part in components):
        remedies.append("assemble(resolution=300), or --resolution, gives short pipes fewer cells")
    if not isinstance(formulation, ReducedFormulation):
        remedies.append("reduce(inertia=False) leaves fewer unknowns than the DAE has")
    elif formulation.inertia and not has_step:
        remedies.append("reduce(inertia=False), or --no-inertia, leaves out the water's inertia")
    if not remedies:
        return ""
    heading = f"This run may take about {seconds / 60:.0f} min. These trade accuracy for speed:"
    return "\n- ".join([heading, *remedies])
