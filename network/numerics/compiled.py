"""Evaluate a system in machine code. `machine_code/` says how that is made."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ...components.support.types import Array
from ..machine_code.jit import Runtime
from ..machine_code.layout import Derivative, lay_out
from ..machine_code.operation_graph import OperationGraph
from ..machine_code.program import Program
from ..reduction.codegen import System
from ..symbolic.arrays import Ints
from .numeric_function import NumericFunction, Pattern, Readout


class Compiler:
    """An `Evaluator` whose functions are several times faster, and quicker to build if large."""

    def __init__(self, system: System, runtime: Runtime) -> None:
        self._runtime, self._graph = runtime, OperationGraph(system)
        x, z, *known, impulses = system.argument_sizes()
        self._sizes = [x, z, sum(known), impulses]

    def values(self, readout: Readout) -> NumericFunction:
        return self._function(readout, None, columns=1)

    def jacobian(self, readout: Readout, by: Ints) -> NumericFunction:
        return self._function(readout, Derivative(by, is_directional=False), len(by))

    def tangent(self, readout: Readout, by: Ints) -> NumericFunction:
        return self._function(readout, Derivative(by, is_directional=True), columns=1)

    def _function(
        self, readout: Readout, derivative: Derivative | None, columns: int
    ) -> NumericFunction:
        nodes, signs = self._graph.results(readout.numbers, readout.rows)
        weights = sparse.diags(signs.astype(float), shape=(len(nodes), len(nodes)))
        if readout.weights is not None:
            weights = readout.weights @ weights
        sizes = self._sizes if readout.with_impulses else self._sizes[:-1]
        layout = lay_out(self._graph, nodes, weights, sizes, derivative)
        starts = np.searchsorted(layout.columns, np.arange(columns + 1)).astype(np.int32)
        pattern = Pattern(layout.rows.astype(np.int32), starts, (weights.shape[0], columns))
        return CompiledFunction(Program(self._runtime, layout), pattern)


class CompiledFunction(NumericFunction):
    """A program, with the pattern of its outputs."""

    def __init__(self, program: Program, pattern: Pattern) -> None:
        self._program, self._pattern = program, pattern

    def __call__(self, *arguments: Any) -> Array:
        return self._program.run(arguments).copy()

    def for_rows(self, *arguments: Array) -> Array:
        table = np.empty((len(arguments[0]), len(self._pattern.rows)))
        for k, row in enumerate(zip(*arguments, strict=True)):
            table[k] = self._program.run(row)
        return table

    @property
    def pattern(self) -> Pattern:
        return self._pattern

    def as_casadi(self, jacobian: Pattern | None) -> ca.Function:
        return _Callback(self._program, self._pattern.sparsity(), jacobian)


class _Callback(ca.Callback):  # type: ignore[misc]
    """Lets CasADi, and so IDAS, call a program. The methods have the names that CasADi asks for."""

    def __init__(self, program: Program, sparsity: ca.Sparsity, jacobian: Pattern | None) -> None:
        super().__init__()
        self._program, self._sparsity = program, sparsity
        self._blocks: list[ca.Sparsity] = []
        if jacobian is not None:
            cuts = np.cumsum([0, *program.sizes[:2]]).tolist()
            self._blocks = ca.horzsplit(jacobian.sparsity(), cuts)
        self.construct("compiled", {})

    def get_n_in(self) -> int:
        return len(self._program.sizes)

    def get_sparsity_in(self, k: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._program.sizes[k])

    def get_sparsity_out(self, k: int) -> ca.Sparsity:
        return self._sparsity

    def has_jac_sparsity(self, result: int, argument: int) -> bool:
        return True  # or CasADi would make a dense one, of gigabytes

    def get_jac_sparsity(self, result: int, argument: int, symmetric: bool) -> ca.Sparsity:
        if argument < len(self._blocks):
            return self._blocks[argument]
        return ca.Sparsity(self._sparsity.numel(), self._program.sizes[argument])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        self._program.run_on_bytes(arguments, results[0])
        return 0
