"""The functions that IDAS evaluates: a system's own, with its signals and some additions.

    x' = f(x, z, t)                              the scaled system
    0  = g(x, z, t)
    0  = flow(x, z, t) - w1                      two unknowns that watch each resistance
    0  = conductance (drop(x, z, t) - w2)
    q' = (limit violation, powers, store rates)  quadratures

`watched_resistances.py` says why. w1 lets the error test see a leak. The equation of w2 diverges
with a Jacobian from when a valve was shut, so that IDAS takes a new one.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ...components.language.signal import PIECE, piece_value
from ...components.support.types import Array, Expr
from ...network.initialization.inputs import Forcing
from ...network.numerics.lu import factorise
from ...network.numerics.numeric_function import NumericFunction, Readout
from ...network.numerics.numeric_system import NumericSystem
from ...network.symbolic.arrays import NO_INDICES, Mask
from ..events.firing import condition_slots
from ..events.rise_callback import RiseCallback
from ..results.energy import (
    INTEGRALS,
    POWER_ACCOUNTS,
    account_totals,
    gross_power,
    nonlinear_stores,
)
from .feedback_loops import FeedbackLoops, JacobianGuard
from .watched_resistances import WatchedResistances

UNCHECKED = 1e30
"""A tolerance, or a unit, that takes a value out of the error test."""

_EXPANDED_BELOW = 1500
"""Scalar operations are faster for fewer instructions than this, and vector operations for more."""

_LEAST_POWER, _ENERGY_HEADROOM = 1e3, 10
"""An account's unit is this many times the heat of the run, at 1 kW more than its first power."""

_RECONCILED_RTOL, _RECONCILED_ATOL = 1e-5, 1e-13
"""A row is left alone if its flows agree with the watched ones to this."""

_UNKNOWN_ERROR_FLOOR, _FLOW_ERROR_FLOOR = 1e-2, 1e-6
"""The error of an interpolated value is taken as proportional to its size plus this."""


class IdasFunctions:
    """Functions of (t, x, z, p), where t counts from the origin of the inputs' pieces.

    `nx`, `nz` and `quadratures` are the lengths that IDAS sees, with the additions. The states
    that `frozen` marks stay as they are.
    """

    def __init__(
        self,
        numeric: NumericSystem,
        watched: WatchedResistances,
        loops: FeedbackLoops | None,
        frozen: Mask,
    ) -> None:
        self.numeric, self.frozen, flat = numeric, frozen, numeric.flat
        self.limits = flat.limit_slots
        """The slots of the limits' margins."""
        self.accounts = len(INTEGRALS) if flat.has_heat else 0
        self.stores = nonlinear_stores(numeric) if self.accounts else NO_INDICES
        """BDF conserves their heat only as well as it integrates them. IDAS's test is on the mean
        error of all states, in which one tank is lost among the pipes' cells. Quadratures are
        tested apart, so each of these states is integrated once more as one."""
        self.rises = RiseCallback(2 * len(flat.switches)) if flat.switches else None
        has_quadratures = len(self.limits) > 0 or self.accounts > 0 or self.rises is not None
        self.quadratures = 1 + self.accounts + len(self.stores) if has_quadratures else 0

        self.watched, self.watches = watched, watched.count
        self.nx = max(numeric.nx, 1)  # IDAS needs a state, so a model without one gets an idle one
        self.nz = numeric.nz + 2 * self.watches

        self.loops, self.guard = loops, None if loops is None else JacobianGuard(loops)
        self._totals = numeric.evaluator.values(self._totals_and_rates())
        self._kept_alive: list[ca.Function] = []
        self.dae, self.derived_functions = self._assembled()

    def parameters(
        self,
        forcing: Forcing,
        residual_weights: Array,
        energy_units: Array,
        allowance: Array | float,
        orientation: Array,
    ) -> Array:
        """The argument p. `allowance` is how far each limit may be passed.

        `orientation` is the one that feedback loops are to keep, with zeros for any.
        """
        given = forcing.pieces.ravel(), forcing.parameters, [forcing.t], orientation
        weights = residual_weights, np.ones(2 * self.watches), 1 / energy_units
        return np.concatenate([*given, *weights, np.full(len(self.limits), allowance)])

    def powers(self, x: Array, z: Array, known: Array) -> Array:
        """The rate of each of the `INTEGRALS` in W, at a scaled x and z; nothing without heat."""
        if not self.accounts:
            return np.empty(0)
        totals = self._totals(x, z, known)[: len(POWER_ACCOUNTS)]
        return np.array([*totals, gross_power(totals)])

    def energy_units(self, x: Array, z: Array, known: Array, span: float) -> Array:
        """A unit in J for each account, so that its tolerance suits the heat of the whole run.

        Pumping is left out of the error test, since it contains pressures, which are outside too.
        So is the heat that moved, which has corners and serves only as a scale.
        """
        if not self.accounts:
            return np.empty(0)
        is_heat = ~np.isin(INTEGRALS, ["pumped", "moved"])
        power = np.nan_to_num(np.abs(self.powers(x, z, known)[is_heat]), posinf=0).max()
        return np.where(is_heat, _ENERGY_HEADROOM * (power + _LEAST_POWER) * span, UNCHECKED)

    def reconcile(self, x: Array, z_and_w: Array, known: Array) -> None:
        """Move interpolated rows of IDAS, in place and within their error, to meet their own w1.

        A leak can be the difference between a state and a prescribed flow. Between two steps only
        the first is interpolated, and that small error would show as a large one in the pressure.
        The correction is the weighted least-squares estimate, as in data reconciliation.
        """
        nz, n = self.numeric.nz, self.watches
        z, flows = z_and_w[:, :nz], z_and_w[:, nz : nz + n]
        misfits = self.watched.values.for_rows(x, z, known)[:, :n] - flows
        is_off = np.abs(misfits) > _RECONCILED_RTOL * np.abs(flows) + _RECONCILED_ATOL
        for k in np.flatnonzero(is_off.any(axis=1)):
            self._reconcile_row(x[k], z[k], known[k], flows[k], misfits[k])

    def _reconcile_row(self, x: Array, z: Array, known: Array, flows: Array, misfit: Array) -> None:
        jacobian = self.watched.jacobian.matrix(x, z, known)[: self.watches]
        variance = sparse.diags((np.abs(np.r_[x, z]) + _UNKNOWN_ERROR_FLOOR) ** 2)
        flow_variance = sparse.diags((np.abs(flows) + _FLOW_ERROR_FLOOR) ** 2)
        covariance = variance @ jacobian.T
        solve = factorise((jacobian @ covariance + flow_variance).tocsc())
        if solve is not None:
            x_correction, z_correction = self.numeric.split(covariance @ solve(misfit))
            x -= x_correction
            z -= z_correction

    def _totals_and_rates(self) -> Readout:
        """The sum of each of the `POWER_ACCOUNTS`, and then the scaled rates of the `stores`."""
        numeric = self.numeric
        if not self.accounts:
            return Readout(NO_INDICES)
        totals, rates = account_totals(numeric.flat), numeric.flat.rate_of(numeric.x[self.stores])
        scale = sparse.diags(1 / numeric.x_nominal[self.stores], shape=(len(rates), len(rates)))
        weights = sparse.block_diag([totals.weights, scale])
        return Readout(np.r_[totals.numbers, rates], weights=weights)

    def _in_casadi(
        self, f: NumericFunction, jacobian: NumericFunction | None = None
    ) -> ca.Function:
        """CasADi does not keep a function alive that calls back into Python, so this does."""
        self._kept_alive.append(f.as_casadi(None if jacobian is None else jacobian.pattern))
        return self._kept_alive[-1]

    def _assembled(self) -> tuple[ca.Function, dict[str, ca.Function]]:
        """The DAE for `casadi.integrator`, and the functions that IDAS calls."""
        numeric, flat = self.numeric, self.numeric.flat
        signs = 0 if self.loops is None else self.loops.parts
        given = [len(flat.inputs)] * len(PIECE) + [len(flat.parameters), 1, signs]
        cuts = np.cumsum([0, *given, self.nz, self.accounts, len(self.limits)]).tolist()
        lengths = {"t": 1, "x": self.nx, "z": self.nz, "p": cuts[-1], "u": 0}
        t, x, z_and_w, p, _ = arguments = [ca.MX.sym(*pair) for pair in lengths.items()]
        *of_forcing, orientation, weights, per_unit, allowance = ca.vertsplit(p, cuts)
        *pieces, parameters, origin = of_forcing
        z, w = ca.vertsplit(z_and_w, [0, numeric.nz, self.nz])
        known = ca.vertcat(*piece_value(pieces, t), parameters, origin + t)
        point = x if numeric.nx else ca.MX(0, 1), z, known

        ny = numeric.nx + numeric.nz
        equations = self._in_casadi(numeric.rates_and_residuals, numeric.jacobian)
        f, g = ca.vertsplit(equations(*point), [0, numeric.nx, ny])
        jacobian, row_factors = self._in_casadi(numeric.jacobian)(*point), weights
        if self.guard is not None:
            jacobian *= self.guard(ca.vec(jacobian.nz[:]), orientation, t)
        if self.watches:
            watched = self._in_casadi(self.watched.values, self.watched.jacobian)(*point)
            factors = ca.vertcat(ca.DM.ones(self.watches), self.watched.conductances(watched))
            g = ca.vertcat(g, factors * (watched - w))
            # The derivative of the factors is left out: it multiplies a residual that is near zero.
            watch_rows = self._in_casadi(self.watched.jacobian)(*point)
            n = w.numel()
            jacobian = ca.blockcat([[jacobian, ca.MX(ny, n)], [watch_rows, -ca.MX.eye(n)]])
            row_factors = weights * ca.vertcat(ca.DM.ones(numeric.nz), factors)
        if not numeric.nx:
            f, jacobian = ca.MX(0), ca.diagcat(ca.MX(1, 1), jacobian)
        (f_x, f_z), (g_x, g_z) = _blocks(jacobian, self.nx, row_factors)
        if self.frozen.any():
            f, f_x, f_z = (ca.diag(ca.DM(1.0 - self.frozen)) @ rows for rows in (f, f_x, f_z))
        f, g = ca.densify(f), ca.densify(weights * g)

        quad = ca.MX(0, 1)
        if self.quadratures:
            margins = self._in_casadi(numeric.margins)(*point) if len(self.limits) else quad
            quad = ca.sum1(ca.fmax(-margins - allowance, 0))
        if self.accounts:
            *totals, store_rates = ca.vertsplit(
                self._in_casadi(self._totals)(*point),
                [*range(len(POWER_ACCOUNTS) + 1), len(POWER_ACCOUNTS) + len(self.stores)],
            )
            powers = ca.vertcat(*totals, gross_power(totals))
            quad = ca.vertcat(quad, powers * per_unit, store_rates)
        quad = ca.densify(quad)
        expand = not numeric.is_compiled and equations.n_instructions() < _EXPANDED_BELOW

        def function(name: str, calls_python: bool = False, **results: Any) -> ca.Function:
            f = ca.Function(name, arguments, list(results.values()), list(lengths), list(results))
            return f.expand() if expand and not calls_python else f

        watched_quad, has_events = quad, self.rises is not None
        if self.rises is not None:
            conditions = self._in_casadi(numeric.outputs(condition_slots(flat)))(*point)
            shown = ca.densify(ca.vertcat(origin + t, conditions))
            watched_quad, shown = function("step", quad=quad, shown=shown)(*arguments)
            watched_quad += self.rises(shown)

        blocks = {"jac_ode_x": f_x, "jac_alg_x": g_x, "jac_ode_z": f_z, "jac_alg_z": g_z}
        # These names are those under which CasADi's IDAS interface looks in its cache.
        derived = {
            "daeF": function("daeF", ode=f, alg=g),
            "jacF": function("jacF", self.guard is not None, **blocks),
            "quadF": function("quadF", has_events, quad=watched_quad),
        }
        return function("dae", ode=f, alg=g, quad=quad, zero=ca.MX(0, 1)), derived


def _blocks(matrix: Expr, n: int, row_factors: Expr) -> list[list[Expr]]:
    """The four blocks about row and column `n`. Each of the lower rows gets its factor."""
    # To split a sparse MX by rows would transpose it twice in each evaluation.
    pattern, entries = matrix.sparsity(), ca.vec(matrix.nz[:])
    rows, halves = np.array(pattern.row(), np.int64), [[*range(n)], [*range(n, matrix.size1())]]

    def block(of_rows: list[int], of_columns: list[int]) -> Expr:
        part, positions = pattern.sub(of_rows, of_columns)
        if not positions:
            return ca.MX(part)
        values = ca.vec(entries[positions])
        if of_rows is halves[1]:
            values *= ca.vec(row_factors[(rows[positions] - n).tolist()])
        return ca.sparsity_cast(values, part)

    return [[block(of_rows, of_columns) for of_columns in halves] for of_rows in halves]
