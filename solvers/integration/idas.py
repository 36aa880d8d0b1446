"""One call of IDAS, from a consistent point across an interval without breakpoints."""

from __future__ import annotations

import contextlib
import io
import re
from collections import Counter
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...components.support.types import Array
from ...network.initialization.inputs import Forcing
from ...network.numerics.buffered_function import evaluate_into
from ...network.numerics.newton import row_sizes
from ...network.numerics.scaled_system import cached
from ...network.reduction.codegen import System
from .idas_functions import IdasFunctions

_COUNTS = {"nsteps": "steps", "nfevals": "evaluations", "nlinsetups": "jacobians"}
_UNCHECKED = 1e30
_PIVOTING_UP_TO = 400
"""CSparse's LU pivots, which shut valves need. It has no ordering, so QR is faster when large."""

REMEDIES = 3

NOISE = 1e-11, 1e-8, 1e-6, 1e-5
"""A wide opening turns the rounding of pressures into flow. Repeated failures allow for more."""


class Settings(NamedTuple):
    rtol: float
    span: float
    """Of the whole run."""
    longest_step: float
    remedy: int = 0
    """0 in the usual run, and up to `REMEDIES` for ways to get past a failure."""
    noise: float = NOISE[0]
    """The share of its nominal size below which a watched flow is taken for rounding."""
    held: Any = False
    """Marks the states that are to stay as they are."""


class IntervalResult(NamedTuple):
    """A row for each time that was reached, in SI."""

    x: Array
    z: Array
    limit_violation: Array
    """Positive from when a limit was first passed at any step of the solver."""
    energy: Array
    failed_at: float | None
    interrupted: bool


def idas_for(system: System) -> Idas:
    return cached(system, "idas", lambda: Idas(system))


class Idas(IdasFunctions):
    """Builds the residuals and their Jacobian once; an integrator around them is then cheap."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        flat, nx = system.flat, self.scaled.nx
        self.explicit_time = any(
            contains >> 2 * t.size & 1
            for t in (group.template for group in flat.groups)
            for contains in t.contains[: t.count]
        )
        units = flat.unit[np.r_[system.x, system.z] % flat.size]
        self._share = np.where(units == "degC", 10.0, 1e-2)
        self._free = (system.z >= flat.size) | np.isin(units[nx:], ["m3/s", "Pa"])

    def _options(self, settings: Settings, gap: float) -> dict[str, Any]:
        s, (rtol, _, longest, remedy, noise, _) = self.scaled, settings
        x, z = np.split(rtol * self._share, [s.nx])
        # Pressures, accelerations and flows into stores can be of index two, so that rounding
        # alone keeps them from converging in a short step. They converge with the states, and
        # the outputs recompute them. Signals may be made from them, and so are checked loosely.
        z = np.where(self._free, _UNCHECKED, np.maximum(z, 1e-4 * (self._share[s.nx :] < 1)))
        # A valve can shut faster than time can be resolved, so remedies do not watch it.
        watched = [_UNCHECKED] * 2 if remedy else [max(1e-2 * rtol, noise), 0.03]
        drops = np.repeat(watched, (self.nz - s.nz) // 2)
        pivoting = (self.nx + self.nz <= _PIVOTING_UP_TO) != (remedy == 2)
        # Heat is conserved as far as Newton's iteration converges. Many cells average that out.
        converged = 0.01 if self.nx < 2000 else 0.05
        return {
            "cache": self.functions,
            "reltol": rtol / 10 if len(self.stores) else rtol,
            "abstolv": np.r_[x if s.nx else 1.0, z, drops].tolist(),
            "calc_ic": False,
            "suppress_algebraic": remedy > 0,
            "max_step_size": longest,
            "max_num_steps": 20_000 + int(min(2 * gap / longest, 1e9)),
            "linear_solver": "csparse" if pivoting else "qr",
            "linear_solver_options": {} if pivoting else {"eps": 0.0},
            "show_eval_warnings": False,
            "nonlin_conv_coeff": converged if self.accounts else 0.33,
            "quad_err_con": self.accounts > 0,
            "abstol": rtol / 1000,
        }

    def __call__(
        self,
        x: Array,
        z: Array,
        forcing: Forcing,
        grid: Array,
        allowance: Array | float,
        settings: Settings,
        counts: Counter[str],
    ) -> IntervalResult:
        s, P = self.scaled, forcing.packed()
        x, z = x / s.x_nominal, z / s.z_nominal
        active = np.ones(self.nx) - settings.held
        rates = np.nan_to_num(s.both(x, z, P)[: s.nx]) * active[: s.nx]
        sizes = row_sizes(s.jacobian.matrix(x, z, P, dense_up_to=40))[s.nx :]
        weights = np.r_[active, 1 / sizes, np.ones(self.nz - s.nz)]
        joules = self.joules(x, z, P, settings.span)
        z = np.r_[z, self.watched(x, z, P)]
        options = self._options(settings, np.diff(grid, prepend=0).max())
        options["init_xdot"] = rates.tolist() or [0.0]
        integrator = ca.integrator("idas", "idas", self.oracle, 0.0, grid.tolist(), options)
        widths = self.nx, self.nz, self.quadratures
        results = [np.full((len(grid), width), np.nan) for width in widths]
        known = [forcing.pieces.ravel(), forcing.parameters, [forcing.t], weights, 1 / joules]
        known.append(np.broadcast_to(allowance, len(self.limits)))
        arguments = x if s.nx else [0.0], z, np.concatenate(known)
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
        if s.nx and self.nz > s.nz and (self.explicit_time or forcing.pieces[2].any()):
            for x, z, t in zip(xs, zs, forcing.t + grid, strict=False):
                x[:], z[:] = np.split(self.reconciled(np.r_[x, z], forcing.at(t).packed()), [s.nx])
        if not self.integrates:
            quad = np.zeros((reached, 1))
        states, energy = xs[:, : s.nx] * s.x_nominal, quad[:, 1 : 1 + self.accounts] * joules
        return IntervalResult(
            states, zs[:, : s.nz] * s.z_nominal, quad[:, 0], energy, failed_at, interrupted
        )
