"""Turn the present state and the forecasts into a plan."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...components import Input
from ...components.language.signal import Signal, piece_value
from ...components.support.types import Array
from ...network import Model
from ...solvers import Result
from .transcription import Guess, Problem

Forecast: TypeAlias = float | Signal | Callable[[float], float | Signal]


@dataclass(frozen=True)
class Solve:
    """One optimisation of an `MPC`, at the time `t`.

    `status` is IPOPT's, and `seconds` is the time that the whole step took. `controls` holds the
    first period's values. `plan` has the predicted states, the controls and the variables that
    the cost and the constraints name, at the collocation points. `softened` lists the soft
    constraints that the plan passes. If the solve failed, these are IPOPT's last attempt.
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


class Planner:
    """Remembers its last good solution, to start from and to fall back on."""

    def __init__(
        self,
        model: Model,
        problem: Problem,
        bounds: Mapping[str, tuple[float, float]],
        inputs: list[tuple[str, Input, Forecast]],
        parameters: Array,
    ) -> None:
        """`inputs` are the model's, and then the other forecasts: name, check and value."""
        self.problem, self.inputs, self.parameters = problem, inputs, parameters
        self.controls, self.bounds = list(bounds), np.array(list(bounds.values())).T
        self.count = len(model._flat.inputs)
        self.shown = [*model.states, *bounds, *map(model._flat.name, problem.named)]
        self.units = {name: model.unit(name) for name in self.shown}
        self.reset()

    def reset(self) -> None:
        self._last: tuple[Solve, Guess, float] | None = None

    def _data(self, t: float) -> tuple[Array, Array]:
        """A row of data for each period, and the times of its points."""
        problem = self.problem
        times = t + problem.period * np.add.outer(
            np.arange(problem.periods), [0, *problem.fractions]
        )
        # A point at the end of a period belongs to that period. The present has had its step.
        inside = times - 1e-9 * problem.period
        inside[0, 0] = t + 1e-9 * problem.period
        values = np.zeros((2, len(self.inputs), times.size))
        for k, (name, field, forecast) in enumerate(self.inputs):
            if callable(forecast) and not isinstance(forecast, Signal):
                forecast = field.checked(forecast(t), name)
            if isinstance(forecast, Signal):
                values[:, k] = piece_value(forecast.pieces(times.ravel(), inside.ravel()), 0.0)
            else:
                values[0, k] = forecast
        n = self.count
        columns = np.vstack([*values[:, :n], values[0, n:], times.ravel()])
        rest = np.tile(np.r_[self.parameters, 1.0], (problem.periods, 1))
        return np.hstack([columns.T.reshape(problem.periods, -1), rest]), times[:, 1:]

    def solve(self, t: float, x: Array, previous: Array) -> Solve:
        began, problem = time.perf_counter(), self.problem
        head = np.r_[x / problem.x_nominal, previous / problem.u_nominal]
        data, times = self._data(t)
        age = -1 if self._last is None else round((t - self._last[0].t) / problem.period)
        if self._last is not None and 0 <= age < problem.periods:
            guess, before = problem.shifted(self._last[1], age), self._last[2]
        else:
            guess, before = problem.cold(head, data), 1.0
        data[:, -1] = scale = problem.cost_scale(guess.w, data)
        guess = Guess(guess.w, guess.lam_w * scale / before, guess.lam_g * scale / before)
        found = problem.solve(guess, head, data, self.bounds, times)
        stats = problem.solver.stats()
        if stats["return_status"] == "NonIpopt_Exception_Thrown":  # how CasADi reports Ctrl-C
            raise KeyboardInterrupt
        solution = Guess(*(found[key].full().ravel() for key in ("x", "lam_x", "lam_g")))
        values = dict(zip(self.shown, problem.shown(solution.w, data), strict=True))
        for name, limits in zip(self.controls, self.bounds.T, strict=True):
            values[name] = values[name].clip(*limits)  # unscaling can round past a bound
        solve = Solve(
            t,
            bool(stats["success"]),
            stats["return_status"],
            time.perf_counter() - began,
            stats["iter_count"],
            float(found["f"]) / scale,
            {name: float(values[name][0]) for name in self.controls},
            Result(times.ravel(), values, self.units),
            tuple(problem.violations(solution.w)),
        )
        if solve.success:
            self._last = solve, solution, scale
        return solve

    def fallback(self, t: float) -> tuple[Mapping[str, float], str] | None:
        """What the last good plan has for the time `t`, and a phrase that says so."""
        if self._last is None:
            return None
        last = self._last[0]
        k = int(np.searchsorted(last.plan.t, t + 1e-6 * self.problem.period))
        doing = "follows" if k < len(last.plan.t) else "holds the end of"
        k = min(k, len(last.plan.t) - 1)
        controls = {name: float(last.plan[name][k]) for name in self.controls}
        return controls, f"{doing} the plan made at t = {last.t:g} s"
