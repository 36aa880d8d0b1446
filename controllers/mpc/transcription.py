"""An optimal control problem, transcribed by Radau collocation.

The unknowns are scaled, and come in one block for each period:

    [z and the slacks at each point | x at each point | the controls]

The first block stands for the present: of it only the last x and the controls exist, and are
fixed. The slacks of terminal constraints follow the last block.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...components.support.types import Array
from ...network import Model
from ...network.export.collocation import Radau
from ...network.symbolic.newton import root_finder
from . import nlp
from .terms import Constraint, Term, Variables


class Guess(NamedTuple):
    """The unknowns, and the multipliers of their bounds and of the constraints."""

    w: Array
    lam_w: Array
    lam_g: Array


class Rows:
    """Constraints that hold at the same points, as scaled rows with a slack for each soft side."""

    def __init__(self, constraints: list[Constraint], v: Variables) -> None:
        self.constraints = constraints
        columns = [v._traced(c.what, c._title) for c in constraints]
        self.counts = [column.numel() for column in columns]
        values = ca.vertcat(ca.SX(0, 1), *columns)
        self.sizes = v._sizes(values)
        self.values = values / ca.DM(self.sizes)
        owners = [c for c, n in zip(constraints, self.counts, strict=True) for _ in range(n)]
        sides = [
            (row, sign, c.soft * self.sizes[row])
            for row, c in enumerate(owners)
            for sign, limit in ((1, c.lower), (-1, c.upper))
            if c.soft is not None and limit is not None
        ]
        rows, signs, prices = np.array(sides).reshape(-1, 3).T
        self.slacks, self.prices = len(sides), ca.DM(prices)
        self.relief = ca.DM(len(owners), len(sides))
        for k, row in enumerate(rows):
            self.relief[int(row), k] = signs[k]

    def limits(self, before: Array, after: Array) -> Array:
        """The scaled lower and upper limits, each with a row for each time."""
        found = np.array([c._limits(before, after) for c in self.constraints])
        found = np.repeat(found.reshape(-1, 2, len(before)), self.counts, axis=0)
        return np.asarray(found.transpose(1, 2, 0) / self.sizes)


class Problem:
    """The data of a period are a column for its start, as it was before any step in the inputs,
    and one for each point. A column holds the model's inputs, their rates, the other forecasts
    and the time. The parameters and the scale of the cost come after.
    """

    def __init__(
        self,
        model: Model,
        controls: list[str],
        size: Array,
        forecasts: list[str],
        costs: tuple[Term | None, Term | None],
        constraints: Sequence[Constraint],
        grid: tuple[float, int, int, int],
        smoothing: float,
        options: Mapping[str, Any],
    ) -> None:
        self.period, self.periods, self.elements, degree = grid
        algebra = model._collocated()
        self.scheme, self.u_nominal, flat = Radau(degree), size, model._flat
        self.fractions = (np.arange(self.elements)[:, None] + self.scheme.points).ravel()
        self.fractions /= self.elements
        self.x_nominal = algebra.x_nominal.full().ravel()
        self.controls = [flat.inputs.tolist().index(model._layout.slot(n)) for n in controls]
        if smoothing and model._layout.netlist.thermal:
            moves = np.zeros(len(flat.inputs))
            moves[self.controls] = size
            algebra = algebra.smoothed(smoothing, moves)
        self.algebra = algebra

        v = Variables(model, controls, forecasts)
        running = v._traced(costs[0], "The cost", scalar=True)
        final = v._traced(costs[1], "The terminal cost", scalar=True)
        self.path, self.end = (
            Rows([c for c in constraints if c.terminal == last], v) for last in (False, True)
        )
        self.named = np.array(list(v._slots), np.int64)
        self._outputs = algebra.outputs(self.named)
        self._terms = v._function([running, self.path.values, final, self.end.values])

        points, inputs = len(self.fractions), len(flat.inputs)
        self.shapes = [(algebra.nz, points), (self.path.slacks, points), (algebra.nx, points)]
        self.cuts = np.cumsum([0, *(a * b for a, b in self.shapes), len(controls)]).tolist()
        self.head, self.block = algebra.nx + len(controls), self.cuts[-1]
        self._parts = np.cumsum([0, inputs, inputs, len(forecasts), 1]).tolist()
        self._transcribe(len(flat.parameters), options)

    def _transcribe(self, n_p: int, options: Mapping[str, Any]) -> None:
        algebra, scheme, degree = self.algebra, self.scheme, len(self.scheme.points)
        before, block = ca.SX.sym("before", self.head), ca.SX.sym("block", self.block)
        data = ca.SX.sym("data", self._parts[-1], 1 + len(self.fractions))
        p, scale = ca.SX.sym("p", n_p), ca.SX.sym("scale")
        *unknowns, u = ca.vertsplit(block, self.cuts)
        z, slack, x = (ca.reshape(a, *s) for a, s in zip(unknowns, self.shapes, strict=True))
        start, previous = ca.vertsplit(before, [0, algebra.nx, self.head])
        inputs, rates, forecasts, times = ca.vertsplit(data, self._parts)
        size, h = ca.DM(self.u_nominal), self.period / self.elements
        inputs[self.controls, 0] = previous * size
        inputs[self.controls, 1:] = ca.repmat(u * size, 1, len(self.fractions))

        cost, dynamics, rows, shown = ca.SX(0), [], [], []
        for first in range(0, len(self.fractions), degree):
            span = list(range(first, first + degree))
            # With the rate of the polynomial through its samples, a step in a prescribed flow
            # moves the other flows just as its impulse does.
            du = scheme.slopes(inputs[:, first], inputs[:, [j + 1 for j in span]]) / h
            known = [[inputs[:, j + 1], du[:, j - first], p, times[j + 1]] for j in span]
            dynamics.append(scheme.residuals(algebra, start, x[:, span], z[:, span], known, h))
            start = x[:, span[-1]]
            for j, weight, given in zip(span, h * scheme.weights, known, strict=True):
                state = x[:, j] * algebra.x_nominal, z[:, j] * algebra.z_nominal
                named = self._outputs(*state, given[0], rates[:, j + 1], *given[2:])
                change = (u - previous) * size
                running, path, final, end = self._terms(
                    named, forecasts[:, j + 1], change, given[3]
                )
                cost += weight * (running + ca.dot(self.path.prices, slack[:, j]))
                rows.append(path + self.path.relief @ slack[:, j])
                shown.append(ca.vertcat(state[0], u * size, named))
        self.equalities = ca.vertcat(*dynamics).numel()
        w, given = ca.vertcat(before, block), ca.vertcat(ca.vec(data), p, scale)
        stage = ca.Function("stage", [w, given], [scale * cost, ca.vertcat(*dynamics, *rows)])
        self.rows = stage.numel_out(1)
        last = ca.SX.sym("slack", self.end.slacks)
        results = [scale * (final + ca.dot(self.end.prices, last)), end + self.end.relief @ last]
        terminal = ca.Function("terminal", [ca.vertcat(w, last), given], results)

        n, width = self.periods, given.numel()
        self._windows = self.block * np.arange(n)[:, None] + np.arange(w.numel())
        columns = np.arange(n * width).reshape(n, width)
        self.size = self.head + n * self.block + self.end.slacks
        tail = np.arange(self._windows[-1, 0], self.size)[None]
        pieces = [
            nlp.Piece(stage, self._windows, columns),
            nlp.Piece(terminal, tail, columns[-1:]),
        ]
        self.solver = nlp.solver(pieces, self.size, n * width, options)
        self._shown = ca.Function("shown", [w, given], [ca.horzcat(*shown)]).map(n)
        real = ca.vertcat(before, ca.vec(z), ca.vec(x), u)
        slopes = ca.horzcat(ca.gradient(cost, real), ca.gradient(final, real))
        self._steepness = ca.Function("steepness", [w, given], [slopes]).map(n)
        free = ca.vertcat(ca.vec(z), ca.vec(x))
        self._element = ca.Function(
            "element", [free, ca.vertcat(before, u, given)], [ca.vertcat(*dynamics)]
        )
        self._roll = root_finder(self._element) if free.numel() else None

    def _blocks(self, w: Array) -> Array:
        """A view with a row for each period."""
        return w[self.head : self.size - self.end.slacks].reshape(self.periods, self.block)

    def cold(self, head: Array, data: Array) -> Guess:
        """The model's own course under the present controls, as far as it can be followed."""
        nx, points, cuts = self.algebra.nx, len(self.fractions), self.cuts
        w = np.zeros(self.size)
        w[: self.head] = head
        z = np.tile((self.algebra.z_start / self.algebra.z_nominal).full().ravel(), points)
        free, u = np.r_[z, np.tile(head[:nx], points)], head[nx:]
        for block, given in zip(self._blocks(w), data, strict=True):
            if self._roll is not None:
                found = self._roll(free, np.r_[head, u, given]).full().ravel()
                free = found if np.isfinite(found).all() else free
            block[: cuts[1]], block[cuts[2] :] = free[: cuts[1]], np.r_[free[cuts[1] :], u]
            head = block[-self.head :]
        return Guess(w, np.zeros(self.size), np.zeros(self.solver.numel_in("lam_g0")))

    def shifted(self, guess: Guess, by: int) -> Guess:
        """A solution moved on by some periods, with its last period repeated."""
        order = np.minimum(np.arange(self.periods) + by, self.periods - 1)
        w, lam_w, lam_g = (array.copy() for array in guess)
        for rows in self._blocks(w), self._blocks(lam_w), self._stages(lam_g):
            rows[:] = rows[order]
        return Guess(w, lam_w, lam_g)

    def _stages(self, g: Array) -> Array:
        return g[: self.periods * self.rows].reshape(self.periods, self.rows)

    def cost_scale(self, w: Array, data: Array) -> float:
        """What brings the cost's slope near `w` to order one, whatever its unit."""
        nudged = w + 0.1 * np.random.default_rng(0).uniform(0.5, 1, len(w))
        slopes = np.abs(self._steepness(nudged[self._windows].T, data.T).full())
        steepest = slopes[np.isfinite(slopes)].max(initial=0)
        return float(1 / steepest) if steepest else 1.0

    def solve(self, guess: Guess, head: Array, data: Array, bounds: Array, times: Array) -> Any:
        """IPOPT's result. `bounds` are the controls', and `times` the points' of each period."""
        w = np.array([np.full(self.size, -np.inf), np.full(self.size, np.inf)])
        self._blocks(w[0])[:, self.cuts[1] : self.cuts[2]] = 0
        w[0, self.size - self.end.slacks :] = 0
        w[:, : self.head] = head
        g = np.zeros((2, len(guess.lam_g)))
        slack = 1e-9 * self.period
        sides = times.ravel() - slack, times.ravel() + slack
        path, end = self.path.limits(*sides), self.end.limits(*(t[-1:] for t in sides))
        for k in 0, 1:
            self._blocks(w[k])[:, self.cuts[3] :] = bounds[k] / self.u_nominal
            self._stages(g[k])[:, self.equalities :] = path[k].reshape(self.periods, -1)
            g[k, self.periods * self.rows :] = end[k].ravel()
        start = np.r_[head, guess.w[self.head :]]
        limits = {"lbx": w[0], "ubx": w[1], "lbg": g[0], "ubg": g[1]}
        return self.solver(
            x0=start, lam_x0=guess.lam_w, lam_g0=guess.lam_g, p=data.ravel(), **limits
        )

    def shown(self, w: Array, data: Array) -> Array:
        """A row for each state, control and named variable, and a column for each point."""
        return np.asarray(self._shown(w[self._windows].T, data.T).full())

    def violations(self, w: Array) -> list[str]:
        """The soft constraints that a solution passes."""
        used = self._blocks(w)[:, self.cuts[1] : self.cuts[2]]
        used = used.reshape(self.periods * len(self.fractions), self.path.slacks).max(0)
        found = []
        for rows, slack in (self.path, used), (self.end, w[self.size - self.end.slacks :]):
            owner = np.repeat(np.arange(len(rows.counts)), rows.counts)
            passed = np.abs(rows.relief.full()) @ slack > 1e-6
            found += [rows.constraints[k]._title for k in np.unique(owner[passed])]
        return found
