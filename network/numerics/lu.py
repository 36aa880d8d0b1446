"""LU factors: dense ones by LAPACK, and sparse ones by KLU, or by SuperLU where KLU is missing.

KLU was made for circuits, whose matrices are as sparse as those of a network. It can keep the
ordering of a pattern, and even the pivots, for the next matrix (T. A. Davis and E. Palamadai
Natarajan, "Algorithm 907: KLU", ACM Transactions on Mathematical Software 37(3), 2010).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ...components.support.memory import is_out_of_memory
from ...components.support.types import Array
from ..symbolic.graphs import connected_components
from .numeric_function import Pattern

try:
    import nbklu
except ImportError:  # it has no wheels for some platforms
    nbklu = None

LinearSolver = Callable[[Array], Array]

DENSE_LU_UP_TO = 80
"""For a matrix of up to this many rows, dense LU costs less than setting up a sparse one."""

_PIVOT_THRESHOLD = 0.1
"""KLU keeps a diagonal pivot that is at least this fraction of its column's largest entry. Its own
default, 0.001, loses too many digits beside a shut valve."""

_PIVOT_DECAY = 1e-3
"""Old pivots are given up if the least over the greatest has fallen by this factor since."""

_KEPT_ORDERINGS = 4
"""A run factorises a few patterns in turn."""


def row_norms(matrix: Any) -> Array:
    """The largest magnitude in each row of a dense or CSC matrix, or 1 if that is of no use."""
    if isinstance(matrix, np.ndarray):
        norms = np.abs(matrix).max(axis=1, initial=0)
    else:
        norms = np.zeros(matrix.shape[0])
        with np.errstate(invalid="ignore"):
            np.maximum.at(norms, matrix.indices, np.abs(matrix.data))
    return np.where((norms > 0) & np.isfinite(norms), norms, 1.0)


@dataclass(frozen=True)
class Factors:
    """The LU factors of a matrix. Call them with a right-hand side to solve for it."""

    solve: LinearSolver
    determinant_sign: Callable[[], int]

    def __call__(self, right: Array) -> Array:
        return self.solve(right)


def factorise(matrix: Any) -> Factors | None:
    """The factors of a dense or CSC matrix, or `None` if that is singular."""
    if isinstance(matrix, np.ndarray):
        return _dense_factors(matrix)
    pattern = Pattern(matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32), matrix.shape)
    return RepeatedLU(pattern).factorise(matrix.data)


class RepeatedLU:
    """Factorises matrices of one pattern. New factors replace the earlier ones."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._pivot_ratio = pattern, 0.0
        self._klu: Any = None
        if nbklu is not None:
            self._klu = nbklu.KLUSolver32Real(singular_as_error=True)
            self._klu.common.tol = _PIVOT_THRESHOLD
            self._klu.n, self._klu.Ap, self._klu.Ai = pattern.shape[0], pattern.starts, pattern.rows
            self._analysis = _analysis_of(pattern.starts.tobytes(), pattern.rows.tobytes())
            self._klu.symbolic = self._analysis.symbolic

    def factorise(self, entries: Array) -> Factors | None:
        """The factors of the matrix with these entries, or `None` if that is singular."""
        klu = self._klu
        if not np.isfinite(entries).all():
            return None
        if klu is None:
            return _superlu_factors(self._pattern.matrix(entries))
        try:
            if not self._keeps_pivots(klu, entries):
                klu.factor(entries)
                self._pivot_ratio = klu.rcond()
        except nbklu.KLUSingularException:
            return None
        except (nbklu.KLUOutOfMemoryException, nbklu.KLUTooLargeException) as error:
            raise MemoryError from error
        return Factors(self._solve, self._determinant_sign)

    def _keeps_pivots(self, klu: Any, entries: Array) -> bool:
        """Factorise with the earlier pivots, which is ten times faster, if they are still good."""
        if klu.numeric is None:
            return False
        try:
            klu.refactor(entries)
            return bool(klu.rcond() > _PIVOT_DECAY * self._pivot_ratio)
        except nbklu.KLUSingularException:
            return False

    def _solve(self, right: Array) -> Array:
        return np.asarray(self._klu.solve(right))

    def _determinant_sign(self) -> int:
        parts = self._klu.extract()
        U = sparse.csc_matrix((parts["Ux"], parts["Ui"], parts["Up"]), self._pattern.shape)
        return _sign(U.diagonal(), _swaps_in(parts["P"][parts["Q"]]))


@lru_cache(_KEPT_ORDERINGS)
def _analysis_of(starts: bytes, rows: bytes) -> Any:
    """A KLU solver that has ordered a pattern."""
    klu = nbklu.KLUSolver32Real()
    column_starts = np.frombuffer(starts, np.int32).copy()
    klu.analyze(len(column_starts) - 1, column_starts, np.frombuffer(rows, np.int32).copy())
    return klu


def _dense_factors(matrix: Array) -> Factors | None:
    weights = 1 / row_norms(matrix)
    lu, pivots, is_singular = lapack.dgetrf(matrix * weights[:, None])
    if is_singular or not np.isfinite(lu).all():
        return None
    return Factors(
        lambda right: lapack.dgetrs(lu, pivots, right * weights)[0],
        lambda: _sign(lu.diagonal(), np.count_nonzero(pivots != np.arange(len(pivots)))),
    )


def _superlu_factors(matrix: Any) -> Factors | None:
    weights = 1 / row_norms(matrix)
    matrix = matrix.copy()
    matrix.data *= weights[matrix.indices]
    try:
        lu = splu(matrix)
    except RuntimeError as error:
        if is_out_of_memory(error):
            raise
        return None
    return Factors(
        lambda right: lu.solve(right * weights),
        lambda: _sign(lu.U.diagonal(), _swaps_in(lu.perm_r[lu.perm_c])),
    )


def _sign(diagonal: Array, swaps: Any) -> int:
    """The sign of a determinant, from U's diagonal and the number of rows or columns swapped."""
    return -1 if (np.count_nonzero(diagonal < 0) + swaps) % 2 else 1


def _swaps_in(permutation: Any) -> int:
    """How many swaps make a permutation: a cycle of n positions takes n - 1."""
    size = len(permutation)
    cycles = connected_components(np.arange(size), permutation, size).max() + 1
    return int(size - cycles)
