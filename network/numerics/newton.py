"""Newton's method on scaled unknowns, built to need no guess."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ...components.support.types import Array

Residual = Callable[[Array], Array]
DENSE_UP_TO = 80


def row_sizes(matrix: Any) -> Array:
    """The largest entry of each row, or 1 where there is none."""
    if isinstance(matrix, np.ndarray):
        sizes = np.abs(matrix).max(axis=1, initial=0)
    else:
        sizes = np.zeros(matrix.shape[0])
        with np.errstate(invalid="ignore"):
            np.maximum.at(sizes, matrix.indices, np.abs(matrix.data))
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, 1.0)


def factorise(matrix: Any) -> Residual | None:
    """A function that solves with a dense or CSC matrix, or `None` if that is singular."""
    scale = 1 / row_sizes(matrix)
    if isinstance(matrix, np.ndarray):
        lu, pivots, singular = lapack.dgetrf(matrix * scale[:, None])
        if singular or not np.isfinite(lu).all():
            return None
        return lambda b: lapack.dgetrs(lu, pivots, b * scale)[0]
    if not np.isfinite(matrix.data).all():
        return None
    matrix = matrix.copy()
    matrix.data *= scale[matrix.indices]
    try:
        factors = splu(matrix)
    except RuntimeError:
        return None
    return lambda b: factors.solve(b * scale)


def size_of(step: Array, y: Array) -> float:
    """How large a step is: absolutely for small unknowns, and relatively for large ones."""
    size = float((np.abs(step) / (1 + np.abs(y))).max(initial=0))
    return size if size == size else np.inf


class Newton:
    """Keeps its last factorisation, which serves again for as long as it converges fast."""

    def __init__(self, tolerance: float = 1e-11) -> None:
        self.tolerance = tolerance
        self.solve: Residual | None = None
        self.iterations = 0

    def __call__(self, residual: Residual, jacobian: Any, guess: Array) -> Array | None:
        """A root, or `None`.

        Full steps come first: on monotone flow laws they converge from anywhere, and damping
        would stall at a check valve's corner. Damped steps settle saturated controllers.
        """
        if not len(guess):
            return guess
        with np.errstate(all="ignore"):
            root = self.reusing(residual, guess)
            for start, damped in self._attempts(guess):
                if root is not None:
                    break
                root = self.iterate(residual, jacobian, start, damped, 150 if damped else 100)
        return root

    @staticmethod
    def _attempts(guess: Array) -> Any:
        yield from ((guess, False), (guess, True))
        random = np.random.default_rng(0)
        for spread in (1e-2, 1.0, 1.0):
            start = spread * random.uniform(0.1, 1, len(guess))
            yield from ((start, False), (start, True))

    def reusing(self, residual: Residual, y: Array) -> Array | None:
        if self.solve is None:
            return None
        last = np.inf
        for _ in range(8):
            step = self.solve(residual(y))
            y, size = y - step, size_of(step, y)
            # Only contraction shows convergence: stale factors can make any step look small.
            if size > 0.1 * last and size > 1e-15:
                return None
            if size < self.tolerance and (last < np.inf or size == 0):
                return y
            last = size
        return None

    def iterate(
        self, residual: Residual, jacobian: Any, y: Array, damped: bool, most: int
    ) -> Array | None:
        r, last = residual(y), np.inf
        for self.iterations in range(1, most + 1):  # noqa: B020
            self.solve = solve = factorise(jacobian(y))
            if solve is None:
                return None
            step = solve(r)
            size = size_of(step, y)
            noise = np.abs(step).max() < 1e-7 * max(1, 1e-4 * np.abs(y).max()) and size >= last
            if size < self.tolerance or noise:
                return y - step
            share, length = 1.0, np.linalg.norm(step)
            while True:
                trial = y - share * step
                r = residual(trial)
                if np.isfinite(r).all():
                    if not damped or np.linalg.norm(solve(r)) <= (1 - share / 4) * length:
                        break
                share /= 2
                if share < 1e-12:
                    return None
            y, last = trial, size
        return None
