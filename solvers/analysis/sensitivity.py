"""A run together with its derivatives with respect to the parameters.

The sensitivities S = dx/dp are carried beside the states, from sample to sample:

    x_next = F(x, p)        S_next = F_x S + F_p

F is the exported Radau step, so these are the exact derivatives of the numbers that it returns.
The first S is the derivative of the start, which may depend on a parameter too.
"""

from __future__ import annotations

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csgraph

from ...components import SolverError
from ...components.support.types import Array, Expr
from ...network.export.input_signals import ExportedInputs
from ...network.export.scaled_dae import collocation_dae
from ...network.export.stepper import Stepper
from ...network.initialization.consistent import ConsistentInitializer, Point
from ...network.initialization.inputs import InputSchedule
from ...network.overrides import Scenario
from ...network.steady.steady_point import steady_point
from ...network.symbolic.arrays import NO_INDICES, Ints
from ..integration.settling_run import settling_run
from ..integration.time_grid import TimeGrid
from ..steady import StartArgument, starting_point
from .linearize import total_jacobian

_DIFFERENCE = 1e-5
"""The relative step of a central difference: the cube root of the machine precision, about."""

_LONG_STEP, _LONG_STEPS = 1e8, 8
"""Implicit Euler steps in s, which bring the sensitivities to rest as `relax` does the states."""


class Sensitivity:
    """A scenario's `outputs` on a grid of times, for any values of its symbolic parameters.

    Inside, the derivatives are by the parameters over their nominal values.
    """

    def __init__(
        self,
        scenario: Scenario,
        outputs: list[str],
        grid: TimeGrid,
        start: StartArgument,
        rtol: float,
    ) -> None:
        formulation = scenario.formulation
        flat, variables = formulation.flat_dae, formulation.variables
        self._scenario, self._t_start, self._start = scenario, grid.start, start
        self._parameters = list(variables.parameters.values())
        self._nominal = flat.nominal[flat.parameters]
        self._initializer = ConsistentInitializer(formulation)
        self._schedule = InputSchedule.of(scenario)
        stepper = Stepper(collocation_dae(formulation), ExportedInputs(0, self._schedule))
        slots = np.array([variables.slot(name) for name in outputs], np.int64)
        self._advance, self._observe = self._functions(stepper, slots, rtol)

        breaks = stepper.inputs.breakpoints
        self._edges = _samples_and_breakpoints(grid, breaks)
        self._sample_rows = np.searchsorted(self._edges, grid.outputs)
        piece = np.searchsorted(breaks, self._edges + grid.time_tolerance, side="right")
        self._pieces = stepper.piece_table[:, piece]
        self._latest: tuple[bytes, tuple[Array, Array]] | None = None

    def __call__(self, p: Array) -> tuple[Array, Array]:
        """The outputs by (time, output), and their derivatives by (time, output, parameter)."""
        if self._latest is None or self._latest[0] != p.tobytes():
            self._latest = p.tobytes(), self._run(p)
        return self._latest[1]

    def _functions(self, stepper: Stepper, slots: Ints, rtol: float) -> list[ca.Function]:
        """One step, and the outputs. Both take the matrix (x, S), and give one of that kind."""
        dae, n = stepper.dae, len(self._nominal)
        x, p = ca.MX.sym("x", dae.nx), ca.MX.sym("p", n)
        before, after = (ca.MX.sym("piece", len(stepper.piece_table)) for _ in range(2))
        t, h = ca.MX.sym("t"), ca.MX.sym("h")
        x_and_S = ca.MX.sym("x_and_S", dae.nx, 1 + n)
        directions = ca.vertcat(x_and_S[:, 1:], np.diag(self._nominal))

        def with_derivatives(result: Expr, *others: Expr) -> ca.Function:
            derivatives = ca.jtimes(result, ca.vertcat(x, p), directions)
            arguments = [x_and_S, p, *others]
            f = ca.Function("both", [x, *arguments], [ca.densify(ca.horzcat(result, derivatives))])
            return ca.Function("tangent", arguments, [f(x_and_S[:, 0], *arguments)])

        c, x_next = ca.vertcat(p, before), x
        if dae.nx:
            at_end = stepper.radau(None, rtol)(x, c, t, h)
            x_next = stepper.after_step(at_end, c, ca.vertcat(p, after), t + h)
        y = dae.with_algebraics_solved(dae.outputs(slots))(x, *stepper.known(c, t))
        return [with_derivatives(x_next, before, after, t, h), with_derivatives(y, before, t)]

    def _run(self, p: Array) -> tuple[Array, Array]:
        edges, pieces, states = self._edges, self._pieces, [ca.DM(self._first(p))]
        for k, h in enumerate(np.diff(edges)):
            try:
                before, after = pieces[:, k], pieces[:, k + 1]
                states.append(self._advance(states[-1], p, before, after, edges[k], h))
            except RuntimeError as error:
                if "KeyboardInterrupt" in str(error):
                    raise KeyboardInterrupt from None
                raise SolverError(f"The run fails after t = {edges[k]:g} s.", edges[k]) from error
        y = np.array(
            [self._observe(states[k], p, pieces[:, k], edges[k]).full() for k in self._sample_rows]
        )
        if not np.isfinite(y).all():
            raise SolverError("The measured variables or their derivatives are not finite.")
        return y[:, :, 0], y[:, :, 1:] / self._nominal

    def _first(self, p: Array) -> Array:
        """The matrix (x, S) at the start."""
        is_steady = isinstance(self._start, str) and self._start == "steady"
        start = None if is_steady else self._start
        point = self._start_point(p, start, check=True)
        # A start is any Python function of the parameters, so it is differentiated by differences.
        # Most do not depend on them, and then these are exactly zero.
        S = np.empty((len(point.x), len(p)))
        for k, nominal in enumerate(self._nominal):
            step = np.zeros(len(p))
            step[k] = _DIFFERENCE * (abs(p[k]) or nominal)
            above, below = (self._start_point(q, start, check=False) for q in (p + step, p - step))
            S[:, k] = nominal * (above.x - below.x) / (2 * step[k])
        if is_steady and len(point.x):
            point, drifting = steady_point(self._initializer, point, settling_run)
            S = self._steady_sensitivities(point, drifting, S)
        return np.column_stack([point.x, S])

    def _start_point(self, p: Array, start: StartArgument, check: bool) -> Point:
        values = dict(zip(self._parameters, p.tolist(), strict=True))
        scenario = self._scenario.with_values(values, check)
        forcing = self._schedule.forcing_at(self._t_start, scenario.parameters)
        return starting_point(self._initializer, scenario, forcing, start)

    def _steady_sensitivities(self, point: Point, drifting: list[str], S: Array) -> Array:
        """Let S' = A S + B come to rest from `S`, which keeps what the model conserves."""
        numeric, flat = self._initializer.numeric, self._initializer.flat
        nx, x_nominal = numeric.nx, numeric.x_nominal[:, None]
        columns = {"x": np.arange(nx), "p": np.arange(len(self._nominal))}
        jacobian = (
            total_jacobian(self._initializer.formulation, point, NO_INDICES, columns) / x_nominal
        )
        A, B = jacobian[:, :nx] * x_nominal.T, jacobian[:, nx:] * self._nominal

        block = csgraph.connected_components(sparse.csr_matrix(A != 0), connection="strong")[1]
        is_pure_integrator = (np.bincount(block)[block] == 1) & (np.diag(A) == 0)
        frozen = is_pure_integrator | np.isin([flat.name(slot) for slot in numeric.x], drifting)
        A[frozen], B[frozen] = 0, 0

        factors, S = lu_factor(np.eye(nx) / _LONG_STEP - A), S / x_nominal
        for _ in range(_LONG_STEPS):
            S = lu_solve(factors, S / _LONG_STEP + B)
        return np.asarray(S * x_nominal)


def _samples_and_breakpoints(grid: TimeGrid, breakpoints: Array) -> Array:
    """The start, the output times, and the breakpoints between them that fall on none of those."""
    samples, tolerance = grid.outputs, grid.time_tolerance
    following = samples[
        np.searchsorted(samples + tolerance, breakpoints).clip(max=len(samples) - 1)
    ]
    is_between = (breakpoints > grid.start + tolerance) & (breakpoints < following - tolerance)
    return np.unique(np.r_[grid.start, samples, breakpoints[is_between]])
