"""Solve the linear part of a system's algebraic equations 0 = g(x, z, u, du, p, t) symbolically.

The Jacobian dg/dz is permuted to block triangular form. A block that is affine in its own
unknowns, A z + b = 0, is solved for them by LU factorisation. The other blocks remain, for
Newton's method.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...components.support.memory import is_out_of_memory
from ...components.support.types import Expr
from .arrays import Ints, pick
from .bit_sets import EMPTY, bit_set
from .linearity import dependences
from .substitution import has_calls, substituted

_INVERSE_UP_TO = 40
"""A small constant matrix is inverted in numbers, which gives shorter derivatives than factors."""

_INVERSE_FILL = 3
"""That is done only if the inverse has at most this many times the entries of the factors."""

_SYMBOLIC_UP_TO = 120
"""Factors of a larger matrix of symbols are too long to write out: it is left to Newton."""

_CRAMER_UP_TO = 3
"""CasADi solves a system up to this size by Cramer's rule, which needs no pivots."""

_TINY = 1e-300
"""Keeps the weight of a row of zeros finite."""


class Elimination(NamedTuple):
    """The result of `eliminate`."""

    unknowns: Expr
    """All of z, in terms of the unknowns that remain and the other arguments."""
    remaining_unknowns: Ints
    """Their positions in z."""
    remaining_rows: Ints
    """The rows of g that determine them."""


def eliminate(g: Expr, symbols: list[Expr], at: list[Any]) -> Elimination:
    """Solve 0 = g for those unknowns in which it is linear.

    `symbols` are the arguments (x, z, u, du, p, t) of g, and `at` are typical values of them,
    which decide the pivots.
    """
    x, z, u, du, p, t = symbols
    jacobian = ca.jacobian(g, z)
    typical_jacobian = ca.Function("typical_jacobian", symbols, [jacobian])(*at)
    time_varying = ca.vertcat(z, x, u, du, t)  # z is first, so its positions are those in z
    dependence = dependences(g, ca.vertcat(time_varying, p), EMPTY)

    solved, solutions = [], []
    remaining_unknowns: list[int] = []
    remaining_rows: list[int] = []
    _, row_order, column_order, block_starts, *_ = jacobian.sparsity().btf()
    for start, stop in pairwise(block_starts):
        rows, columns = row_order[start:stop], column_order[start:stop]
        unknowns, matrix, own = z[columns], jacobian[rows, columns], bit_set(columns)
        is_affine = dependence is not None and not any(dependence[i].nonlinear & own for i in rows)
        solution = None
        if is_affine and not ca.depends_on(matrix, unknowns):
            right_side = -ca.substitute(g[rows], unknowns, ca.SX.zeros(len(columns)))
            if not ca.depends_on(matrix, time_varying):
                typical = typical_jacobian[rows, columns].sparse()
                solution = _solve_by_lu(matrix, typical, right_side)
            elif len(columns) <= _CRAMER_UP_TO:  # if the matrix varies, no fixed pivots are safe
                solution = ca.solve(matrix, right_side)
        if solution is None:
            remaining_unknowns += columns
            remaining_rows += rows
        else:
            solved.append(unknowns)
            solutions.append(ca.densify(solution))

    if solved:
        values, with_calls = ca.vertcat(*solutions), None
        if has_calls(values):
            with_calls = [k for k, value in enumerate(values.elements()) if has_calls(value)]
        z = substituted(ca.vertcat(*solved), values, z, with_calls)
    return Elimination(
        z,
        np.array(sorted(remaining_unknowns), np.int64),
        np.array(sorted(remaining_rows), np.int64),
    )


def _solve_by_lu(matrix: Expr, typical: Any, right_side: Expr) -> Expr | None:
    """Solve by sparse LU, with the pivots that suit the `typical` values of the matrix.

    Returns `None` if those values are singular, or if the solution would be too long.
    """
    n = right_side.numel()
    if n == 1:
        return right_side / matrix
    largest_in_row = abs(typical).max(axis=1).toarray().ravel()
    row_weights = 1 / largest_in_row.clip(_TINY)
    try:
        factors = splu(sparse.csc_matrix(sparse.diags(row_weights) @ typical))
    except RuntimeError as error:
        if is_out_of_memory(error):
            raise
        return None
    if matrix.is_constant() and n <= _INVERSE_UP_TO and n * n <= _INVERSE_FILL * factors.nnz:
        inverse = factors.solve(np.diag(row_weights))
        return ca.SX(ca.DM(inverse)) @ right_side

    rows, columns = np.argsort(factors.perm_r), np.argsort(factors.perm_c)
    right_side = pick(right_side * ca.DM(row_weights), rows)
    if matrix.is_constant():
        lower, upper = (ca.SX(ca.DM(part.sorted_indices())) for part in (factors.L, factors.U))
        right_side = ca.solve(lower, right_side)
    elif n <= _SYMBOLIC_UP_TO:
        weighted = ca.diag(ca.DM(row_weights)) @ matrix
        permuted = weighted[rows.tolist(), columns.tolist()]
        upper, right_side = _gaussian_elimination(permuted, right_side)
    else:
        return None
    return pick(ca.solve(upper, ca.densify(right_side)), factors.perm_c)


def _gaussian_elimination(matrix: Expr, right_side: Expr) -> tuple[Expr, Expr]:
    """An upper triangular matrix and its right side. The pivots are the diagonal, in order."""
    n = right_side.numel()
    rest = ca.horzcat(matrix, right_side)
    pivot_rows = []
    for k in range(n):
        pivot_rows.append(ca.horzcat(ca.SX(1, k), rest[0, :]))
        if k < n - 1:
            multipliers = rest[1:, 0] / rest[0, 0]
            rest = rest[1:, 1:] - multipliers @ rest[0, 1:]
    upper, right_side = ca.horzsplit(ca.vertcat(*pivot_rows), [0, n, n + 1])
    return upper, right_side
