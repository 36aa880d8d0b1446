"""Turn the present state and the forecasts into a plan."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...components.language.signal import Signal, piece_value
from ...components.support.types import Array
from ...network.formulation import Formulation
from ...network.initialization.inputs import InputSchedule
from ...solvers import Result
from ...solvers.results.stored_values import StoredValues
from .transcription import TIME_TOLERANCE, Guess, Problem

Forecast: TypeAlias = float | Signal | Callable[[float], float | Signal]

_INTERRUPTED = "NonIpopt_Exception_Thrown"
"""The status with which CasADi reports Ctrl-C."""

_SAME_TIME = 1e-6
"""A time within this fraction of a period after a point of a plan is at that point."""


@dataclass(frozen=True)
class Solve:
    """One optimisation of an `MPC`. If it failed, the values are IPOPT's last attempt.

    Attributes:
        t: The time in s at which the plan begins.
        success: Whether IPOPT converged.
        status: IPOPT's return status.
        seconds: How long the whole step took.
        iterations: The number of IPOPT's iterations.
        cost: The cost of the plan, with the price of any violations.
        controls: The values for the first period, by name and in SI units.
        plan: The predicted states, the controls, and the variables that the cost and the
            constraints name, at the collocation points.
        softened: The soft constraints that the plan violates.
    """

    t: float
    success: bool
    status: str
    seconds: float
    iterations: int
    cost: float
    controls: Mapping[str, float]
    plan: Result
    softened: tuple[str, ...]


class Source(NamedTuple):
    """Where the future of one input, or of another forecast, comes from."""

    name: str
    field: Any
    """The `Input` that checks what a function returns."""
    forecast: Forecast

    def at(self, t: float) -> float | Signal:
        """The forecast as it is known at the time `t`."""
        if callable(self.forecast) and not isinstance(self.forecast, Signal):
            checked: float | Signal = self.field.checked(self.forecast(t), self.name)
            return checked
        return self.forecast


class _Solved(NamedTuple):
    solve: Solve
    solution: Guess
    cost_scale: float


class Planner:
    """Remembers its last good solution, to start from and to fall back on."""

    def __init__(
        self,
        formulation: Formulation,
        problem: Problem,
        bounds: Mapping[str, tuple[float, float]],
        sources: list[Source],
    ) -> None:
        """`sources` are those of the model's inputs, and then the other forecasts."""
        flat = formulation.flat_dae
        self.problem, self.sources, self.bounds = problem, sources, dict(bounds)
        self._inputs = len(flat.inputs)
        states, named = (
            map(flat.name, slots) for slots in (formulation.index1_system.x, problem.named_slots)
        )
        self._planned = [*states, *bounds, *named]
        self._units = {name: formulation.unit(name) for name in self._planned}
        self._short_names = formulation.variables.netlist.exposed
        self._last: _Solved | None = None

    def reset(self) -> None:
        """Forget the last solution, for a new run."""
        self._last = None

    def solve(self, t: float, x: Array, previous_u: Array) -> Solve:
        """Plan from the states `x` at the time `t`, with the controls `previous_u` in force."""
        began, problem = time.perf_counter(), self.problem
        head = np.r_[x / problem.x_nominal, previous_u / problem.u_nominal]
        data, times = self._data(t)
        guess, guess_scale = self._guess(t, head, data)
        data[:, -1] = scale = problem.cost_scale(guess.w, data)
        # The multipliers are proportional to the scale of the cost.
        guess = Guess(guess.w, guess.lam_w * scale / guess_scale, guess.lam_g * scale / guess_scale)

        found = problem.solve(guess, head, data, np.array(list(self.bounds.values())).T, times)
        stats = problem.solver.stats()
        if stats["return_status"] == _INTERRUPTED:
            raise KeyboardInterrupt
        solution = Guess(*(found[key].full().ravel() for key in ("x", "lam_x", "lam_g")))
        plan = dict(zip(self._planned, problem.plan(solution.w, data), strict=True))
        for name, limits in self.bounds.items():
            plan[name] = plan[name].clip(*limits)  # to undo the scaling can round past a bound
        solve = Solve(
            t=t,
            success=bool(stats["success"]),
            status=stats["return_status"],
            seconds=time.perf_counter() - began,
            iterations=stats["iter_count"],
            cost=float(found["f"]) / scale,
            controls={name: float(plan[name][0]) for name in self.bounds},
            plan=Result(times.ravel(), StoredValues(plan, self._units, self._short_names)),
            softened=tuple(problem.violations(solution.w)),
        )
        if solve.success:
            self._last = _Solved(solve, solution, scale)
        return solve

    def fallback(self, t: float) -> tuple[Mapping[str, float], str] | None:
        """The controls that the last good plan has for the time `t`, and a phrase that says so."""
        if self._last is None:
            return None
        last = self._last.solve
        k = int(np.searchsorted(last.plan.t, t + _SAME_TIME * self.problem.horizon.period))
        action = "follows" if k < len(last.plan.t) else "holds the end of"
        k = min(k, len(last.plan.t) - 1)
        controls = {name: float(last.plan[name][k]) for name in self.bounds}
        return controls, f"{action} the plan made at t = {last.t:g} s"

    def _guess(self, t: float, head: Array, data: Array) -> tuple[Guess, float]:
        """The last solution if it reaches `t`, or else a cold guess; and its scale of the cost."""
        horizon = self.problem.horizon
        if self._last is not None:
            age = round((t - self._last.solve.t) / horizon.period)
            if 0 <= age < horizon.periods:
                return self.problem.shifted(self._last.solution, age), self._last.cost_scale
        return self.problem.cold_guess(head, data), 1.0

    def _data(self, t: float) -> tuple[Array, Array]:
        """For each period a row of data, with a cost scale of one, and the times of its points."""
        period, periods, _, _ = self.problem.horizon
        times = t + period * np.add.outer(np.arange(periods), [0, *self.problem.points])
        # At the end of a period, use an input's value before any step there. At the current time,
        # use its value after any step.
        inside = times - TIME_TOLERANCE * period
        inside[0, 0] = t + TIME_TOLERANCE * period
        schedule = InputSchedule([source.at(t) for source in self.sources])
        pieces = schedule.pieces(times.ravel(), inside.ravel())
        values, rates = piece_value(pieces.transpose(1, 0, 2), 0.0)
        n = self._inputs
        columns = np.column_stack([values[:, :n], rates[:, :n], values[:, n:], times.ravel()])
        return np.column_stack([columns.reshape(periods, -1), np.ones(periods)]), times[:, 1:]
