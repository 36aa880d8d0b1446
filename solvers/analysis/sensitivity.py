"""A run together with its derivatives by some parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csgraph

from ...components import ModelError, SolverError
from ...components.language.arguments import checked_rtol
from ...components.support.messages import listing
from ...components.support.types import Array, Expr
from ...network import Model
from ...network.export.discretize import Stepper
from ...network.export.input_signals import Timeline, warn_of_sampled_blocks
from ...network.initialization.consistent import ConsistentInitializer, Point
from ...network.initialization.inputs import Drive
from ..results.result import Snapshot
from ..results.trajectory import Trajectory
from ..steady import StartArgument, settle, starting_point
from .linearize import slopes


class Sensitivity:
    """Integrates the forward sensitivity equations beside the states, from sample to sample."""

    def __init__(
        self,
        model: Model,
        drive: Drive,
        parameters: list[str],
        outputs: list[str],
        times: Array,
        t_start: float,
        start: StartArgument,
        rtol: float,
    ) -> None:
        self.model, self.drive, self.t_start, self.start = model, drive, t_start, start
        self.free = np.array([model.p.index(name) for name in parameters])
        if len(set(self.free)) < len(self.free):
            raise ModelError(f"The parameters {listing(parameters, 20)} name one of them twice.")
        self.size = model.p.nominal[self.free]
        self.initializer = ConsistentInitializer(model)
        warn_of_sampled_blocks(model._flat)
        stepper = Stepper(model._collocated(), Timeline(0, drive.levels, drive.signals))
        slots = np.array([model._layout.slot(name) for name in outputs], np.int64)
        self._advance, self._observe = self._functions(stepper, slots, rtol)

        breaks, slack = stepper.timeline.breaks, max(2e-9, 1e-13 * abs(times[-1]))
        nearest = np.r_[t_start, times][
            np.searchsorted(times + slack, breaks).clip(max=len(times) - 1) + 1
        ]
        between = (breaks > t_start + slack) & (breaks < nearest - slack)
        self._edges = np.unique(np.r_[t_start, times, breaks[between]])
        self._sampled = np.searchsorted(self._edges, times)
        self._pieces = stepper.table[:, np.searchsorted(breaks, self._edges + slack, side="right")]
        self._latest: tuple[bytes, tuple[Array, Array]] | None = None

    def _functions(self, stepper: Stepper, slots: Any, rtol: float) -> list[ca.Function]:
        """Both act on a matrix of the states and their derivatives by the scaled parameters."""
        algebra, n = stepper.algebra, len(self.free)
        x, p = ca.MX.sym("x", algebra.nx), ca.MX.sym("p", len(self.model.p))
        before, after = (ca.MX.sym("piece", len(stepper.table)) for _ in range(2))
        t, h = ca.MX.sym("t"), ca.MX.sym("h")
        seeds = np.zeros((p.numel(), n))
        seeds[self.free, np.arange(n)] = self.size
        state = ca.MX.sym("state", algebra.nx, 1 + n)

        def tangent(result: Expr, *rest: Expr) -> ca.Function:
            moved = ca.jtimes(result, ca.vertcat(x, p), ca.vertcat(state[:, 1:], seeds))
            both = ca.densify(ca.horzcat(result, moved))
            f = ca.Function("both", [x, state, p, *rest], [both])
            return ca.Function("tangent", [state, p, *rest], [f(state[:, 0], state, p, *rest)])

        c, end = ca.vertcat(p, before), x
        if algebra.nx:
            smooth = stepper.radau(None, checked_rtol(rtol))
            end = stepper.switch(smooth(x, c, t, h), c, ca.vertcat(p, after), t + h)
        outputs = algebra.with_algebraics_solved(algebra.outputs(slots))(x, *stepper.known(c, t))
        return [tangent(end, before, after, t, h), tangent(outputs, before, t)]

    def __call__(self, values: Array) -> tuple[Array, Array]:
        """The outputs by (time, output), and their derivatives by (time, output, parameter)."""
        if self._latest is None or self._latest[0] != values.tobytes():
            self._latest = values.tobytes(), self._run(values)
        return self._latest[1]

    def _run(self, values: Array) -> tuple[Array, Array]:
        p = self.drive.parameters.copy()
        p[self.free] = values
        edges, pieces, states = self._edges, self._pieces, [ca.DM(self._first(p))]
        try:
            for k, h in enumerate(np.diff(edges)):
                states.append(
                    self._advance(states[-1], p, pieces[:, k], pieces[:, k + 1], edges[k], h)
                )
        except RuntimeError as error:
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            raise SolverError(f"The run fails after t = {edges[k]:g} s.", edges[k]) from error
        y = np.array(
            [self._observe(states[k], p, pieces[:, k], edges[k]).full() for k in self._sampled]
        )
        if not np.isfinite(y).all():
            raise SolverError("The measured variables or their derivatives are not finite.")
        return y[:, :, 0], y[:, :, 1:] / self.size

    def _point(self, p: Array, start: StartArgument) -> Point:
        self.drive.parameters, saved = p, self.drive.parameters
        try:
            return starting_point(self.initializer, self.drive, self.t_start, start)
        finally:
            self.drive.parameters = saved

    def _first(self, p: Array) -> Array:
        """The first states, and their derivatives by the scaled parameters."""
        steady = isinstance(self.start, str) and self.start == "steady"
        point = self._point(p, None if steady else self.start)
        moved = _differences(lambda q: self._point(q, None if steady else self.start).x, p, self)
        if steady and len(point.x):
            point, drifting = settle(self.initializer, point)
            moved = self._at_rest(point, drifting, moved)
        return np.column_stack([point.x, moved])

    def _at_rest(self, point: Point, drifting: list[str], moved: Array) -> Array:
        """Linear implicit Euler steps, which keep what the model conserves, as `settle` does."""
        model, p, nx = self.model, point.forcing.parameters, len(point.x)
        snapshot, size = Snapshot(Trajectory.at(model, point)), model.x.nominal[:, None]
        every = slopes(model, snapshot, p, self.t_start, np.empty(0, np.int64), {4: len(p)}) / size
        A, B = every[:, :nx] * size.T, every[:, nx + self.free] * self.size
        group = csgraph.connected_components(sparse.csr_matrix(A != 0), connection="strong")[1]
        integrates = (np.bincount(group)[group] == 1) & (np.diag(A) == 0)
        held = integrates | np.isin(model.states, drifting)
        A[held], B[held] = 0, 0
        factors, moved = lu_factor(np.eye(nx) / _LONG - A), moved / size
        for _ in range(8):
            moved = lu_solve(factors, moved / _LONG + B)
        return np.asarray(moved * size)


_LONG = 1e8


def _differences(start: Callable[[Array], Array], p: Array, run: Sensitivity) -> Array:
    """Start values seldom depend on a parameter, and then these differences are exactly zero."""
    columns = []
    for k, size in zip(run.free, run.size, strict=True):
        step = np.zeros(len(p))
        step[k] = 1e-5 * (abs(p[k]) or size)
        columns.append((start(p + step) - start(p - step)) * size / (2 * step[k]))
    return np.column_stack(columns)
