"""Consistent points: the unknowns that go with given states, and the states after a jump."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ...components import SolverError
from ...components.support.messages import format_time, listing
from ...components.support.types import Array
from ..model import Model
from ..numerics.buffered_function import BufferedFunction, evaluate
from ..numerics.newton import DENSE_UP_TO, Newton, factorise, row_sizes
from ..numerics.scaled_system import cached, scaled
from ..reduction.diagnostics import owners
from ..symbolic.arrays import Ints
from .inputs import Forcing


class Point(NamedTuple):
    """The states and kept unknowns of a model's index-1 system, in SI, under a forcing."""

    x: Array
    z: Array
    forcing: Forcing

    def arguments(self) -> list[Array]:
        forcing = self.forcing
        return [self.x, self.z, *forcing.inputs(), forcing.parameters, np.array([forcing.t])]


class ConsistentInitializer:
    def __init__(self, model: Model) -> None:
        self.model, self.flat, self.system = model, model._flat, model._index1_system
        self.scaled = scaled(self.system)
        self.scaled.integrated = self.system is model._integrated_system
        self.newton = Newton()
        self.bound = model._constraints.x
        """What the constraints hold."""
        self.tied = np.intersect1d(self.bound, model._structure.states)

    def values(self, point: Point, numbers: Ints) -> Array:
        return evaluate(self.system.outputs(numbers), *point.arguments())[0]

    def arguments(self, point: Point) -> tuple[Array, Array, Array]:
        """The point as the functions of `scaled` take it."""
        return (
            point.x / self.scaled.x_nominal,
            point.z / self.scaled.z_nominal,
            point.forcing.packed(),
        )

    def complete(self, point: Point) -> Point:
        """The point with its unknowns solved for, starting from those that it has."""
        scaled = self.scaled
        if not scaled.nz:
            return point
        x, P = point.x / scaled.x_nominal, point.forcing.packed()
        guess = np.nan_to_num(point.z / scaled.z_nominal, nan=0.0, posinf=0.0, neginf=0.0)
        z = self.newton(
            lambda z: scaled.algebra(x, z, P),
            lambda z: scaled.algebra_jacobian(x, z, P, dense_up_to=DENSE_UP_TO),
            guess,
        )
        if z is None:
            raise self._unsolvable(x, guess, point.forcing)
        return point._replace(z=z * scaled.z_nominal)

    def _unsolvable(self, x: Array, z: Array, forcing: Forcing) -> SolverError:
        arguments = x, z, forcing.packed()
        jacobian = self.scaled.algebra_jacobian(*arguments)
        misfit = np.abs(self.scaled.algebra(*arguments)) / row_sizes(jacobian)
        worst = np.argsort(-np.nan_to_num(misfit, nan=np.inf))[:3]
        worst = worst[: max(1, np.count_nonzero(misfit[worst]))]
        rows = self.system.plan.residuals[worst]
        entries = self.system.plan.entries
        names = map(self.flat.name, entries.unknown[np.isin(entries.row, rows)])
        return SolverError(
            f"At t = {format_time(forcing.t)} the algebraic equations have no solution, or no "
            f"single one. The worst residuals are in {listing(owners(self.flat, rows))}, "
            f"at the variables {listing(names)}. Look there for a law that cannot be met or that "
            "is flat, such as a saturated controller on a prescribed flow; a lag in its output "
            "removes the algebraic loop.",
            forcing.t,
        )

    def violation(self, point: Point, tied: Array) -> tuple[Array, float]:
        """The constraints' residuals with the tied states at `tied`, and the largest, scaled."""
        system = self.model._constraints
        values = self.values(point, self.bound)
        values[np.searchsorted(self.bound, self.tied)] = tied
        arguments = values / system.nominal, 0, point.forcing.packed()
        sizes = cached(
            system, "sizes", lambda: row_sizes(scaled(system).jacobian.matrix(*arguments))
        )
        residuals = scaled(system).algebra(*arguments)
        return residuals, float(np.abs(residuals / sizes[len(values) :]).max(initial=0))

    def jump(self, point: Point, tied: Array) -> Point:
        """The consistent point that an impulse reaches from `point` with these `tied` states.

        The impulse acts through the model's own equations, so a step in a prescribed flow
        conserves the momentum of every loop, and joining two vessels conserves their water.
        """
        scaled, nx = self.scaled, self.scaled.nx
        for _ in range(30):
            point = self.complete(point)
            impulse, size = self.violation(point, tied) if len(tied) else (tied, 0.0)
            if size < 1e-12:
                return point
            arguments = self.arguments(point)
            response = cached(self.system, "response", self._response)
            change = response(*arguments, impulse, 0)
            if scaled.nz:
                solve = factorise(scaled.algebra_jacobian(*arguments, dense_up_to=DENSE_UP_TO))
                if solve is None:
                    break
                change = response(*arguments, impulse, -solve(change[nx + len(tied) :]))
            point, tied = point._replace(x=point.x + change[:nx]), tied + change[nx:][: len(tied)]
        raise SolverError(
            f"At t = {format_time(point.forcing.t)} no values of "
            f"{listing(map(self.flat.name, self.tied))} meet the constraints between them.",
            point.forcing.t,
        )

    def _response(self) -> BufferedFunction:
        """How the states' rates and the residuals change with a kick and a change of z."""
        system, scaled = self.system, self.scaled
        numbers = np.r_[system.x, self.tied] + self.flat.size
        rates, residuals, (x, z, *rest, impulse) = system.express(
            numbers, system.plan.residuals, True
        )
        seeds = ca.SX.sym("kick", impulse.numel()), ca.SX.sym("dz", scaled.nz)
        change = ca.jtimes(
            ca.vertcat(rates, residuals),
            ca.vertcat(impulse, z),
            ca.vertcat(seeds[0], seeds[1] * ca.DM(scaled.z_nominal)),
        )
        f = ca.Function("response", [x, z, *rest, impulse, *seeds], [ca.densify(change)])
        result = f(*scaled.arguments, ca.DM.zeros(impulse.numel()), *seeds)
        return BufferedFunction(ca.Function("response", [*scaled.symbols, *seeds], [result]))

    def restore(self, point: Point) -> Point:
        """The point complete, and free of any drift from its constraints."""
        drifts = np.isin(self.system.x, self.tied)
        if not len(self.tied) or drifts.sum() < len(self.tied):  # an ODE has nothing to drift
            return self.complete(point)
        return self.jump(point, point.x[drifts][np.argsort(self.system.x[drifts])])

    def switch(self, point: Point, forcing: Forcing) -> Point:
        """The point just after the inputs change to `forcing`."""
        before, after = point.forcing.inputs()[0], forcing.inputs()[0]
        sizes = self.flat.nominal[self.flat.inputs]
        if not len(self.tied) or (np.abs(after - before) <= 1e-12 * sizes).all():
            return self.complete(point._replace(forcing=forcing))
        return self.jump(point._replace(forcing=forcing), self.values(point, self.tied))
