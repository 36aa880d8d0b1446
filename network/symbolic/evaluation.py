"""Call CasADi functions on NumPy arrays, without the cost of converting them."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from ...components.support.types import Array

_MAPPED_BELOW, _MAPPED_FROM_ROWS = 200, 40
"""With more values in a row, or fewer rows, a mapped function costs more than a loop in Python."""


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
    if rows >= _MAPPED_FROM_ROWS and f.nnz_in() + f.nnz_out() < _MAPPED_BELOW:
        return evaluate(f.map(rows), *arguments)[0].reshape(rows, -1)
    table = np.empty((rows, f.nnz_out(0)))
    buffer, call = f.buffer()
    used = [(k, np.ascontiguousarray(a, float)) for k, a in enumerate(arguments) if a.size]
    for row in range(rows):
        for k, argument in used:
            buffer.set_arg(k, argument[row].data)
        buffer.set_res(0, table[row].data)
        call()
    return table
