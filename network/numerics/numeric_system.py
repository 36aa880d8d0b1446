"""A system as the solvers evaluate it: scaled, on NumPy arrays, and compiled if that is wanted."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...components.support.types import Array, Expr
from ..cache import cached
from ..formulation import Formulation
from ..reduction.codegen import System
from .block_newton import Block, block_levels
from .buffered_function import BufferedFunction
from .compile import compiled
from .scaling import ScaledSystem


def numeric_system(formulation: Formulation, system: System) -> NumericSystem:
    """One of a formulation's systems, ready for evaluation. It is built once."""

    def build() -> NumericSystem:
        is_compiled = formulation.compiled and system is not formulation.constraints
        return NumericSystem(system, system is formulation.integrated_system, is_compiled)

    return cached(formulation, ("numeric", system), build)


class NumericSystem(ScaledSystem):
    """Functions of (x, z, known). x and z are scaled, and `known` stacks u, du, p and t."""

    def __init__(self, system: System, is_integrated: bool, is_compiled: bool) -> None:
        super().__init__(system, system.z)
        self.is_compiled, self._is_integrated = is_compiled, is_integrated
        self._compiled: dict[int, tuple[ca.Function, ca.Function]] = {}

        inputs, parameters = len(self.flat.inputs), len(self.flat.parameters)
        cuts = np.cumsum([0, inputs, inputs, parameters, 1]).tolist()
        x, z, known = ca.SX.sym("x", self.nx), ca.SX.sym("z", self.nz), ca.SX.sym("known", cuts[-1])
        self.symbols = [x, z, known]
        self.x_symbol, self.z_symbol, self.y_symbol = x, z, ca.vertcat(x, z)
        self.arguments = [*self.in_si(x, z), *ca.vertsplit(known, cuts)]
        """(x, z, u, du, p, t) in SI units and in terms of `symbols`, for the system's functions."""

    def split(self, y: Array) -> tuple[Array, Array]:
        """x and z from a vector that stacks them."""
        return y[: self.nx], y[self.nx :]

    @cached_property
    def equations(self) -> tuple[Expr, Expr]:
        """The scaled rates and the residuals, in terms of `symbols`."""
        return self.scaled_dynamics(self.x_symbol, self.z_symbol, *self.arguments[2:])

    def stored_heat(self) -> Expr:
        """The heat in all pipes and tanks in J, in terms of `symbols`."""
        slots = np.array(self.flat.accounts["stored"], np.int64)
        return ca.sum1(self.system.outputs(slots)(*self.arguments))

    def runnable(self, f: ca.Function) -> ca.Function:
        """`f`, as machine code if the user has asked for that."""
        if not self.is_compiled:
            return f
        if id(f) not in self._compiled:
            self._compiled[id(f)] = f, compiled(f)  # keeping f keeps its id from being reused
        return self._compiled[id(f)][1]

    def function_of(self, expression: Expr) -> BufferedFunction:
        """An expression of `symbols` as a function of (x, z, known)."""
        f = ca.Function("f", self.symbols, [expression])
        return BufferedFunction(f, self.runnable(f))

    @cached_property
    def residuals(self) -> BufferedFunction:
        """g."""
        return self.function_of(self.equations[1])

    @cached_property
    def rates_and_residuals(self) -> BufferedFunction:
        """f and then g."""
        return self.function_of(ca.densify(ca.vertcat(*self.equations)))

    @cached_property
    def margins(self) -> BufferedFunction:
        """How far each of the components' limits is from being reached."""
        limits = self.flat.limit_slots
        return self.function_of(ca.densify(self.system.outputs(limits)(*self.arguments)))

    @cached_property
    def jacobian(self) -> BufferedFunction:
        """The Jacobian of (f, g) with respect to (x, z)."""
        return self.function_of(ca.jacobian(ca.vertcat(*self.equations), self.y_symbol))

    def residual_jacobian(self, x: Array, z: Array, known: Array, dense_up_to: int = 0) -> Any:
        """The Jacobian of g with respect to z, as a CSC matrix or a small dense one."""
        # The integrator needs the whole Jacobian anyway. If this block is a large part of it, then
        # to cut the block out costs less than to write out a second function.
        if self._is_integrated and self.nz > dense_up_to and self.nz > self.nx / 4:
            return self.jacobian.matrix(x, z, known)[self.nx :, self.nx :]
        return self._residual_jacobian.matrix(x, z, known, dense_up_to=dense_up_to)

    @cached_property
    def residual_blocks(self) -> list[list[Block]]:
        """The blocks of g, level by level."""
        return block_levels(ca.jacobian_sparsity(self.equations[1], self.z_symbol))

    @cached_property
    def _residual_jacobian(self) -> BufferedFunction:
        return self.function_of(ca.jacobian(self.equations[1], self.z_symbol))
