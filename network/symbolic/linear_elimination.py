"""Solve the linear part of a system's algebraic equations symbolically."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...components.support.types import Expr
from .arrays import Ints, pick
from .linearity import dependences
from .substitution import has_calls, substituted

_INVERSE_UP_TO = 40
"""A small constant matrix is inverted in numbers, which gives shorter derivatives than factors."""

_SYMBOLIC_UP_TO = 120
"""Factors of a larger matrix of symbols are too long to write out: it is left to Newton."""


def eliminate(g: Expr, symbols: list[Expr], at: list[Any]) -> tuple[Expr, Ints, Ints]:
    """All unknowns in terms of those that remain; their positions; the rows that remain.

    `symbols` are the arguments (x, z, u, du, p, t) of g, and `at` are typical values of them.
    """
    z, p = symbols[1], symbols[4]
    jacobian = ca.jacobian(g, z)
    typical = ca.Function("slopes", symbols, [jacobian])(*at)
    moving = ca.vertcat(z, *(s for s in symbols if s is not z and s is not p))
    found = dependences(g, ca.vertcat(moving, p), 0)
    _, row_order, column_order, starts, *_ = jacobian.sparsity().btf()
    solved, values, unknowns, rows = [], [], [], []
    for first, last in zip(starts, starts[1:], strict=False):
        r, c = row_order[first:last], column_order[first:last]
        block, matrix, mask = z[c], jacobian[r, c], sum(1 << j for j in c)
        value = None
        affine = found is not None and not any(found[i].nonlinear & mask for i in r)
        if affine and not ca.depends_on(matrix, block):
            right = -ca.substitute(g[r], block, ca.SX.zeros(len(c)))
            if not ca.depends_on(matrix, moving):
                value = _by_factors(matrix, typical[r, c].sparse(), right)
            elif len(c) <= 3:  # no order of pivots is safe everywhere, but Cramer's rule is
                value = ca.solve(matrix, right)
        if value is None:
            unknowns += c
            rows += r
        else:
            solved.append(block)
            values.append(ca.densify(value))
    remaining, kept_rows = np.sort(np.array([unknowns, rows], np.int64))
    if solved:
        value, calling = ca.vertcat(*values), None
        if has_calls(value):
            calling = [k for k, entry in enumerate(value.elements()) if has_calls(entry)]
        z = substituted(ca.vertcat(*solved), value, z, calling)
    return z, remaining, kept_rows


def _by_factors(matrix: Expr, typical: Any, right: Expr) -> Expr | None:
    """Solve by sparse LU, with the pivots that suit the typical values."""
    n = right.numel()
    if n == 1:
        return right / matrix
    weights = 1 / abs(typical).max(axis=1).toarray().ravel().clip(1e-300)
    try:
        factors = splu(sparse.csc_matrix(sparse.diags(weights) @ typical))
    except RuntimeError:
        return None
    if matrix.is_constant() and n <= _INVERSE_UP_TO and n * n <= 3 * factors.nnz:
        return ca.SX(ca.DM(factors.solve(np.diag(weights)))) @ right
    rows, columns = np.argsort(factors.perm_r), np.argsort(factors.perm_c)
    right = pick(right * ca.DM(weights), rows)
    if matrix.is_constant():
        lower, upper = (ca.SX(ca.DM(part.sorted_indices())) for part in (factors.L, factors.U))
        right = ca.solve(lower, right)
    elif n <= _SYMBOLIC_UP_TO:
        matrix = (ca.diag(ca.DM(weights)) @ matrix)[rows.tolist(), columns.tolist()]
        rest, done = ca.horzcat(matrix, right), []
        for k in range(n):
            done.append(ca.horzcat(ca.SX(1, k), rest[0, :]))
            if k < n - 1:
                rest = rest[1:, 1:] - (rest[1:, 0] / rest[0, 0]) @ rest[0, 1:]
        upper, right = ca.horzsplit(ca.vertcat(*done), [0, n, n + 1])
    else:
        return None
    return pick(ca.solve(upper, ca.densify(right)), factors.perm_c)
