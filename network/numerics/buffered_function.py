"""Call CasADi functions on NumPy arrays, without the cost of converting them."""

from __future__ import annotations

import threading
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ...components.support.types import Array

_MAPPED_BELOW = 200
"""With more values in a row, building a mapped function costs more than a loop in Python."""


def evaluate(f: ca.Function, *arguments: Any) -> list[Array]:
    """The nonzeros of each result. Arguments must have exactly the function's sizes."""
    results = [np.empty(f.nnz_out(k)) for k in range(f.n_out())]
    evaluate_into(f, arguments, results)
    return results


def evaluate_into(f: ca.Function, arguments: Any, results: Any) -> Any:
    """Write the results into given arrays, and return the buffer, which has the statistics.

    If `f` raises, what it has written stays there, and the exception has the `stats`.
    """
    buffer, call = f.buffer()
    arguments = [np.ascontiguousarray(argument, float).reshape(-1) for argument in arguments]
    for k, argument in enumerate(arguments):
        if argument.size:
            buffer.set_arg(k, memoryview(argument))
    for k, result in enumerate(results):
        if result.size:
            buffer.set_res(k, memoryview(result))
    try:
        call()
    except RuntimeError as error:
        error.stats = buffer.stats()  # type: ignore[attr-defined]
        raise
    return buffer


def evaluate_rows(f: ca.Function, *arguments: Array) -> Array:
    """The first result for each row of the arguments."""
    rows = len(arguments[0])
    if not rows or not f.nnz_out(0):
        return np.empty((rows, f.nnz_out(0)))
    if rows > 1 and f.nnz_in() + f.nnz_out() < _MAPPED_BELOW:
        return evaluate(f.map(rows), *arguments)[0].reshape(rows, -1)
    buffered, table = BufferedFunction(f), np.empty((rows, f.nnz_out(0)))
    for k, row in enumerate(zip(*arguments, strict=True)):
        table[k] = buffered(*row)
    return table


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


class BufferedFunction:
    """A function with one result and with buffers of its own, for many calls.

    If `compiled` is given, it is evaluated in place of `f`. Several threads may call it at once.
    """

    def __init__(self, f: ca.Function, compiled: ca.Function | None = None) -> None:
        self.function = f
        self._buffers = _Buffers(f if compiled is None else compiled)
        self._pattern: Any = None

    def __call__(self, *arguments: Any) -> Array:
        """The nonzeros of the result."""
        buffers = self._buffers
        for place, argument in zip(buffers.arguments, arguments, strict=True):
            place[:] = argument
        buffers.call()
        return buffers.result.copy()

    def matrix(self, *arguments: Any, dense_up_to: int = 0) -> Any:
        """The result as a CSC matrix, or as an array if no side is longer than `dense_up_to`."""
        if self._pattern is None:
            pattern = self.function.sparsity_out(0)
            rows, starts = (np.array(a, np.int32) for a in (pattern.row(), pattern.colind()))
            columns = np.repeat(np.arange(pattern.size2()), np.diff(starts))
            self._pattern = rows, starts, columns, pattern.shape
        rows, starts, columns, shape = self._pattern
        if max(shape) > dense_up_to:
            return sparse.csc_matrix((self(*arguments), rows, starts), shape)
        matrix = np.zeros(shape)
        matrix[rows, columns] = self(*arguments)
        return matrix
