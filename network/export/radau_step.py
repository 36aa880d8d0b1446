"""Fifth-order Radau IIA as a CasADi graph, with or without error control.

The method and its error estimate are those of Hairer and Wanner, Solving Ordinary Differential
Equations II, section IV.8.

Error control takes two passes. The first chooses the steps, and differentiation does not see it.
The second takes those steps. Their lengths are powers of two, so they stay the same under a small
change of the arguments, and the derivatives are exactly those of the numbers returned.

Steps are measured as fractions of the whole interval h, and y stacks the scaled x and z.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ...components.support.types import Expr
from ..symbolic.call_nodes import without_derivatives
from ..symbolic.newton import linear_solve, repeated, root_finder, row_weights
from .collocation import Radau
from .scaled_dae import ScaledDAE

_STAGES = 3

_STEPS_IN_A_CHUNK, _CHUNKS = 16, 256
"""A graph has room for a fixed number of steps. A chunk that is not needed is skipped whole."""

_ATTEMPTS_DEPTH = 2
"""A step is tried up to 5^2 times; see `repeated`."""

_FIRST_STEP, _LONGEST_STEP = 2.0**-8, 2.0**-2
"""Even at rest, the steps must resolve the response to a change, for the derivatives' sake."""

_START_OF_FIXED_STEPS = 4.0 ** np.arange(-3, 0)
"""The first of the fixed steps is cut at these fractions, to follow the response to a change."""

_GAMMA = 0.27488882959567734
"""The real eigenvalue of the method's matrix, which the error estimate uses."""

_ABSOLUTE_TOLERANCE = 0.01
"""Relative to `rtol`, for a scaled state. It is the same as in `simulate`."""

_FAILED_STEP_ERROR = 1e3
"""Stands for the error of a step without a solution, so that the next try is 8 times shorter."""

_MIN_DOUBLINGS, _MAX_DOUBLINGS = -4, 2
"""The next step is from 1/16 to 4 times as long as the last."""


class RadauSteps:
    """Functions (x, c, t, h) -> x after `h` seconds, where `known(c, t)` is (u, du, p, t)."""

    def __init__(self, dae: ScaledDAE, known: ca.Function) -> None:
        self.dae, self.known, self.scheme = dae, known, Radau(_STAGES)
        self.nx, self.ny = nx, ny = dae.nx, dae.nx + dae.nz

        start, c, t, h = given = self._symbols(ca.SX, nx)
        stages = ca.SX.sym("y", ny, _STAGES)
        known_at_points = [known(c, t + point * h) for point in self.scheme.points]
        x, z = stages[:nx, :], stages[nx:, :]
        residuals = self.scheme.residuals(dae, start, x, z, known_at_points, h)
        solve = root_finder(
            ca.Function("element", [ca.vec(stages), ca.vertcat(*given)], [residuals])
        )

        y, c, t, h = arguments = self._symbols(ca.MX, ny)
        stages = solve(ca.repmat(y, _STAGES), ca.vertcat(y[:nx], c, t, h))
        self._stages = ca.Function("stages", arguments, [ca.reshape(stages, ny, _STAGES)])
        self._step = ca.Function("element", arguments, [stages[(_STAGES - 1) * ny :]])

    def fixed(self, steps: int) -> ca.Function:
        """With equal steps, of which the first is split finer."""
        x, c, t, h = arguments = self._symbols(ca.MX, self.nx)
        edges = np.r_[0, _START_OF_FIXED_STEPS, 1 : steps + 1] / steps
        starts, lengths = t + h * ca.DM(edges[:-1]).T, h * ca.DM(np.diff(edges)).T
        end = self._step.fold(len(edges) - 1)(self._first_y(x, c, t), c, starts, lengths)
        return ca.Function("smooth", arguments, [end[: self.nx] * ca.DM(self.dae.x_nominal)])

    def controlled(self, rtol: float) -> ca.Function:
        """With error control. It gives NaN if the steps run out, or cannot be made short enough."""
        x, c, t, h = arguments = self._symbols(ca.MX, self.nx)
        y = self._first_y(x, c, t)
        fractions = self._choose_steps(rtol)(y, c, t, h)
        end = self._take_steps()(ca.vertcat(y, t), ca.vertcat(c, h), fractions)[: self.nx]
        has_arrived = ca.sum1(ca.vec(fractions)) > 1 - 1e-12
        end *= ca.if_else(has_arrived, 1, np.nan)
        return ca.Function("smooth", arguments, [end * ca.DM(self.dae.x_nominal)])

    def _symbols(self, kind: Expr, first_length: int) -> list[Expr]:
        lengths = {"y": first_length, "c": self.known.numel_in(0), "t": 1, "h": 1}
        return [kind.sym(name, length) for name, length in lengths.items()]

    def _first_y(self, x: Expr, c: Expr, t: Expr) -> Expr:
        """The scaled states, and their algebraic unknowns as a guess."""
        scaled_x, scaled_z = self.dae.scaled(x, self.dae.unknowns(x, *self.known(c, t)))
        return ca.vertcat(scaled_x, without_derivatives("guess", [x, c, t], [scaled_z])(x, c, t))

    def _take_steps(self) -> ca.Function:
        """The second pass: ((y, t), (c, h), fractions) -> (y, t). A zero fraction is skipped."""
        y, c, t, h = self._symbols(ca.MX, self.ny)
        state, given, fraction = ca.vertcat(y, t), ca.vertcat(c, h), ca.MX.sym("fraction")
        after = ca.vertcat(self._step(y, c, t, fraction * h), t + fraction * h)
        f = ca.Function("step", [state, given, fraction], [after])
        for count in _STEPS_IN_A_CHUNK, _CHUNKS:
            state, given, fractions = arguments = f.mx_in()
            either = ca.Function.if_else("either", f, ca.Function("stay", arguments, [state]))
            guarded = ca.Function("step", arguments, [either(fractions[0] > 0, *arguments)])
            all_fractions = ca.MX.sym("fractions", fractions.numel() * count)
            end = guarded.fold(count)(state, given, ca.reshape(all_fractions, -1, count))
            f = ca.Function("steps", [state, given, all_fractions], [end])
        return f

    def _choose_steps(self, rtol: float) -> ca.Function:
        """The first pass: (y, c, t, h) -> the fraction of h that each step takes, then zeros."""
        state = ca.MX.sym("state", self.ny + 3)  # as in `_attempt`
        given = ca.MX.sym("given", self.known.numel_in(0) + 2)
        done = state[self.ny]

        after = repeated(self._attempt(rtol), _ATTEMPTS_DEPTH)(ca.vertcat(state[:-1], 0), given)
        y, done_after, wanted, taken = ca.vertsplit(after, [0, *range(self.ny, self.ny + 4)])
        taken = ca.fmax(taken, 0)
        gives_up = taken == 0  # counts as done, and the fractions then sum to less than one
        after = ca.vertcat(y, done_after + gives_up, wanted, taken)
        f = ca.Function("step", [state, given], [after, taken])
        for count in _STEPS_IN_A_CHUNK, _CHUNKS:
            stay = ca.Function("stay", [state, given], [state, ca.DM.zeros(f.numel_out(1))])
            either = ca.Function.if_else("either", f, stay)
            guarded = ca.Function("step", [state, given], either(done < 1, state, given))
            states, fractions = guarded.mapaccum(count)(state, given)
            f = ca.Function("steps", [state, given], [states[:, -1], ca.vec(fractions)])

        y, c, t, h = arguments = self._symbols(ca.MX, self.ny)
        _, fractions = f(ca.vertcat(y, 0, _FIRST_STEP, 0), ca.vertcat(c, t, h))
        return without_derivatives("mesh", arguments, [fractions])

    def _attempt(self, rtol: float) -> ca.Function:
        """Try one step. The state is y and three fractions: done, to try next, and just taken."""
        y, c, t, h = self._symbols(ca.MX, self.ny)
        done, wanted, taken = (ca.MX.sym(name) for name in ("done", "wanted", "taken"))
        fraction = ca.fmin(wanted, 1 - done)
        step = y, c, t + done * h, fraction * h
        stages = self._stages(*step)

        defect, matrix, weights = self._error_estimate()(*step, stages)
        error = linear_solve(matrix, weights * defect)
        # A second filter lets the first step pass over a transient that is far faster than it.
        error = ca.if_else(done == 0, linear_solve(matrix, weights * error), error)[: self.nx]
        # The estimate is of third order and the method of fifth, so a looser tolerance suffices.
        tolerance = 0.1 * rtol ** (2 / 3)
        allowed = tolerance * (_ABSOLUTE_TOLERANCE + ca.fabs(stages[: self.nx, -1]))
        is_finite = ca.norm_2(error) < np.inf
        error_ratio = ca.if_else(is_finite, ca.norm_inf(error / allowed), _FAILED_STEP_ERROR)
        is_accepted = error_ratio <= 1

        # To double a step multiplies the estimate by 16. Aim at half of the allowed error.
        doublings = ca.floor(-ca.log(2 * error_ratio + 1e-9) / np.log(16))
        factor = 2 ** ca.fmax(ca.fmin(doublings, _MAX_DOUBLINGS), _MIN_DOUBLINGS)
        factor = ca.if_else(is_accepted, ca.fmax(factor, 0.5), factor)
        following = ca.fmin(fraction * factor, _LONGEST_STEP)
        after = ca.if_else(
            is_accepted,
            ca.vertcat(stages[:, -1], done + fraction, following, fraction),
            ca.vertcat(y, done, following, 0),
        )
        arguments = [ca.vertcat(y, done, wanted, taken), ca.vertcat(c, t, h)]
        return ca.Function("attempt", arguments, [after])

    def _error_estimate(self) -> ca.Function:
        """(y, c, t, h, stages) -> the defect at the start of a step, and what filters it.

        The error is (M - gamma h J)^-1 defect, which leaves out the stiff part of the defect. The
        second result is that matrix with scaled rows, and the third is M with the same scaling.
        """
        dae, nx = self.dae, self.nx
        y, c, t, h = arguments = self._symbols(ca.SX, self.ny)
        stages = ca.SX.sym("stages", self.ny, _STAGES)
        x, z = ca.vertsplit(y, [0, nx, self.ny])
        f, g = dae.scaled_dynamics(x, z, *self.known(c, t))
        defect = _GAMMA * (h * f - self.scheme.derivative_at_start(x, stages[:nx, :]))
        matrix = ca.jacobian(ca.vertcat(x - _GAMMA * h * f, g), y)
        weights, zeros = row_weights(matrix), ca.SX.zeros(dae.nz)
        results = [
            ca.vertcat(defect, zeros),
            ca.diag(weights) @ matrix,
            ca.vertcat(weights[:nx], zeros),
        ]
        return ca.Function("estimate", [*arguments, stages], results)
