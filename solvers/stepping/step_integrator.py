"""Move a run forward in steps of a given length, which end on every output time."""

from __future__ import annotations

from functools import cache

import numpy as np

from ...components.support.errors import warn
from ...components.support.types import Array
from ...network.initialization.consistent import Point
from ...network.initialization.limits import LIMIT_ALLOWANCE
from ...network.symbolic.arrays import Mask
from ..events.crossings import Bracket, RiseWatch, Rows, narrowed
from ..integration.failure import failure_error
from ..integration.integrator import Integrator, Obstacle, Run
from ..integration.watched_resistances import watched_resistances
from ..results.energy import INTEGRALS, power_function
from .balance_watch import BalanceWatch
from .error_estimate import REMEDY, ErrorEstimate
from .leap_watch import LeapWatch
from .local_error import LocalErrorWatch
from .sdirk import WEIGHTS, Stage, sdirk_step, step_count
from .stage_solver import StageSolver

_MAX_HALVINGS = 24
"""If a step fails at a ten-millionth of its length, then its length is not the cause."""

_MAX_FAILURES = 2000
"""Within one step's length. A run that needs more is creeping up to a point that it cannot pass."""

_SHORTEST_AT_A_FOLD = 1e-4
"""A step of this fraction of the full length may change a loop's solution. The run then warns."""

_SHORTEST_AT_A_LEAP = 1 / 256
"""A leap within this fraction of the full length is real, as when a flow reverses at a sensor."""

_MANY_HALVINGS, _MOST_HALVED = 10, 2 / 3
"""A run warns if it has more halvings than this number, and than this fraction of its steps."""

_ROWS_AT_ONCE = 100
"""Outputs are recorded together, which takes a small model less time than their steps."""

_MOST_SAMPLES = 1000
"""An attempt looks no further ahead, since any sample may end it."""

_STEP_OFF_EVENT, _NEAR_EVENT = 1e-4, 1e-3
"""As fractions of a step: the first step after an event, and how near the steps come to the next.
Interpolation does the rest."""


class _NoStep(Exception):
    """A step towards an event has not converged."""


class StepIntegrator(Integrator):
    """A step that fails or is too long is halved. After a good one the next is twice as long."""

    def __init__(self, run: Run, point: Point, rtol: float, step: float) -> None:
        super().__init__(run, point)
        initializer, recorder = run.initializer, run.recorder
        formulation, numeric = initializer.formulation, self.numeric
        watched = watched_resistances(formulation, with_pipes=False)
        self._leaps = LeapWatch(numeric, step)
        self._solver = StageSolver(numeric, watched, rtol, self.counts, self._leaps.measured)
        self._powers = power_function(formulation) if numeric.flat.has_heat else None
        self._integrates = numeric.nx > 0 or numeric.flat.has_heat
        self._estimate = ErrorEstimate(numeric)
        self._local_errors = LocalErrorWatch(numeric, self._solver)
        self._longest = self._length = step
        self._balance = BalanceWatch(numeric, self._solver.tolerance)
        self._failures, self._failures_since = 0, self.t
        self._time, self._y, self._start_rate = self.t, np.empty(0), np.empty(0)
        """Where the last step ended: the scaled x and z, and the rate of that x."""
        self._passed: list[tuple[float, Array, Array]] = []
        """The marks that the steps have passed ahead of `point`, each with its y and `_energy`."""
        self._energy = np.zeros(len(INTEGRALS) if numeric.flat.has_heat else 0)
        """Since `point`."""
        self._watch = RiseWatch(self.events.holds)
        self._trend = np.zeros(len(numeric.nominal))
        """How `_y` changed at the end of the last step."""
        recorder.has_consistent_points = self.system is initializer.system
        self.counts.update(steps=0, evaluations=0, jacobians=0, restarts=0, halvings=0)

    def longest_step(self) -> float:
        return self._longest

    def stats(self) -> dict[str, float]:
        return super().stats() | self._estimate.stats()

    def warn(self) -> None:
        super().warn()
        if self._leaps.doubt:
            warn(self._leaps.doubt)
        halvings, steps = self.counts["halvings"], self.counts["steps"]
        if not self._estimate.warn() and halvings > max(_MANY_HALVINGS, _MOST_HALVED * steps):
            warn(
                f"Steps of {self._longest:.4g} s are too long for this model: the run had to halve "
                f"them {halvings} times, and took {steps} steps. {REMEDY}"
            )

    def try_to_reach(
        self, stop: float, allowance: Array | float = LIMIT_ALLOWANCE
    ) -> Obstacle | None:
        """Advance to `stop`, or up to the step that passes a limit. Raises `SolverError`."""
        if self.act():
            return None
        self.record_present()
        self._restart()
        stop, changes = self.blocks.time_of_sample(_MOST_SAMPLES, stop), self.changes
        try:
            if self.events.last_time == self.t:
                self._step_off_event(min(stop, self.next_mark), allowance)
            for mark in map(float, np.append(self.marks_before(stop), stop)):
                found = self._step_to(mark, allowance)
                if isinstance(found, Bracket):
                    self._cross(found)
                    return None
                if found is not None:
                    return found
                if self._is_output(mark):
                    self._estimate.add_output(mark)
                if mark < stop:
                    self._pass_mark(mark)
                if self.changes > changes:
                    return None
        finally:
            self._catch_up()
        return None

    def _is_output(self, t: float) -> bool:
        outputs, tolerance = self.grid.outputs, self.grid.time_tolerance
        k = outputs.searchsorted(t - tolerance)
        return bool(t >= self.grid.end or (k < len(outputs) and outputs[k] <= t + tolerance))

    def _pass_mark(self, mark: float) -> None:
        self._passed.append((mark, self._y, self._energy))
        is_sample = mark >= self.blocks.next_time - self.grid.time_tolerance
        if is_sample or len(self._passed) >= _ROWS_AT_ONCE:
            self._catch_up()
            if not self.act():
                self.record_present()

    def _restart(self) -> None:
        """Begin at the present point, at which the inputs may have stepped."""
        numeric, point = self.numeric, self.point
        x, z = numeric.scaled(point.x, self.integrated_z(point))
        self._time, self._y, known = self.t, np.concatenate([x, z]), point.forcing.known()
        rates = numeric.rates_and_residuals(x, z, known)[: numeric.nx]
        self._start_rate = np.where(np.isfinite(rates), rates, 0.0)
        first_length = self._local_errors.first_length(self._start_rate, self._longest)
        self._length = min(self._length, first_length)
        self._leaps.begin_at(self._y, known)
        self._balance.move_to(self._y, known)
        if self.events:
            self._watch = RiseWatch(self.events.holds)
            self._watch.see(self.t, self._conditions(self._y, known).tolist())
        self.follow_branch()
        self._solver.forget_contraction()
        self.counts["restarts"] += 1

    def _step_to(self, target: float, allowance: Array | float) -> Obstacle | Bracket | None:
        """Take equal steps, but shorter ones after a failure. Ends before an event or a limit."""
        while (t := self._time) < target - self.grid.time_tolerance:
            steps = step_count(target - t, self._length)
            end = target if steps <= 1 else t + (target - t) / steps
            stages = self._stages_to(end)
            if stages is None or self._is_too_long(stages, end - t):
                self._halve(end - t)
            elif self.events and (bracket := self._rise_in(stages, end)):
                return bracket
            elif self._passes_a_limit(stages, allowance):
                return Obstacle(end, is_failure=False)
            else:
                self._take(stages, end)
        return None

    def _stages_to(self, end: float) -> tuple[Stage, Stage] | None:
        t, forcing = self._time, self.point.forcing
        return sdirk_step(self._solver, self._y, self._trend, forcing, t, end - t, self._integrates)

    def _catch_up(self) -> None:
        """Move the present point to the end of the last step, and record the outputs on the way."""
        rows, self._passed = self._passed, []
        if self._time > (rows[-1][0] if rows else self.t):
            rows.append((self._time, self._y, self._energy))
        if rows:
            self._energy = np.zeros_like(self._energy)
            self.accept(self._in_si(rows))

    def _in_si(self, rows: list[tuple[float, Array, Array]]) -> Rows:
        times, y, energy = (np.array(column) for column in zip(*rows, strict=True))
        return Rows(times, *self.numeric.in_si(*np.hsplit(y, [self.numeric.nx])), energy)

    def _halve(self, h: float) -> None:
        if self._time - self._failures_since > self._longest:
            self._failures, self._failures_since = 0, self._time
        self._failures += 1
        shortest = max(
            min(self._longest, self.grid.span) / 2**_MAX_HALVINGS, self.grid.time_tolerance
        )
        if h / 2 < shortest or self._failures > _MAX_FAILURES:
            self._catch_up()
            raise failure_error(self)
        self._length, self._trend = h / 2, np.zeros_like(self._trend)
        self.counts["halvings"] += 1

    def _is_too_long(self, stages: tuple[Stage, Stage], h: float) -> bool:
        """Whether the step has converged, but leaps, upsets the balance or is too inexact."""
        y, _, known = stages[-1]
        if self.branches is not None and h >= _SHORTEST_AT_A_FOLD * self._longest:
            if self.branches.is_on_other_branch(*self.numeric.split(y), known):
                return True
        may_halve = h > _SHORTEST_AT_A_LEAP * min(self._longest, self.grid.span)
        if may_halve and self._balance.is_needed:
            if not self._balance.admits(y, known, self._energy_after(stages, h) - self._energy):
                return True
        is_shortened = self._length < self._longest
        is_exact_enough = self._local_errors.admits(self._start_rate, stages, h, is_shortened)
        if may_halve and not is_exact_enough:
            return True
        return self._integrates and not self._leaps.admits(stages, h, may_halve)

    def _passes_a_limit(self, stages: tuple[Stage, Stage], allowance: Array | float) -> bool:
        numeric = self.numeric
        return bool(numeric.flat.limits) and any(
            (numeric.margins(*numeric.split(y), known) < -allowance).any() for y, _, known in stages
        )

    def _take(self, stages: tuple[Stage, Stage], end: float) -> None:
        numeric, h = self.numeric, end - self._time
        self._energy = self._energy_after(stages, h)
        self._estimate.add_step(self._solver, self._start_rate, stages, h)
        self._local_errors.take_step()
        self._time, (self._y, self._trend, known) = end, stages[-1]
        self._start_rate = self._trend[: numeric.nx]
        self._balance.move_to(self._y, known)
        if self.branches is not None and h < _SHORTEST_AT_A_FOLD * self._longest:
            self.branches.follow(end, *numeric.split(self._y), known)
        self._length = min(2 * self._length, self._longest)
        self.counts["steps"] += 1

    def _energy_after(self, stages: tuple[Stage, Stage], h: float) -> Array:
        if self._powers is None:
            return self._energy
        first, second = (self._powers(*self.numeric.split(y), known) for y, _, known in stages)
        return self._energy + h * (WEIGHTS[0] * first + WEIGHTS[1] * second)

    # Events

    def _conditions(self, y: Array, known: Array) -> Array:
        return self.numeric.values(self.events.slots, y, known)

    def _rise_in(self, stages: tuple[Stage, Stage], end: float) -> Bracket | None:
        """Show the stages of a step to the watch."""
        for y, _, known in stages if self._integrates else stages[1:]:
            t = end if y is stages[1].y else float(known[-1])
            if bracket := self._watch.see(t, self._conditions(y, known).tolist()):
                return bracket
        return None

    def _step_off_event(self, before: float, allowance: Array | float) -> None:
        """Take a tiny step, or a condition could fall and rise again within the next, unseen."""
        length = _STEP_OFF_EVENT * min(self._longest, before - self.t)
        if length > self.grid.time_tolerance and self._step_to(self.t + length, allowance) is None:
            self._trend = np.zeros_like(self._trend)

    def _cross(self, bracket: Bracket) -> None:
        """Advance to the event, with steps from the present one's start that end ever nearer."""
        steps: dict[float, tuple[Stage, Stage]] = {}
        count = len(self.events)

        @cache
        def conditions(t: float) -> tuple[Mask, Array]:
            y = self._y
            if t > self._time:
                if (stages := self._stages_to(t)) is None:
                    raise _NoStep
                steps[t], y = stages, stages[1].y
            values = self._conditions(y, self.point.forcing.known(t))
            return values[:count] != 0, values[count:]

        start, end, rising = bracket
        try:
            # A first stage is only of first order, so it may not show what a step to there does.
            if start > self._time and conditions(start)[0][rising].any():
                start, end = self._time, start
            if conditions(end)[0][rising].any() and not conditions(start)[0][rising].any():
                width = max(_NEAR_EVENT * (end - self._time), self.grid.time_tolerance)
                start, end, _ = narrowed(conditions, Bracket(start, end, rising), width)
        except _NoStep:
            self._halve(bracket.end - self._time)
            return

        self._catch_up()
        rows = [(self._time, self._y, self._energy)]
        for t in sorted({start, end} - {self._time}):
            rows.append((t, steps[t][1].y, self._energy_after(steps[t], t - self._time)))
        if end in steps:
            self._estimate.add_step(self._solver, self._start_rate, steps[end], end - self._time)
            self.counts["steps"] += 1
        self.accept_up_to_event(self._in_si(rows), rising)
        self._time = self.t
