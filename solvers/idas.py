"""One call of IDAS, from a consistent point across an interval without breakpoints."""

from __future__ import annotations

import contextlib
import io
from collections import Counter
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ..components.fields import ACCOUNTS
from ..components.signal import Array
from ..network.system import System
from .evaluate import evaluate_into
from .newton import row_sizes
from .scaled import scaled

FLOWS = [account for account in ACCOUNTS if account != "stored"]
"""The accounts that are powers, which a thermal run integrates."""

_COUNTS = {"nsteps": "steps", "nfevals": "evaluations", "nlinsetups": "jacobians"}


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
    """Builds the residuals and their Jacobian once; an integrator around them is then cheap."""

    def __init__(self, system: System) -> None:
        flat = system.flat
        self.scaled = s = scaled(system)
        self.limits = np.array(sorted(flat.limits), np.int64)
        weights, allowance = ca.SX.sym("weights", s.nz), ca.SX.sym("allowance", len(self.limits))
        self.quadratures = 1 + len(FLOWS) * flat.layout.netlist.thermal
        margins = system.outputs(self.limits)(*s.arguments)
        quad = [ca.sum1(ca.fmax(-margins - allowance, 0))]
        if flat.layout.netlist.thermal:
            powers = [np.array(flat.accounts[account], np.int64) for account in FLOWS]
            values = system.outputs(np.concatenate(powers))(*s.arguments)
            cuts = np.cumsum([0, *map(len, powers)]).tolist()
            quad += [ca.sum1(part) for part in ca.vertsplit(values, cuts)]
        self.integrates = len(self.limits) > 0 or self.quadratures > 1
        f, g = s.equations
        slopes, x = s.slopes, s.x
        if not s.nx:  # IDAS needs a state
            f, x = ca.SX(0), ca.SX.sym("idle")
            slopes = ca.diagcat(ca.SX(1, 1), slopes)
        self.nx = nx = x.numel()
        upper, lower = ca.vertsplit(slopes, [0, nx, nx + s.nz])
        lower = ca.mtimes(ca.diag(weights), lower) if s.nz else lower
        (fx, fz), (gx, gz) = (ca.horzsplit(part, [0, nx, nx + s.nz]) for part in (upper, lower))
        arguments = [s.s, x, s.z, ca.vertcat(s.P, weights, allowance), ca.SX(0, 1)]
        integrands = ca.densify(ca.vertcat(*quad)) if self.integrates else ca.SX(0, 1)

        def function(name: str, **results: Any) -> ca.Function:
            return ca.Function(name, arguments, [*results.values()], [*"txzpu"], [*results])

        self.functions = {
            "daeF": function("daeF", ode=f, alg=weights * g),
            "jacF": function("jacF", jac_ode_x=fx, jac_alg_x=gx, jac_ode_z=fz, jac_alg_z=gz),
            "quadF": function("quadF", quad=integrands),
        }
        self.oracle = function("dae", ode=f, alg=weights * g, quad=integrands, zero=ca.SX(0, 1))
        self.explicit_time = system.dynamics.sparsity_jac(5, 0).nnz() > 0
        self.explicit_time |= system.dynamics.sparsity_jac(5, 1).nnz() > 0
        units = flat.unit[np.r_[system.x, system.z] % flat.size]
        self._floor = np.where(units == "degC", 10.0, 1e-2)
        self._loose = np.r_[np.zeros(s.nx, bool), (system.z >= flat.size) | (units[s.nx :] == "Pa")]

    def _tolerances(self, rtol: float) -> list[float]:
        """Absolute tolerances for scaled unknowns.

        Pressures and accelerations are of index two, so rounding alone keeps them from converging
        in a short step. They converge with the states, and the outputs recompute them.
        """
        tolerances = rtol * self._floor
        tolerances[self.scaled.nx :] = np.maximum(tolerances[self.scaled.nx :], 1e-10)
        tolerances[self._loose] = 1e10
        return [1.0] * (self.nx - self.scaled.nx) + [*tolerances.tolist()]

    def __call__(
        self,
        x: Array,
        z: Array,
        P: Array,
        grid: Array,
        allowance: Array,
        rtol: float,
        options: dict[str, Any],
        counts: Counter[str],
    ) -> Leg:
        s = self.scaled
        x, z = x / s.x_size, z / s.z_size
        rates = s.both(0, x, z, P)[: s.nx]
        weights = 1 / row_sizes(s.jacobian.matrix(0, x, z, P, dense_up_to=40))[s.nx :]
        options = {
            "cache": self.functions,
            "reltol": rtol,
            "abstolv": self._tolerances(rtol),
            "calc_ic": False,
            "suppress_algebraic": True,
            "init_xdot": np.nan_to_num(rates).tolist() or [0.0],
            "max_num_steps": 20_000,
            "linear_solver": "qr",
            "linear_solver_options": {"eps": 0.0},
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
            **options,
        }
        integrator = ca.integrator("idas", "idas", self.oracle, 0.0, grid.tolist(), options)
        widths = self.nx, s.nz, self.quadratures * self.integrates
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
            failed_at = float(np.nan_to_num(stats.get("tcur", 0.0)))
        counts.update({name: stats.get(key, 0) for key, name in _COUNTS.items()}, restarts=1)
        reached = int(np.r_[np.isfinite(results[0]).all(axis=1), False].argmin())
        if reached < len(grid):
            failed_at = min(max(failed_at or 0.0, grid[reached - 1] * (reached > 0)), grid[reached])
        xs, zs, quad = (result[:reached] for result in results)
        if not self.integrates:
            quad = np.zeros((reached, 1))
        states = xs[:, : s.nx] * s.x_size
        return Leg(states, zs * s.z_size, quad[:, 0], quad[:, 1:], failed_at, interrupted)
