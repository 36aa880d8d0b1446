"""Evaluate a system in CasADi's interpreter, with all its equations written out."""

from __future__ import annotations

import threading
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...components.support.types import Array, Expr
from ..symbolic.arrays import Ints, pick
from ..symbolic.evaluation import evaluate_rows
from .numeric_function import NumericFunction, Pattern, Readout
from .scaling import ScaledSystem


class Interpreter:
    """An `Evaluator` that costs little to set up for a small system."""

    def __init__(self, scaled: ScaledSystem) -> None:
        self._system = system = scaled.system
        x_size, z_size, *known_sizes, impulse_size = system.argument_sizes()
        x, z = ca.SX.sym("x", x_size), ca.SX.sym("z", z_size)
        known = ca.SX.sym("known", sum(known_sizes))
        self._symbols = [x, z, known, ca.SX.sym("impulse", impulse_size)]
        cuts = np.cumsum([0, *known_sizes]).tolist()
        self._in_si = [*scaled.in_si(x, z), *ca.vertsplit(known, cuts)]
        self._expressions: dict[tuple[bytes, bytes, bool], Expr] = {}

    def values(self, readout: Readout) -> NumericFunction:
        return self._function(readout, self._expression(readout))

    def jacobian(self, readout: Readout, by: Ints) -> NumericFunction:
        return self._function(readout, ca.jacobian(self._expression(readout), self._among(by)))

    def tangent(self, readout: Readout, by: Ints) -> NumericFunction:
        direction = ca.SX.sym("direction", len(by))
        change = ca.jtimes(self._expression(readout), self._among(by), direction)
        return self._function(readout, ca.densify(change), direction)

    def _among(self, positions: Ints) -> Expr:
        return pick(ca.vertcat(*self._symbols), positions)

    def _function(self, readout: Readout, result: Expr, *more: Expr) -> NumericFunction:
        symbols = self._symbols if readout.with_impulses else self._symbols[:-1]
        return InterpretedFunction(ca.Function("f", [*symbols, *more], [result]))

    def _expression(self, readout: Readout) -> Expr:
        numbers, rows, weights, with_impulses = readout
        key = numbers.tobytes(), rows.tobytes(), with_impulses
        if key not in self._expressions:
            self._expressions[key] = ca.vertcat(*self._values_and_residuals(readout))
        results = self._expressions[key]
        return ca.densify(results if weights is None else _as_casadi(weights) @ results)

    def _values_and_residuals(self, readout: Readout) -> list[Expr]:
        """From the system's own functions if possible, which the exports share."""
        system, (numbers, rows, _, with_impulses) = self._system, readout
        if not with_impulses:
            if not len(rows):
                return list(system.outputs(numbers).call(self._in_si))
            is_rates = np.array_equal(numbers, system.flat.rate_of(system.x))
            if is_rates and np.array_equal(rows, system.plan.residuals):
                return list(system.dynamics.call(self._in_si))
        values, residuals, symbols = system.express(numbers, rows, with_impulses)
        impulses = self._symbols[-1] if with_impulses else ca.SX(0, 1)
        return list(ca.Function("f", symbols, [values, residuals])(*self._in_si, impulses))


def _as_casadi(matrix: Any) -> ca.DM:
    matrix = matrix.tocsc().sorted_indices()
    return ca.DM(Pattern(matrix.indices, matrix.indptr, matrix.shape).sparsity(), matrix.data)


class _Buffers(threading.local):
    """The arguments and the result of a function. Each thread has its own."""

    def __init__(self, f: ca.Function) -> None:
        self.arguments = [np.zeros(f.nnz_in(k)) for k in range(f.n_in())]
        self.result = np.zeros(f.nnz_out(0))
        self._buffer, self.call = f.buffer()
        for k, argument in enumerate(self.arguments):
            if argument.size:
                self._buffer.set_arg(k, argument.data)
        if self.result.size:
            self._buffer.set_res(0, self.result.data)


class InterpretedFunction(NumericFunction):
    """A CasADi function with buffers of its own, which saves converting its arguments."""

    def __init__(self, f: ca.Function) -> None:
        self._f, self._buffers = f, _Buffers(f)

    def __call__(self, *arguments: Any) -> Array:
        buffers = self._buffers
        for place, argument in zip(buffers.arguments, arguments, strict=True):
            place[:] = argument
        buffers.call()
        return buffers.result.copy()

    def for_rows(self, *arguments: Array) -> Array:
        return evaluate_rows(self._f, *arguments)

    @cached_property
    def pattern(self) -> Pattern:
        sparsity = self._f.sparsity_out(0)
        rows, starts = (np.array(part, np.int32) for part in (sparsity.row(), sparsity.colind()))
        return Pattern(rows, starts, sparsity.shape)

    def as_casadi(self, jacobian: Pattern | None) -> ca.Function:
        return self._f
