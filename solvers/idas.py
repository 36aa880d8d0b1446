"""One call of IDAS, from a consistent point across an interval without breakpoints."""

from __future__ import annotations

import contextlib
import io
import re
from collections import Counter
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..components.fields import ACCOUNTS
from ..components.signal import Array, Expr
from ..network.scales import BY_UNIT
from ..network.system import System, pick
from .evaluate import evaluate_into
from .newton import row_sizes
from .scaled import scaled

FLOWS = [account for account in ACCOUNTS if account != "stored"]
"""The accounts that are powers, which a thermal run integrates."""

_COUNTS = {"nsteps": "steps", "nfevals": "evaluations", "nlinsetups": "jacobians"}


_UNCHECKED = 1e30
_PIVOTING_UP_TO = 400
"""CSparse's LU pivots, which shut valves need. It has no ordering, so QR is faster when large."""

REMEDIES = 3


class Settings(NamedTuple):
    rtol: float
    longest_step: float
    remedy: int
    """0 in the usual run, and up to `REMEDIES` for ways to get past a failure."""


class Leg(NamedTuple):
    """A row for each time that was reached, in SI."""

    x: Array
    z: Array
    trespass: Array
    """Positive from when a limit was first passed at any step of the solver."""
    energy: Array
    failed_at: float | None
    interrupted: bool


class Idas:
    """Builds the residuals and their Jacobian once; an integrator around them is then cheap.

    Each resistance adds two unknowns that only watch it. The first is its flow, so that the error
    test sees a leak, which decides the pressure behind a shut valve, next to a main's flow.

    The second is its pressure drop, in an equation multiplied by its conductance. IDAS reuses
    Jacobians, and one from when a valve was shut makes every correction tiny once it opens, which
    passes for convergence. This equation diverges then, so that IDAS takes a new Jacobian.
    """

    def __init__(self, system: System) -> None:
        flat = system.flat
        self.scaled = s = scaled(system)
        self.limits = np.array(sorted(flat.limits), np.int64)
        self.quadratures = 1 + len(FLOWS) * flat.layout.netlist.thermal
        self.integrates = len(self.limits) > 0 or self.quadratures > 1
        drops, conductances = _resistances(system, s.arguments)
        w = ca.SX.sym("drop", drops.numel())
        self.nx, self.nz = max(s.nx, 1), s.nz + w.numel()
        self.drops = s.bind(drops)
        weights, allowance = ca.SX.sym("weights", self.nz), ca.SX.sym("allow", len(self.limits))
        f, g, x = s.equations[0], ca.vertcat(s.equations[1], conductances * (drops - w)), s.x
        slopes = ca.blockcat(
            [
                [s.slopes, ca.SX(s.nx + s.nz, w.numel())],
                [ca.jacobian(drops, s.y), -ca.SX.eye(w.numel())],
            ]
        )
        if not s.nx:  # IDAS needs a state
            f, x = ca.SX(0), ca.SX.sym("idle")
            slopes = ca.diagcat(ca.SX(1, 1), slopes)
        cuts = [0, self.nx, self.nx + self.nz]
        upper, lower = ca.vertsplit(slopes, cuts)
        lower = (
            ca.mtimes(ca.diag(weights * ca.vertcat(ca.DM.ones(s.nz), conductances)), lower)
            if self.nz
            else lower
        )
        (fx, fz), (gx, gz) = (ca.horzsplit(part, cuts) for part in (upper, lower))
        arguments = [s.s, x, ca.vertcat(s.z, w), ca.vertcat(s.P, weights, allowance), ca.SX(0, 1)]
        integrands = self._integrands(system, allowance) if self.integrates else ca.SX(0, 1)

        def function(name: str, **results: Any) -> ca.Function:
            return ca.Function(name, arguments, [*results.values()], [*"txzpu"], [*results])

        self.functions = {
            "daeF": function("daeF", ode=f, alg=weights * g),
            "jacF": function("jacF", jac_ode_x=fx, jac_alg_x=gx, jac_ode_z=fz, jac_alg_z=gz),
            "quadF": function("quadF", quad=integrands),
        }
        self.oracle = function("dae", ode=f, alg=weights * g, quad=integrands, zero=ca.SX(0, 1))
        self.explicit_time = any(system.dynamics.sparsity_jac(5, k).nnz() for k in (0, 1))
        units = flat.unit[np.r_[system.x, system.z] % flat.size]
        self._share = np.where(units == "degC", 10.0, 1e-2)
        self._free = (system.z >= flat.size) | np.isin(units[s.nx :], ["m3/s", "Pa"])

    def _integrands(self, system: System, allowance: Expr) -> Expr:
        margins = system.outputs(self.limits)(*self.scaled.arguments)
        integrands = [ca.sum1(ca.fmax(-margins - allowance, 0))]
        if self.quadratures > 1:
            powers = [np.array(system.flat.accounts[account], np.int64) for account in FLOWS]
            values = system.outputs(np.concatenate(powers))(*self.scaled.arguments)
            cuts = np.cumsum([0, *map(len, powers)]).tolist()
            integrands += [ca.sum1(part) for part in ca.vertsplit(values, cuts)]
        return ca.densify(ca.vertcat(*integrands))

    def _options(self, settings: Settings, duration: float) -> dict[str, Any]:
        s, (rtol, longest, remedy) = self.scaled, settings
        x, z = np.split(rtol * self._share, [s.nx])
        # Pressures, accelerations and flows into stores can be of index two, so that rounding
        # alone keeps them from converging in a short step. They converge with the states, and
        # the outputs recompute them. Signals may be made from them, and so are checked loosely.
        z = np.where(self._free, _UNCHECKED, np.maximum(z, 1e-4 * (self._share[s.nx :] < 1)))
        # A valve can shut faster than time can be resolved, so remedies do not watch it.
        watched = [_UNCHECKED] * 2 if remedy else [max(1e-2 * rtol, 1e-11), 0.03]
        drops = np.repeat(watched, (self.nz - s.nz) // 2)
        pivoting = (self.nx + self.nz <= _PIVOTING_UP_TO) != (remedy == 2)
        return {
            "cache": self.functions,
            "reltol": rtol,
            "abstolv": np.r_[x if s.nx else 1.0, z, drops].tolist(),
            "calc_ic": False,
            "suppress_algebraic": remedy > 0,
            "max_step_size": longest,
            "max_num_steps": 20_000,
            "linear_solver": "csparse" if pivoting else "qr",
            "linear_solver_options": {} if pivoting else {"eps": 0.0},
            "show_eval_warnings": False,
        }

    def __call__(
        self,
        x: Array,
        z: Array,
        P: Array,
        grid: Array,
        allowance: Array,
        settings: Settings,
        counts: Counter[str],
    ) -> Leg:
        s = self.scaled
        x, z = x / s.x_size, z / s.z_size
        rates = np.nan_to_num(s.both(0, x, z, P)[: s.nx])
        sizes = row_sizes(s.jacobian.matrix(0, x, z, P, dense_up_to=40))[s.nx :]
        weights = np.r_[1 / sizes, np.ones(self.nz - s.nz)]
        z = np.r_[z, self.drops(0, x, z, P)]
        options = {"init_xdot": rates.tolist() or [0.0], **self._options(settings, grid[-1])}
        integrator = ca.integrator("idas", "idas", self.oracle, 0.0, grid.tolist(), options)
        widths = self.nx, self.nz, self.quadratures * self.integrates
        results = [np.full((len(grid), width), np.nan) for width in widths]
        arguments = x if s.nx else [0.0], z, np.r_[P, weights, allowance]
        failed_at, interrupted = None, False
        noise = io.StringIO()
        try:
            with contextlib.redirect_stderr(noise):
                stats = evaluate_into(integrator, arguments, results).stats()
        except (KeyboardInterrupt, SystemError):
            stats, interrupted = {}, True
        except RuntimeError as error:
            stats = getattr(error, "stats", {})
            interrupted = "KeyboardInterrupt" in f"{error}{noise.getvalue()}"
            reported = re.findall(r"At t = ([-+.\de]+\d|\d)", noise.getvalue())
            failed_at = float(reported[-1]) if reported else 0.0
        counts.update({name: stats.get(key, 0) for key, name in _COUNTS.items()}, restarts=1)
        reached = int(np.r_[np.isfinite(results[0]).all(axis=1), False].argmin())
        if reached < len(grid):
            failed_at = min(max(failed_at or 0.0, grid[reached - 1] * (reached > 0)), grid[reached])
        xs, zs, quad = (result[:reached] for result in results)
        if not self.integrates:
            quad = np.zeros((reached, 1))
        states = xs[:, : s.nx] * s.x_size
        return Leg(
            states, zs[:, : s.nz] * s.z_size, quad[:, 0], quad[:, 1:], failed_at, interrupted
        )


def _resistances(system: System, arguments: list[Expr]) -> tuple[Expr, Expr]:
    """What to watch of each resistance that the unknowns act on, and its equation's factor."""
    slots = system.flat.graph.resistances
    values = ca.vertcat(system.outputs(slots[slots >= 0])(*arguments), 0)
    places = np.where(
        slots >= 0, np.cumsum(slots >= 0).reshape(slots.shape) - 1, values.numel() - 1
    )
    flow, ahead, behind = (pick(values, row) for row in places)
    flow, drop = flow / ca.DM(system.flat.nominal[slots[0]]), (ahead - behind) / BY_UNIT["Pa"]
    conductance = ca.sqrt((flow**2 + 1e-18) / (drop**2 + 1e-6))
    moving = ca.which_depends(flow + drop, scaled(system).y, 1, True) if len(system.nominal) else []
    flow, drop, conductance = (pick(a, np.flatnonzero(moving)) for a in (flow, drop, conductance))
    return ca.vertcat(flow, drop), ca.vertcat(ca.SX.ones(flow.numel()), conductance)
