"""Carry the states across a step of time, as a CasADi function."""

from __future__ import annotations

import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from ...components import ModelError
from ...components.support.types import Expr
from ..assembly.values import defaults
from ..symbolic.functions import symbols_of
from ..symbolic.runge_kutta import runge_kutta
from .input_signals import Timeline
from .radau_step import RadauSteps
from .scaled_dae import ScaledDAE

SLACK = 1e-9
"""A break that comes within this share of dt after a step's end belongs to that step."""

_MOST_EXPLICIT_STEPS = 100_000
_EIGENVALUES_UP_TO = 2000


class Stepper:
    """Each method gives (x, c, t, h) -> x after `h` seconds in which all signals are smooth.

    `c` stacks the free inputs, the parameters and the signals' piece.
    """

    def __init__(self, algebra: ScaledDAE, timeline: Timeline) -> None:
        self.algebra, self.timeline, flat = algebra, timeline, algebra.flat
        inputs, self.table = timeline.pieces()
        u, piece, t = inputs.sx_in()
        p = ca.SX.sym("p", len(flat.parameters))
        self.known = ca.Function(
            "known", [ca.vertcat(u, p, piece), t], [*inputs(u, piece, t), p, t]
        )
        """(c, t) -> (u, du, p, t)."""
        sizes = np.abs(self.table).max(axis=1, initial=0)
        self._c_size = ca.DM(
            np.r_[flat.nominal[flat.inputs[: u.numel()]], flat.nominal[flat.parameters], sizes]
        )

    def _symbols(self, kind: Expr) -> list[Expr]:
        sizes = {"x": self.algebra.nx, "c": self.known.numel_in(0), "t": 1, "h": 1}
        return [kind.sym(name, size) for name, size in sizes.items()]

    @property
    def _kind(self) -> Expr:
        return type(symbols_of(self.algebra.rate)[0])

    def idas(self, rtol: float) -> ca.Function:
        """IDAS gets the explicit ODE, so that its sensitivities need no algebraic start."""
        size, s = self.algebra.x_nominal, self._kind.sym("s")
        x, c, t, h = self._symbols(self._kind)
        rate = self.algebra.rate(x * size, *self.known(c * self._c_size, t + s * h))
        problem = {"x": x, "p": ca.vertcat(c, t, h), "t": s, "ode": h * rate / size}
        options = {
            "reltol": rtol,
            "abstol": 1e-2 * rtol,
            "max_num_steps": 100_000,
            "quad_err_con": True,
            "first_time": 1e-6,  # IDAS finds its first slopes by a step that must not be stiff
            "linear_solver": "qr",
            "linear_solver_options": {"eps": 0.0},
            "show_eval_warnings": False,
        }
        integrator = ca.integrator("idas", "idas", problem, 0.0, 1.0, options)
        x, c, t, h = arguments = self._symbols(ca.MX)
        end = integrator(x0=x / size, p=ca.vertcat(c / self._c_size, t, h))["xf"]
        return ca.Function("smooth", arguments, [end * size])

    def radau(self, steps: int | None, rtol: float) -> ca.Function:
        method = RadauSteps(self.algebra, self.known)
        return method.fixed(steps) if steps else method.controlled(rtol)

    def rk4(self, steps: int) -> ca.Function:
        x, c, t, h = arguments = self._symbols(self._kind)
        end = runge_kutta(lambda x, t: self.algebra.rate(x, *self.known(c, t)), x, t, h)
        every = ca.Function("element", arguments, [end]).fold(steps)
        x, c, t, h = arguments = self._symbols(ca.MX)
        end = every(x, c, t + h * ca.DM(np.arange(steps) / steps).T, h / steps)
        return ca.Function("smooth", arguments, [end])

    def rk4_steps(self, dt: float) -> int:
        """Enough steps for RK4 to follow the fastest mode at the start and at nominal flows."""
        algebra, flat = self.algebra, self.algebra.flat
        if algebra.nx > _EIGENVALUES_UP_TO:
            raise ModelError(
                f"With {algebra.nx:,} states, RK4 cannot choose its steps. Give `steps`, or use "
                "method='radau'."
            )
        x, *rest = arguments = symbols_of(algebra.rate)
        jacobian = ca.Function("slopes", arguments, [ca.jacobian(algebra.rate(x, *rest), x)])
        u, start = np.nan_to_num(defaults(flat, flat.inputs)), defaults(flat, algebra.x)
        flowing = np.where(flat.unit[algebra.x] == "m3/s", flat.nominal[algebra.x], start)
        fastest = 0.0
        for x in start, flowing:
            matrix = np.nan_to_num(jacobian(x, u, 0, defaults(flat, flat.parameters), 0).full())
            fastest = max(fastest, np.abs(np.linalg.eigvals(matrix)).max())
        steps = max(8, math.ceil(2 * fastest * dt))
        if steps > _MOST_EXPLICIT_STEPS:
            raise ModelError(
                f"RK4 would need {steps:,} steps for {dt:g} s, since the model has a time constant "
                f"of {1 / fastest:.2g} s. Use method='radau' or 'idas', or give `steps`."
            )
        return steps

    def switch(self, x: Expr, before: Expr, after: Expr, t: Expr) -> Expr:
        """The states once `c` has changed from `before` to `after`."""
        if self.algebra.jump is None:
            return x
        u, _, p, _ = self.known(before, t)
        return self.algebra.jump(x, u, self.known(after, t)[0], p, t)

    def over(self, dt: float, method: Callable[[], ca.Function]) -> ca.Function:
        """F(x, u, p, t), which stops at every break of a signal on its way."""
        algebra, breaks = self.algebra, self.timeline.breaks
        sizes = algebra.nx, self.timeline.free, len(algebra.flat.parameters), 1
        x, u, p, t = arguments = [ca.MX.sym(*pair) for pair in zip("xupt", sizes, strict=True)]
        if algebra.nx and not len(breaks):
            x = method()(x, ca.vertcat(u, p), t, dt)
        elif algebra.nx:
            # Whichever way k dt is rounded, a break on the grid belongs to exactly one step.
            slack = SLACK * dt
            most = (np.searchsorted(breaks, breaks + dt + slack) - np.arange(len(breaks))).max()
            first, last = (ca.sum1(ca.DM(breaks) <= time + slack) for time in (t, t + dt))
            interval = self._leg(method())
            numbers = first + ca.DM(np.arange(most + 1)).T
            state = interval.fold(int(most) + 1)(
                ca.vertcat(x, t), numbers, last, ca.vertcat(u, p), t + dt
            )
            x = state[:-1]
        return ca.Function("F", arguments, [x], [*"xupt"], ["x_next"])

    def _leg(self, smooth: ca.Function) -> ca.Function:
        """Take the states and the time through the piece `number`, and into the next one."""
        state = ca.MX.sym("state", self.algebra.nx + 1)
        given = ca.MX.sym("given", self.known.numel_in(0) - len(self.table))
        number, last, end = (ca.MX.sym(name) for name in ("number", "last", "end"))
        x, t, ends = state[:-1], state[-1], np.r_[self.timeline.breaks, 0.0]
        here, there = (
            ca.DM(np.arange(len(ends))) == k for k in (number, ca.fmin(number + 1, last))
        )
        stop = ca.if_else(number < last, ca.fmin(ca.dot(ca.DM(ends), here), end), end)
        before, after = (ca.vertcat(given, ca.DM(self.table) @ which) for which in (here, there))
        x = self.switch(smooth(x, before, t, stop - t), before, after, stop)
        arguments = [state, number, last, given, end]
        go, stay = (ca.Function("leg", arguments, [y]) for y in (ca.vertcat(x, stop), state))
        chosen = ca.Function.if_else("leg", go, stay)(number <= last, *arguments)
        return ca.Function("leg", arguments, [chosen])
