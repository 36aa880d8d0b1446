"""A system as the solvers see it, with unknowns of order one."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from ...components.support.types import Expr
from ..reduction.codegen import System
from .buffered_function import BufferedFunction
from .compile import native

T = TypeVar("T")


def cached(system: System, key: Any, make: Callable[[], T]) -> T:
    """What `make` gives, made once for each system."""
    if key not in system.cache:
        system.cache[key] = make()
    made: T = system.cache[key]
    return made


def runnable(system: System, f: ca.Function) -> ca.Function:
    """`f`, compiled if the system is to be."""
    if not system.compiled:
        return f
    return cached(system, ("native", id(f)), lambda: (f, native(f)))[1]


def scaled(system: System) -> NumericSystem:
    return cached(system, "scaled", lambda: NumericSystem(system))


class NumericSystem:
    """Functions of (x, z, P): the unknowns, and the inputs, their rates, parameters and time."""

    def __init__(self, system: System) -> None:
        self.system, flat = system, system.flat
        self.nx, self.nz, nu = len(system.x), len(system.z), len(flat.inputs)
        self.x_nominal, self.z_nominal = system.nominal[: self.nx], system.nominal[self.nx :]
        self.x, self.z = ca.SX.sym("x", self.nx), ca.SX.sym("z", self.nz)
        cuts = np.cumsum([0, nu, nu, len(flat.parameters), 1]).tolist()
        self.P = ca.SX.sym("P", cuts[-1])
        self.symbols = [self.x, self.z, self.P]
        self.y = ca.vertcat(self.x, self.z)
        x, z = self.x * ca.DM(self.x_nominal), self.z * ca.DM(self.z_nominal)
        self.arguments = [x, z, *ca.vertsplit(self.P, cuts)]
        """What the system's own functions take."""
        self.integrated = False
        """Whether the whole Jacobian will be needed, so that its blocks can be cut from it."""

    @cached_property
    def equations(self) -> tuple[Expr, Expr]:
        f, g = self.system.dynamics(*self.arguments)
        return f / ca.DM(self.x_nominal), g

    def stored_heat(self) -> Expr:
        slots = np.array(self.system.flat.accounts["stored"], np.int64)
        return ca.sum1(self.system.outputs(slots)(*self.arguments))

    def bind(self, result: Expr) -> BufferedFunction:
        f = ca.Function("f", self.symbols, [result])
        return BufferedFunction(f, runnable(self.system, f))

    @cached_property
    def algebra(self) -> BufferedFunction:
        return self.bind(self.equations[1])

    @cached_property
    def _algebra_jacobian(self) -> BufferedFunction:
        return self.bind(ca.jacobian(self.equations[1], self.z))

    def algebra_jacobian(self, *arguments: Any, dense_up_to: int = 0) -> Any:
        """The slopes of the residuals by z, as a CSC matrix or a small dense one."""
        if self.integrated and self.nz > dense_up_to and self.nz > self.nx / 4:
            return self.jacobian.matrix(*arguments)[self.nx :, self.nx :]
        return self._algebra_jacobian.matrix(*arguments, dense_up_to=dense_up_to)

    @cached_property
    def both(self) -> BufferedFunction:
        """The rates and then the residuals."""
        return self.bind(ca.densify(ca.vertcat(*self.equations)))

    @cached_property
    def jacobian(self) -> BufferedFunction:
        return self.bind(ca.jacobian(ca.vertcat(*self.equations), self.y))
