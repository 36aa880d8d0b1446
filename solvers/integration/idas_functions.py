"""The functions that IDAS calls: a system's own, wrapped with its signals and its watches."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ...components.language.signal import PIECE, piece_value
from ...components.support.types import Array, Expr
from ...network.assembly.nominal_values import NOMINAL_BY_UNIT
from ...network.numerics.buffered_function import BufferedFunction, evaluate
from ...network.numerics.newton import factorise
from ...network.numerics.scaled_system import runnable, scaled
from ...network.reduction.codegen import System
from ...network.symbolic.arrays import NONE, Ints, pick
from ..results.energy import POWER_ACCOUNTS

_EXPANDED_BELOW = 1500
"""Scalar operations are faster for few instructions, and vector operations for many."""


class IdasFunctions:
    """Functions of (t, x, z, p), where t counts from the origin of the inputs' pieces.

    p holds the pieces, the parameters, that origin, a weight for each equation and each account,
    and how far each limit may be passed.

    Each resistance adds two unknowns that only watch it. The first is its flow, so that the error
    test sees a leak, which decides the pressure behind a shut valve, next to a main's flow.

    The second is its pressure drop, in an equation multiplied by its conductance. IDAS reuses
    Jacobians, and one from when a valve was shut makes every correction tiny once it opens, which
    passes for convergence. This equation diverges then, so that IDAS takes a new Jacobian.
    """

    def __init__(self, system: System) -> None:
        flat, s = system.flat, scaled(system)
        self.scaled = s
        self.limits = np.array(sorted(flat.limits), np.int64)
        self.accounts = len(POWER_ACCOUNTS) * flat.variables.netlist.thermal
        self.stores = _stores(system) if self.accounts else NONE
        self.integrates = len(self.limits) > 0 or self.accounts > 0
        self.quadratures = (1 + self.accounts + len(self.stores)) * self.integrates
        watched, factors = _resistances(system)
        self.nx, self.nz = max(s.nx, 1), s.nz + watched.numel()  # IDAS needs a state
        self.watched = s.bind(watched)
        self.parts = {
            "both": s.both.function,
            "jacobian": s.jacobian.function,
            "watch": ca.Function("watch", s.symbols, [watched, factors]),
            "watch_slopes": ca.Function("slopes", s.symbols, [ca.jacobian(watched, s.y), factors]),
            "integrands": ca.Function("integrands", s.symbols, self._integrands(system)),
        }
        self._watched_slopes = BufferedFunction(self.parts["watch_slopes"])
        small = s.both.function.n_instructions() < _EXPANDED_BELOW
        self.oracle, self.functions = self._wrapped(self.parts, small)
        if system.compiled:  # the oracle stays, as compiled functions do not tell their sparsity
            parts = {name: runnable(system, f) for name, f in self.parts.items()}
            self.functions = self._wrapped(parts, False)[1]

    def reconciled(self, y: Array, P: Array) -> Array:
        """An interpolated row of IDAS's unknowns, moved within its error to meet the watched flows.

        A leak can be the difference between a state and a prescribed flow. Between two steps only
        the first is interpolated, and that small error would show as a large one in the pressure.
        """
        s, n = self.scaled, (self.nz - self.scaled.nz) // 2
        own, flows = y[: s.nx + s.nz], y[s.nx + s.nz :][:n]
        misfit = self.watched(own[: s.nx], own[s.nx :], P)[:n] - flows
        if not (np.abs(misfit) > 1e-5 * np.abs(flows) + 1e-13).any():
            return y
        jacobian = self._watched_slopes.matrix(own[: s.nx], own[s.nx :], P)[:n]
        give = sparse.diags((np.abs(own) + 1e-2) ** 2) @ jacobian.T
        solve = factorise((jacobian @ give + sparse.diags((np.abs(flows) + 1e-6) ** 2)).tocsc())
        return y if solve is None else np.r_[own - give @ solve(misfit), y[len(own) :]]

    def powers(self, x: Array, z: Array, P: Array) -> Array:
        """The sum of each of `POWER_ACCOUNTS` at scaled unknowns; nothing without heat."""
        return evaluate(self.parts["integrands"], x, z, P)[1][: self.accounts]

    def joules(self, x: Array, z: Array, P: Array, span: float) -> Array:
        """A unit for each account, so that its absolute tolerance suits the heat of the whole run.

        Pumping is left out of the error test, since it holds pressures, which are outside it too.
        """
        if not self.accounts:
            return np.empty(0)
        heat = np.array(POWER_ACCOUNTS) != "pumped"
        power = np.nan_to_num(np.abs(self.powers(x, z, P)[heat]), posinf=0).max()
        return np.where(heat, 10 * (power + 1e3) * span, 1e30)

    def _integrands(self, system: System) -> list[Expr]:
        """The margins of the limits; the sum of each account, and the rates of the `stores`."""
        arguments, sums = self.scaled.arguments, [ca.SX(0, 1)]
        if self.accounts:
            powers = [
                np.array(system.flat.accounts[account], np.int64) for account in POWER_ACCOUNTS
            ]
            values = system.outputs(np.concatenate(powers))(*arguments)
            cuts = np.cumsum([0, *map(len, powers)]).tolist()
            sums += [ca.sum1(part) for part in ca.vertsplit(values, cuts)]
            sums.append(pick(self.scaled.equations[0], self.stores))
        return [system.outputs(self.limits)(*arguments), ca.densify(ca.vertcat(*sums))]

    def _wrapped(
        self, parts: dict[str, ca.Function], expand: bool
    ) -> tuple[ca.Function, dict[str, ca.Function]]:
        """The DAE for `casadi.integrator`, and the functions that it would derive from that."""
        s, flat = self.scaled, self.scaled.system.flat
        sizes = [len(flat.inputs)] * len(PIECE) + [len(flat.parameters), 1]
        cuts = np.cumsum([0, *sizes, self.nx, self.nz, self.accounts, len(self.limits)]).tolist()
        shapes = zip("txzpu", (1, self.nx, self.nz, cuts[-1], 0), strict=True)
        t, x, z, p, _ = arguments = [ca.MX.sym(name, size) for name, size in shapes]
        *pieces, parameters, origin, active, weights, per_joule, allowance = ca.vertsplit(p, cuts)
        own, w = ca.vertsplit(z, [0, s.nz, self.nz])
        known = ca.vertcat(*piece_value(pieces, t), parameters, origin + t)
        given = x if s.nx else ca.MX(0, 1), own, known
        rows = [0, s.nx, s.nx + s.nz]

        f, g = ca.vertsplit(parts["both"](*given), rows)
        jacobian, scale = parts["jacobian"](*given), weights
        if n := w.numel():
            watched, factors = parts["watch"](*given)
            g = ca.vertcat(g, factors * (watched - w))
            below, factors = parts["watch_slopes"](*given)
            jacobian = ca.blockcat([[jacobian, ca.MX(rows[-1], n)], [below, -ca.MX.eye(n)]])
            scale = weights * ca.vertcat(ca.DM.ones(s.nz), factors)
        if not s.nx:
            f, jacobian = ca.MX(0), ca.diagcat(ca.MX(1, 1), jacobian)
        f, g = ca.densify(active * f), ca.densify(weights * g)
        (fx, fz), (gx, gz) = _blocks(jacobian, self.nx, ca.vertcat(active, scale))
        margins, powers = parts["integrands"](*given)
        powers *= ca.vertcat(per_joule, ca.DM.ones(len(self.stores)))
        quad = ca.densify(ca.vertcat(ca.sum1(ca.fmax(-margins - allowance, 0)), powers))
        quad = quad if self.integrates else ca.MX(0, 1)

        def function(name: str, **results: Any) -> ca.Function:
            f = ca.Function(name, arguments, [*results.values()], [*"txzpu"], [*results])
            return f.expand() if expand else f

        return function("dae", ode=f, alg=g, quad=quad, zero=ca.MX(0, 1)), {
            "daeF": function("daeF", ode=f, alg=g),
            "jacF": function("jacF", jac_ode_x=fx, jac_alg_x=gx, jac_ode_z=fz, jac_alg_z=gz),
            "quadF": function("quadF", quad=quad),
        }


def _blocks(matrix: Expr, n: int, scale: Expr) -> list[list[Expr]]:
    """The four blocks about row and column `n`, with each row multiplied by its `scale`."""
    cuts, pattern = [0, n, matrix.size1()], matrix.sparsity()
    if matrix.nnz():
        matrix = matrix * ca.sparsity_cast(ca.vec(scale[pattern.row()]), pattern)
    return [ca.horzsplit(part, cuts) for part in ca.vertsplit(matrix, cuts)]


def _stores(system: System) -> Ints:
    """The states in which the stored heat is not linear, such as a tank's volume and temperature.

    BDF conserves linear sums exactly, but these only as well as it integrates them. IDAS's test is
    on the mean error of all states, in which one tank is lost among the pipes' cells. Quadratures
    are tested apart, so each of these states is integrated once more as one.
    """
    s = scaled(system)
    return np.flatnonzero(ca.which_depends(s.stored_heat(), s.x, 2, False) if s.nx else [])


def _resistances(system: System) -> tuple[Expr, Expr]:
    """What to watch of each resistance that the unknowns act on, and its equation's factor."""
    slots, s = system.flat.graph.resistances, scaled(system)
    values = ca.vertcat(system.outputs(slots[slots >= 0])(*s.arguments), 0)
    places = np.where(
        slots >= 0, np.cumsum(slots >= 0).reshape(slots.shape) - 1, values.numel() - 1
    )
    flow, ahead, behind = (pick(values, row) for row in places)
    flow, drop = (
        flow / ca.DM(system.flat.nominal[slots[0]]),
        (ahead - behind) / NOMINAL_BY_UNIT["Pa"],
    )
    conductance = ca.sqrt((flow**2 + 1e-18) / (drop**2 + 1e-6))
    moving = ca.which_depends(flow + drop, s.y, 1, True) if len(system.nominal) else []
    flow, drop, conductance = (pick(a, np.flatnonzero(moving)) for a in (flow, drop, conductance))
    return ca.vertcat(flow, drop), ca.vertcat(ca.SX.ones(flow.numel()), conductance)
