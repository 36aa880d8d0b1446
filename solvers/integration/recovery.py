"""Get past a point at which IDAS fails.

IDAS fails where the equations change faster than time can be resolved, as when a valve shuts. The
run goes to just before that point, and crosses it with one `Remedy` after the other. If all fail,
the round is repeated with a higher allowance for noise, and a longer way for `euler_fallback.py`.

An ODE with a feedback loop has one more way. Its chords can fail to determine the loop's signals,
where the flows of all pipes still do. So it first tries to cross the point in the form of its DAE.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...components import ModelError, SolverError
from ...network.initialization.consistent import ConsistentInitializer, Point
from ...network.initialization.limits import LIMIT_ALLOWANCE
from ..events.crossings import RiseWatch, Rows
from .euler_fallback import INSTANT, crosses_with_euler
from .failure import failure_error
from .idas import NOISE_LEVELS, IntervalResult, Remedy, idas_for
from .idas_integrator import IdasIntegrator
from .integrator import Obstacle

_REMEDIES = Remedy.LOOSER_ERROR_TEST, Remedy.OTHER_LINEAR_SOLVER, Remedy.IMPLICIT_EULER
_ROUNDS = 3

_SAME_FAILURE = 1e-4
"""Failures within this fraction of the run count as attempts at one point."""

_MARGIN_OF_DISTANCE, _MARGIN_OF_RUN = 1e-3, 1e-7
"""How far before and after a failure a remedy applies: as fractions of the way to it, and of the
run, whichever is more."""

_DETOUR_SPAN = 1e-3
"""The DAE goes on for this fraction of the run beyond the failure of its ODE."""

_LONG_EULER_SPAN = 3 * _SAME_FAILURE
"""From the second round on, implicit Euler goes so far that the next failure is a new one."""


class RecoveringIdas(IdasIntegrator):
    """IDAS as `simulate` uses it."""

    def run_to(self, end: float) -> Obstacle | None:
        recovery, obstacle, changes = _Recovery(self, end), None, self.changes
        last = end - self.grid.time_tolerance
        while obstacle is None and self.t < last and self.changes == changes:
            obstacle = self.try_to_reach(end)
            while obstacle is not None and obstacle.is_failure:
                obstacle = recovery.get_past(obstacle.t)
        return obstacle


class _Recovery:
    """Counts the failures within one smooth interval, which ends at `end`."""

    def __init__(self, integrator: IdasIntegrator, end: float) -> None:
        self._integrator, self._end = integrator, end
        self._failures, self._first_failure = 0, integrator.t
        integrator.noise = NOISE_LEVELS[0]

    def get_past(self, t_failed: float) -> Obstacle | None:
        """Try the next remedy on a failure. Raises `SolverError` once all have been tried."""
        integrator = self._integrator
        if integrator.t - self._first_failure > _SAME_FAILURE * integrator.grid.span:
            self._failures = 0
        if not self._failures:
            self._first_failure = integrator.t
        self._failures += 1
        if self._failures > _ROUNDS * len(_REMEDIES):
            raise failure_error(integrator)
        # The allowance for noise rises with the second remedy of each round.
        noise = NOISE_LEVELS[(self._failures + 1) // len(_REMEDIES)]
        integrator.noise = max(integrator.noise, noise)
        return self._retry(t_failed, _REMEDIES[(self._failures - 1) % len(_REMEDIES)])

    def _retry(self, t_failed: float, remedy: Remedy) -> Obstacle | None:
        integrator, grid = self._integrator, self._integrator.grid
        distance = t_failed - integrator.t
        margin = max(
            _MARGIN_OF_DISTANCE * distance, _MARGIN_OF_RUN * grid.span, 10 * grid.time_tolerance
        )
        if distance > 2 * margin:
            obstacle = integrator.try_to_reach(t_failed - margin)
            has_ended_early = obstacle is None and integrator.t < t_failed - 2 * margin
            if has_ended_early or (obstacle is not None and not obstacle.is_failure):
                return obstacle
        if integrator.act():
            return None
        if _crosses_as_dae(integrator, min(t_failed + _DETOUR_SPAN * grid.span, self._end)):
            return None
        stop = min(t_failed + margin, self._end)
        if remedy is Remedy.IMPLICIT_EULER:
            stop = min(stop, integrator.t + INSTANT * grid.span)
            if self._failures > len(_REMEDIES):
                stop = min(integrator.t + _LONG_EULER_SPAN * grid.span, self._end)
            has_crossed = crosses_with_euler(integrator, stop)
            return None if has_crossed else Obstacle(integrator.t, is_failure=True)
        return integrator.try_to_reach(stop, remedy=remedy)


def _crosses_as_dae(integrator: IdasIntegrator, stop: float) -> bool:
    """Move an ODE with a feedback loop on, but not past a mark or an event. Gives if it did."""
    ode, branches = integrator.initializer, integrator.branches
    if branches is None or len(ode.system.x) == len(ode.formulation.state_slots):
        return False
    integrator.record_present()
    stop = min(stop, integrator.next_mark)
    with suppress(ModelError, SolverError):
        dae = ConsistentInitializer(ode.formulation.unreduced)
        start = dae.converted(ode.without_drift(integrator.point), ode)
        for remedy in Remedy.NONE, Remedy.LOOSER_ERROR_TEST:
            watch = RiseWatch(integrator.events.holds) if integrator.events else None
            run = _run_as_dae(integrator, dae, start, stop, remedy, watch)
            if (bracket := run.bracket) is not None:
                # End before the solver's step with the event, so that the ODE can locate that.
                is_first_step = bracket.start <= integrator.t + integrator.grid.time_tolerance
                stop = min(stop, bracket.end if is_first_step else bracket.start)
                run = _run_as_dae(integrator, dae, start, stop, remedy, None)
            if len(run.x) and not run.limit_violation.any():
                end = dae.without_drift(Point(run.x[0], start.z, start.forcing.at(stop)))
                x, z, _ = ode.converted(end, dae)
                integrator.accept(Rows(np.array([stop]), x[None], z[None], run.energy))
                branches.forget()
                return True
    return False


def _run_as_dae(
    integrator: IdasIntegrator,
    dae: ConsistentInitializer,
    start: Point,
    stop: float,
    remedy: Remedy,
    watch: RiseWatch | None,
) -> IntervalResult:
    """One call of IDAS on the DAE, from the integrator's present time to `stop`."""
    z = dae.values(start, dae.formulation.integrated_system.z)
    times = np.array([stop - integrator.t])
    settings = integrator.settings(remedy)._replace(watch=watch)
    run = idas_for(dae.formulation).integrate(
        start.x, z, start.forcing, times, LIMIT_ALLOWANCE, settings
    )
    integrator.counts.update(run.counts)
    if run.was_interrupted:
        raise KeyboardInterrupt
    return run
