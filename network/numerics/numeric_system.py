"""A system as the solvers evaluate it: scaled, on NumPy arrays, and in machine code if large."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ...components.support.errors import warn
from ...components.support.types import Array
from ..cache import cached
from ..formulation import Formulation
from ..machine_code.jit import Runtime, runtime
from ..reduction.codegen import System
from ..symbolic.arrays import Ints
from .block_newton import Block, block_levels
from .compiled import Compiler
from .interpreted import Interpreter
from .iteration_matrix import IterationMatrix
from .numeric_function import Evaluator, NumericFunction, Readout
from .scaling import ScaledSystem

COMPILED_FROM = 1000
"""With fewer equations, compiling takes longer than it saves in the run of a day."""

_MANY_RUNS_FROM = 150
"""The same for a model that an optimiser runs a hundred times."""

F = TypeVar("F", bound=Formulation)


def numeric_system(formulation: Formulation, system: System) -> NumericSystem:
    """One of a formulation's systems, ready for evaluation. It is built once."""

    def build() -> NumericSystem:
        is_integrated = system is formulation.integrated_system
        machine = cached(formulation, "runtime", lambda: _runtime_for(formulation))
        return NumericSystem(system, is_integrated, machine)

    return cached(formulation, ("numeric", system), build)


def for_many_runs(formulation: F) -> F:
    """The same model, in machine code unless it is tiny. The given one does not change."""
    size = formulation.flat_dae.active.sum()
    if formulation.compiled or not _MANY_RUNS_FROM <= size < COMPILED_FROM:
        return formulation
    twin = copy.copy(formulation)
    twin.compiled = not isinstance(runtime(), str)
    return twin


def _runtime_for(formulation: Formulation) -> Runtime | None:
    """The runtime if the model is to run in machine code."""
    if not formulation.compiled and formulation.flat_dae.active.sum() < COMPILED_FROM:
        return None
    machine = runtime()
    if isinstance(machine, str):
        warn(
            "The model runs uncompiled, with the same results but several times slower. Machine "
            f"code needs the package llvmlite, which does not work here. {machine}"
        )
        return None
    return machine


class NumericSystem(ScaledSystem):
    """Functions of (x, z, known). x and z are scaled, and `known` stacks u, du, p and t."""

    def __init__(self, system: System, is_integrated: bool, machine: Runtime | None) -> None:
        super().__init__(system, system.z)
        self.is_compiled, self._is_integrated = machine is not None, is_integrated
        self.evaluator: Evaluator = Compiler(system, machine) if machine else Interpreter(self)
        self.y_positions = np.arange(self.nx + self.nz)
        """Those of x and z among the stacked arguments."""
        self._outputs: dict[bytes, NumericFunction] = {}

    def split(self, y: Array) -> tuple[Array, Array]:
        """x and z from a vector that stacks them."""
        return y[: self.nx], y[self.nx :]

    def outputs(self, numbers: Ints) -> NumericFunction:
        """Any slots, or rates of slots, in SI units."""
        key = numbers.tobytes()
        if key not in self._outputs:
            self._outputs[key] = self.evaluator.values(Readout(numbers))
        return self._outputs[key]

    def values(self, numbers: Ints, y: Array, known: Array) -> Array:
        """Those outputs at a point, whose scaled x and z are stacked in `y`."""
        return self.outputs(numbers)(*self.split(y), known)

    def equations(self, positions: Ints | slice = slice(None)) -> Readout:  # noqa: B008
        """The scaled rates f and then the residuals g, or those at some positions."""
        scale = np.r_[1 / self.x_nominal, np.ones(len(self.system.plan.residuals))]
        weights = sparse.diags(scale, shape=(len(scale), len(scale)), format="csr")[positions]
        return Readout(self.flat.rate_of(self.x), self.system.plan.residuals, weights)

    @cached_property
    def residuals(self) -> NumericFunction:
        """g."""
        return self.evaluator.values(self.equations(slice(self.nx, None)))

    @cached_property
    def rates_and_residuals(self) -> NumericFunction:
        """f and then g."""
        return self.evaluator.values(self.equations())

    @property
    def margins(self) -> NumericFunction:
        """How far each of the components' limits is from being reached."""
        return self.outputs(self.flat.limit_slots)

    @cached_property
    def jacobian(self) -> NumericFunction:
        """The Jacobian of (f, g) with respect to (x, z)."""
        return self.evaluator.jacobian(self.equations(), self.y_positions)

    @cached_property
    def iteration_matrix(self) -> IterationMatrix:
        """Makes the matrix of an implicit step from `jacobian`."""
        return IterationMatrix(self.jacobian.pattern, self.nx)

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
        return block_levels(self._residual_jacobian.pattern.sparsity())

    @cached_property
    def _residual_jacobian(self) -> NumericFunction:
        of_z = slice(self.nx, None)
        return self.evaluator.jacobian(self.equations(of_z), self.y_positions[of_z])
