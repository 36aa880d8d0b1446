"""Consistent points: those that satisfy the algebraic equations and the constraints.

Given the states x, the unknowns z follow from 0 = g(x, z) by Newton's method. States that a
constraint ties to each other or to an input, as Kirchhoff's current law does, are brought onto
that constraint by a jump; see `state_jump.py`.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ...components import SolverError
from ...components.support.messages import format_time, listing
from ...components.support.types import Array
from ..cache import cached
from ..formulation import Formulation
from ..numerics.buffered_function import BufferedFunction, evaluate
from ..numerics.newton import DENSE_LU_UP_TO, Newton, factorise, row_norms
from ..numerics.numeric_system import numeric_system
from ..reduction.diagnostics import owners
from ..symbolic.arrays import Ints
from .inputs import Forcing
from .state_jump import impulse_response, linear_jump

NEGLIGIBLE = 1e-12
"""A scaled violation, or a scaled step of an input, below this is rounding error."""

_MAX_JUMPS = 30
"""One linear jump meets linear constraints. Nonlinear ones converge as in Newton's method."""

_EQUATIONS_NAMED = 3
"""How many of the worst equations an error message points to."""


class Point(NamedTuple):
    """The states and the unknowns of a model's index-1 system in SI units, under a forcing."""

    x: Array
    z: Array
    forcing: Forcing

    def arguments(self) -> list[Array]:
        """(x, z, u, du, p, t), as the system's functions take them."""
        forcing = self.forcing
        return [self.x, self.z, *forcing.inputs(), forcing.parameters, np.array([forcing.t])]


class ConsistentInitializer:
    """Makes points of one model consistent. It keeps Newton's factors from call to call."""

    def __init__(self, formulation: Formulation) -> None:
        self.formulation, self.flat = formulation, formulation.flat_dae
        self.system = formulation.index1_system
        self.numeric = numeric_system(formulation, self.system)
        self._newton = Newton()
        self._constrained = formulation.constraints.x
        self.tied_states = np.intersect1d(self._constrained, formulation.state_slots)
        """The slots of the states that appear in a constraint. In an ODE, some are not in x."""

    def values(self, point: Point, numbers: Ints) -> Array:
        """Any slots, or rates of slots, at a point."""
        return evaluate(self.system.outputs(numbers), *point.arguments())[0]

    def scaled_arguments(self, point: Point) -> tuple[Array, Array, Array]:
        """The point as the functions of `numeric` take it."""
        x, z = self.numeric.scaled(point.x, point.z)
        return x, z, point.forcing.known()

    def solve_algebraic(self, point: Point) -> Point:
        """The point with its z solved for. The z that it has is the first guess."""
        numeric = self.numeric
        if not numeric.nz:
            return point
        x, z, known = self.scaled_arguments(point)
        guess = np.nan_to_num(z, nan=0.0, posinf=0.0, neginf=0.0)
        root = self._newton.find_root(
            lambda z: numeric.residuals(x, z, known),
            lambda z: numeric.residual_jacobian(x, z, known, DENSE_LU_UP_TO),
            guess,
        )
        if root is None:
            raise self._no_solution(x, guess, point.forcing)
        return point._replace(z=root * numeric.z_nominal)

    def after_step(self, point: Point, forcing: Forcing) -> Point:
        """The consistent point just after the inputs change to `forcing`."""
        step = forcing.inputs()[0] - point.forcing.inputs()[0]
        is_continuous = (np.abs(step) <= NEGLIGIBLE * self.flat.nominal[self.flat.inputs]).all()
        if is_continuous or not len(self.tied_states):
            return self.solve_algebraic(point._replace(forcing=forcing))
        return self.jump(point._replace(forcing=forcing), self.values(point, self.tied_states))

    def without_drift(self, point: Point) -> Point:
        """The consistent point next to one that has drifted from the constraints."""
        is_tied = np.isin(self.system.x, self.tied_states)
        # An ODE computes its dependent states from the constraints, so they cannot drift.
        if not len(self.tied_states) or is_tied.sum() < len(self.tied_states):
            return self.solve_algebraic(point)
        by_slot = np.argsort(self.system.x[is_tied])
        return self.jump(point, point.x[is_tied][by_slot])

    def jump(self, point: Point, tied: Array) -> Point:
        """The consistent point that an impulse reaches, if the `tied_states` begin at `tied`."""
        for _ in range(_MAX_JUMPS):
            point = self.solve_algebraic(point)
            if not len(tied):
                return point
            residuals, largest = self.violation(point, tied)
            if largest < NEGLIGIBLE:
                return point
            change = self._linear_jump(point, residuals)
            if change is None:
                break
            x_change, tied_change = self.numeric.split(change)
            point, tied = point._replace(x=point.x + x_change), tied + tied_change
        raise SolverError(
            f"At t = {format_time(point.forcing.t)} no values of "
            f"{listing(map(self.flat.name, self.tied_states))} meet the constraints between them.",
            point.forcing.t,
        )

    def violation(self, point: Point, tied: Array) -> tuple[Array, float]:
        """The constraints' residuals with the `tied_states` at `tied`, and the largest, scaled."""
        constraints = numeric_system(self.formulation, self.formulation.constraints)
        values = self.values(point, self._constrained)
        values[np.searchsorted(self._constrained, self.tied_states)] = tied
        arguments = values / constraints.x_nominal, 0, point.forcing.known()
        norms = cached(
            self.formulation,
            "constraint norms",
            lambda: row_norms(constraints.jacobian.matrix(*arguments))[constraints.nx :],
        )
        residuals = constraints.residuals(*arguments)
        return residuals, float(np.abs(residuals / norms).max(initial=0))

    def _linear_jump(self, point: Point, impulse: Array) -> Array | None:
        """The change of x and then of the tied states; `None` if the equations are singular."""
        numeric, arguments = self.numeric, self.scaled_arguments(point)
        solve = None
        if numeric.nz:
            solve = factorise(numeric.residual_jacobian(*arguments, DENSE_LU_UP_TO))
            if solve is None:
                return None
        response = cached(self.formulation, "impulse response", self._impulse_response)
        states = numeric.nx + len(self.tied_states)
        return np.asarray(linear_jump(lambda z: response(*arguments, impulse, z), states, solve))

    def _impulse_response(self) -> BufferedFunction:
        """(x, z, known, S, Z) -> `ImpulseResponse.change`, for S in the constraints' rates."""
        system, numeric = self.system, self.numeric
        rates = self.flat.rate_of(np.r_[system.x, self.tied_states])
        f, g, (x, z, *known, s) = system.express(rates, system.plan.residuals, with_impulses=True)
        *impulses, change = impulse_response(f, g, s, z, numeric.z_nominal)
        in_si = ca.Function("response", [x, z, *known, s, *impulses], [change])
        change = in_si(*numeric.arguments, ca.DM.zeros(s.numel()), *impulses)
        return BufferedFunction(ca.Function("response", [*numeric.symbols, *impulses], [change]))

    def _no_solution(self, x: Array, z: Array, forcing: Forcing) -> SolverError:
        """The error that names the equations with the worst residuals."""
        arguments = x, z, forcing.known()
        norms = row_norms(self.numeric.residual_jacobian(*arguments))
        misfit = np.abs(self.numeric.residuals(*arguments)) / norms
        worst = np.argsort(-np.nan_to_num(misfit, nan=np.inf))[:_EQUATIONS_NAMED]
        worst = worst[: max(1, np.count_nonzero(misfit[worst]))]
        equations, entries = self.system.plan.residuals[worst], self.system.plan.entries
        names = map(self.flat.name, entries.unknown[np.isin(entries.row, equations)])
        return SolverError(
            f"At t = {format_time(forcing.t)} the algebraic equations have no solution, or no "
            f"single one. The worst residuals are in {listing(owners(self.flat, equations))}, at "
            f"the variables {listing(names)}. Look there for a law that cannot be met or that is "
            "flat, such as a saturated controller on a prescribed flow; a lag in its output "
            "removes the algebraic loop.",
            forcing.t,
        )
