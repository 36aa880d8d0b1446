"""A system prepared for export: its residuals scaled, and its unknowns solved in CasADi."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property

import casadi as ca
import numpy as np

from ...components.support.types import Array, Expr
from ..assembly.values import defaults
from ..reduction.codegen import ARGUMENTS, System
from ..symbolic.arrays import Ints, pick
from ..symbolic.collect_terms import collect_terms
from ..symbolic.functions import depends_on, symbols_of
from ..symbolic.linear_elimination import eliminate
from ..symbolic.newton import linear_solve, root_finder, row_weights
from ..symbolic.runge_kutta import runge_kutta
from .smooth_reversal import rounded

_FAST = 1e-6
"""The seconds that a step takes, for a limiter that sees its impulse of pressure."""


class ScaledDAE:
    """x' = f(x, z, u, du, p, t) and 0 = g(...) in SI, with g of order one.

    If `condensed`, z holds only the unknowns that no linear equations give.
    """

    def __init__(self, system: System, condensed: bool) -> None:
        self.system, self.flat = system, system.flat
        self._symbols = symbols = symbols_of(system.dynamics)
        self._all, kept = symbols[1], np.arange(len(system.z))
        rows = kept
        f, g = system.dynamics(*symbols)
        if condensed and len(kept):
            g = collect_terms(g)
            self._all, kept, rows = eliminate(g, symbols, self._typical(system.z)[0])
        self._rounded: Callable[[ca.Function], ca.Function] = lambda f: f
        self._kept = [symbols[0], pick(symbols[1], kept), *symbols[2:]]
        self.x, self.z = system.x, system.z[kept]
        self.nx, self.nz = len(self.x), len(self.z)
        self.x_nominal, self.z_nominal = (
            ca.DM(self._sizes(numbers)) for numbers in (self.x, self.z)
        )
        self.z_start = ca.DM(defaults(self.flat, self.z))
        f, g = ca.Function("both", symbols, [f, pick(g, rows)])(symbols[0], self._all, *symbols[2:])
        results = [ca.densify(f), ca.densify(g / ca.DM(self._residual_sizes(g)))]
        self.dynamics = ca.Function("dynamics", self._kept, ca.cse(results), ARGUMENTS, ["f", "g"])

    def _sizes(self, numbers: Ints) -> Array:
        return self.flat.nominal[numbers % self.flat.size]

    def _typical(self, z: Ints) -> list[list[Array]]:
        """Arguments with water flowing: at the default inputs, and at their nominal values."""
        flat = self.flat

        def flowing(numbers: Ints) -> Array:
            values = defaults(flat, numbers)
            return np.where(values == 0, 0.1 * self._sizes(numbers), values)

        given, nominal = defaults(flat, flat.inputs), self._sizes(flat.inputs)
        x, p = flowing(self.system.x), defaults(flat, flat.parameters)
        inputs = np.where(np.isnan(given), nominal, given), nominal
        return [[x, flowing(z), u, 0 * u, p, np.zeros(1)] for u in inputs]

    def _residual_sizes(self, g: Expr) -> Array:
        """The smaller of two estimates, since a valve that is shut by default inflates one."""
        if not self.nz:
            return np.empty(0)
        sizes = ca.diag(ca.vertcat(self.x_nominal, self.z_nominal))
        jacobian = ca.jacobian(g, ca.vertcat(*self._kept[:2])) @ sizes
        weights = ca.Function("weights", self._kept, [row_weights(jacobian)])
        found = np.fmax(*(weights(*at).full().ravel() for at in self._typical(self.z)))
        return np.asarray(1 / np.where(np.isfinite(found) & (found > 0), found, 1.0))

    def outputs(self, numbers: Ints) -> ca.Function:
        """(x, z, u, du, p, t) -> the slots with these numbers."""
        x, _, *rest = self._symbols
        y = self.system.outputs(numbers)(x, self._all, *rest)
        y = ca.cse(ca.densify(y))
        return self._rounded(ca.Function("outputs", self._kept, [y], ARGUMENTS, ["y"]))

    def smoothed(self, share: float, u_nominal: Array) -> ScaledDAE:
        """A copy in which carried heat changes direction over this share of each flow's size.

        A flow's size is how far the unknowns move it, and the inputs if they move by `u_nominal`.
        """
        sizes = share * ca.vertcat(self.x_nominal, self.z_nominal, u_nominal)

        def widths(flows: Expr) -> Array:
            reach = ca.fabs(ca.jacobian(flows, ca.vertcat(*self._kept[:3]))) @ sizes
            found = ca.Function("reach", self._kept, [reach])(*self._typical(self.z)[0])
            return np.asarray(np.nan_to_num(found.full(), posinf=0))

        twin = copy.copy(self)
        for built in "unknowns", "rate", "jump":
            vars(twin).pop(built, None)
        twin._rounded = lambda f: rounded(f, widths)
        twin.dynamics = twin._rounded(self.dynamics)
        return twin

    @cached_property
    def unknowns(self) -> ca.Function:
        """(x, u, du, p, t) -> z."""
        x, z, *rest = self._kept
        given = ca.Function("given", [x, *rest], [ca.vertcat(x, *rest)])
        if not self.nz:
            return ca.Function("unknowns", [x, *rest], [z])
        y = ca.SX.sym("y", self.nz)
        g = self.dynamics(x, y * self.z_nominal, *rest)[1]
        solve = root_finder(ca.Function("residual", [y, ca.vertcat(x, *rest)], [g]))
        arguments = given.mx_in()
        z = solve(self.z_start / self.z_nominal, ca.vertcat(*arguments)) * self.z_nominal
        return ca.Function("unknowns", arguments, [z])

    def with_algebraics_solved(self, f: ca.Function) -> ca.Function:
        """(x, u, du, p, t) -> the first result of `f`. It is in SX unless that needs z."""
        x, z, *rest = self._kept
        result = f(*self._kept) if f.n_out() == 1 else f(*self._kept)[0]
        if not (self.nz and depends_on(result, z)):
            return ca.Function("closed", [x, *rest], [result])
        x, *rest = self.unknowns.mx_in()
        first = ca.Function("first", self._kept, [result])
        return ca.Function("closed", [x, *rest], [first(x, self.unknowns(x, *rest), *rest)])

    @cached_property
    def rate(self) -> ca.Function:
        """(x, u, du, p, t) -> x'."""
        return self.with_algebraics_solved(self.dynamics)

    @cached_property
    def jump(self) -> ca.Function | None:
        """(x, u before, u after, p, t) -> x just after the inputs step; `None` if x never jumps.

        A step is the limit of a fast ramp, in which only the terms in du count.
        """
        x, z, u, du, p, t = self._kept
        f, g = self.dynamics(*self._kept)
        if not self.nx or not depends_on(ca.vertcat(f, g), du):
            return None
        change = ca.SX.sym("change", u.numel())
        parts = [ca.densify(ca.jtimes(e, du, change)) for e in (f, g)]
        parts += [ca.jacobian(e, z) @ ca.diag(self.z_nominal) for e in (f, g)]
        constant = not depends_on(ca.vertcat(*map(ca.vec, parts)), ca.vertcat(x, z, u, du))
        jacobian = ca.Function("slopes", [*self._kept, change], parts)
        x, before, after, p, t = arguments = symbols_of(self.unknowns)

        def direction(x: Expr, share: float) -> Expr:
            u, du = before + share * (after - before), (after - before) / _FAST
            z = self.z_start if constant else self.unknowns(x, u, du, p, t)
            f_du, g_du, f_z, g_z = jacobian(x, z, u, du, p, t, after - before)
            if not self.nz:
                return f_du
            weights = ca.diag(row_weights(g_z))
            return f_du - f_z @ linear_solve(weights @ g_z, weights @ g_du)

        if constant:
            return ca.Function("jump", arguments, [x + direction(x, 0)])
        steps = 8
        for k in range(steps):
            x = runge_kutta(direction, x, k / steps, 1 / steps)
        return ca.Function("jump", arguments, [x])
