"""Fifth-order Radau IIA as a CasADi graph, with or without error control.

Error control takes two passes. The first chooses the steps, and differentiation does not see it.
The second takes those steps. Their lengths are powers of two, so they stay the same under a small
change of the arguments, and the derivatives are exactly those of the numbers returned.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ...components.support.types import Expr
from ..symbolic.newton import linear_solve, opaque, repeated, root_finder, row_weights
from .collocation import Radau
from .scaled_dae import ScaledDAE

_CHUNK, _CHUNKS = 16, 256
"""There is room for this many steps. A chunk that is not needed is skipped whole."""

_FIRST, _LONGEST = 2.0**-8, 2.0**-2
"""As shares of the interval. Even at rest, the steps must resolve the response to a change."""

_GAMMA = 0.27488882959567734
"""The real eigenvalue of the method's matrix, as in Hairer and Wanner's error estimate."""


class RadauSteps:
    """Functions (x, c, t, h) -> x after `h` seconds, where `known(c, t)` is (u, du, p, t)."""

    def __init__(self, algebra: ScaledDAE, known: ca.Function) -> None:
        self.algebra, self.known, self.scheme = algebra, known, Radau(3)
        self.nx, self.width = nx, width = algebra.nx, algebra.nx + algebra.nz
        start, c, t, h = given = self._symbols(ca.SX, nx)
        y = ca.SX.sym("y", width, 3)
        inputs = [known(c, t + point * h) for point in self.scheme.points]
        residuals = self.scheme.residuals(algebra, start, y[:nx, :], y[nx:, :], inputs, h)
        solve = root_finder(ca.Function("element", [ca.vec(y), ca.vertcat(*given)], [residuals]))
        y, c, t, h = arguments = self._symbols(ca.MX, width)
        stages = solve(ca.repmat(y, 3), ca.vertcat(y[:nx], c, t, h))
        self.stages = ca.Function("stages", arguments, [ca.reshape(stages, width, 3)])
        self.element = ca.Function("element", arguments, [stages[2 * width :]])

    def _symbols(self, kind: Expr, size: int) -> list[Expr]:
        sizes = {"y": size, "c": self.known.numel_in(0), "t": 1, "h": 1}
        return [kind.sym(name, size) for name, size in sizes.items()]

    def _first(self, x: Expr, c: Expr, t: Expr) -> Expr:
        """The scaled states, and their algebraic unknowns as a guess."""
        algebra = self.algebra
        z = algebra.unknowns(x, *self.known(c, t)) / algebra.z_nominal
        return ca.vertcat(x / algebra.x_nominal, opaque("guess", [x, c, t], [z])(x, c, t))

    def fixed(self, steps: int) -> ca.Function:
        """Equal steps, of which the first is split finer to follow the response to a change."""
        x, c, t, h = arguments = self._symbols(ca.MX, self.nx)
        edges = np.r_[0, 4.0 ** np.arange(-3, 0), 1 : steps + 1] / steps
        starts, lengths = t + h * ca.DM(edges[:-1]).T, h * ca.DM(np.diff(edges)).T
        end = self.element.fold(len(edges) - 1)(self._first(x, c, t), c, starts, lengths)
        return ca.Function("smooth", arguments, [end[: self.nx] * self.algebra.x_nominal])

    def controlled(self, rtol: float) -> ca.Function:
        """It gives NaN if the steps run out, or cannot be made short enough."""
        x, c, t, h = arguments = self._symbols(ca.MX, self.nx)
        y = self._first(x, c, t)
        shares = self._mesh(rtol)(y, c, t, h)
        done = ca.sum1(ca.vec(shares))
        end = self._replay()(ca.vertcat(y, t), ca.vertcat(c, h), shares)[: self.nx]
        end *= ca.if_else(done > 1 - 1e-12, 1, np.nan)
        return ca.Function("smooth", arguments, [end * self.algebra.x_nominal])

    def _replay(self) -> ca.Function:
        """((y, t), (c, h), shares) -> (y, t) after those shares of h."""
        y, c, t, h = self._symbols(ca.MX, self.width)
        state, given, share = ca.vertcat(y, t), ca.vertcat(c, h), ca.MX.sym("share")
        moved = ca.vertcat(self.element(y, c, t, share * h), t + share * h)
        f = ca.Function("step", [state, given, share], [moved])
        for count in _CHUNK, _CHUNKS:
            state, given, shares = arguments = f.mx_in()
            either = ca.Function.if_else("either", f, ca.Function("stay", arguments, [state]))
            step = ca.Function("step", arguments, [either(shares[0] > 0, *arguments)])
            every = ca.MX.sym("shares", shares.numel() * count)
            end = step.fold(count)(state, given, ca.reshape(every, -1, count))
            f = ca.Function("steps", [state, given, every], [end])
        return f

    def _mesh(self, rtol: float) -> ca.Function:
        """(y, c, t, h) -> the share of h that each step takes, and then zeros."""
        state, given = (
            ca.MX.sym("state", self.width + 3),
            ca.MX.sym("given", self.known.numel_in(0) + 2),
        )
        attempts = repeated(self._attempt(rtol), 2)
        after = attempts(ca.vertcat(state[:-1], 0), given)
        taken = ca.fmax(after[-1], 0)
        # A step that no attempt could take ends the run short.
        after = ca.vertcat(after[:-3], after[-3] + (taken == 0), after[-2:])
        f = ca.Function("step", [state, given], [after, taken])
        for count in _CHUNK, _CHUNKS:
            stay = ca.Function("stay", [state, given], [state, ca.DM.zeros(f.numel_out(1))])
            results = ca.Function.if_else("either", f, stay)(state[-3] < 1, state, given)
            states, shares = ca.Function("step", [state, given], results).mapaccum(count)(
                state, given
            )
            f = ca.Function("steps", [state, given], [states[:, -1], ca.vec(shares)])
        y, c, t, h = arguments = self._symbols(ca.MX, self.width)
        return opaque("mesh", arguments, [f(ca.vertcat(y, 0, _FIRST, 0), ca.vertcat(c, t, h))[1]])

    def _attempt(self, rtol: float) -> ca.Function:
        """Try a step. The state is y, the share done, the share to try, and the share taken."""
        y, c, t, h = self._symbols(ca.MX, self.width)
        done, wanted, taken = (ca.MX.sym(name) for name in ("done", "wanted", "taken"))
        share = ca.fmin(wanted, 1 - done)
        here = y, c, t + done * h, share * h
        stages = self.stages(*here)
        defect, matrix, mass = self._estimate()(*here, stages)
        error = linear_solve(matrix, mass * defect)
        # A transient that is far faster than the first step need not be followed.
        error = ca.if_else(done == 0, linear_solve(matrix, mass * error), error)[: self.nx]
        # The estimate is of third order and the method of fifth, hence the looser tolerance.
        allowed = 0.1 * rtol ** (2 / 3) * (0.01 + ca.fabs(stages[: self.nx, -1]))
        size = ca.if_else(ca.norm_2(error) < np.inf, ca.norm_inf(error / allowed), 1e3)
        factor = 2 ** ca.fmax(ca.fmin(ca.floor(-ca.log(2 * size + 1e-9) / np.log(16)), 2), -4)
        good = size <= 1
        following = ca.fmin(share * ca.if_else(good, ca.fmax(factor, 0.5), factor), _LONGEST)
        after = ca.if_else(
            good,
            ca.vertcat(stages[:, -1], done + share, following, share),
            ca.vertcat(y, done, following, 0),
        )
        return ca.Function(
            "attempt", [ca.vertcat(y, done, wanted, taken), ca.vertcat(c, t, h)], [after]
        )

    def _estimate(self) -> ca.Function:
        """The defect at the start of a step, and the matrices that filter its stiff part out."""
        algebra, nx = self.algebra, self.nx
        y, c, t, h = arguments = self._symbols(ca.SX, self.width)
        stages = ca.SX.sym("stages", self.width, 3)
        x, z = ca.vertsplit(y, [0, nx, self.width])
        f, g = algebra.dynamics(x * algebra.x_nominal, z * algebra.z_nominal, *self.known(c, t))
        moved = h * f / algebra.x_nominal
        defect = _GAMMA * (moved - self.scheme.first_slope(x, stages[:nx, :]))
        matrix = ca.jacobian(ca.vertcat(x - _GAMMA * moved, g), y)
        weights, zeros = row_weights(matrix), ca.SX.zeros(algebra.nz)
        results = [
            ca.vertcat(defect, zeros),
            ca.diag(weights) @ matrix,
            ca.vertcat(weights[:nx], zeros),
        ]
        return ca.Function("estimate", [*arguments, stages], results)
