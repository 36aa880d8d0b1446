"""A system as the solvers see it: unknowns of order one, and the inputs as pieces of time."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import casadi as ca

from ..components.signal import Expr, piece_value
from ..network.system import System
from .evaluate import Bound

T = TypeVar("T")


def cached(system: System, key: Any, make: Callable[[], T]) -> T:
    """What `make` gives, made once for each system."""
    if key not in system.cache:
        system.cache[key] = make()
    made: T = system.cache[key]
    return made


def scaled(system: System) -> Scaled:
    return cached(system, "scaled", lambda: Scaled(system))


class Scaled:
    """Functions of (s, x, z, P): the time since the origin, the unknowns, and a packed forcing."""

    def __init__(self, system: System) -> None:
        self.system, flat = system, system.flat
        self.nx, self.nz, nu = len(system.x), len(system.z), len(flat.inputs)
        self.x_size, self.z_size = system.nominal[: self.nx], system.nominal[self.nx :]
        self.s, self.x, self.z = ca.SX.sym("s"), ca.SX.sym("x", self.nx), ca.SX.sym("z", self.nz)
        pieces = [ca.SX.sym("piece", nu) for _ in range(5)]
        p, origin = ca.SX.sym("p", len(flat.parameters)), ca.SX.sym("origin")
        self.P = ca.vertcat(*pieces, p, origin)
        self.symbols = [self.s, self.x, self.z, self.P]
        self.y = ca.vertcat(self.x, self.z)
        x, z = self.x * ca.DM(self.x_size), self.z * ca.DM(self.z_size)
        self.arguments = [x, z, *piece_value(pieces, self.s), p, origin + self.s]
        """What the system's own functions take."""

    @cached_property
    def equations(self) -> tuple[Expr, Expr]:
        f, g = self.system.dynamics(*self.arguments)
        return f / ca.DM(self.x_size), g

    def bind(self, result: Expr) -> Bound:
        return Bound(ca.Function("f", self.symbols, [result]))

    @cached_property
    def algebra(self) -> Bound:
        return self.bind(self.equations[1])

    @cached_property
    def algebra_jacobian(self) -> Bound:
        return self.bind(ca.jacobian(self.equations[1], self.z))

    @cached_property
    def both(self) -> Bound:
        """The rates and then the residuals."""
        return self.bind(ca.vertcat(*self.equations))

    @cached_property
    def slopes(self) -> Expr:
        return ca.jacobian(ca.vertcat(*self.equations), self.y)

    @cached_property
    def jacobian(self) -> Bound:
        return self.bind(self.slopes)
