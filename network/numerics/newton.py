"""Newton's method on scaled NumPy arrays, built to need no good guess.

`symbolic/newton.py` states the method, and has the constants that both versions share.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...components.support.types import Array
from ..symbolic.newton import (
    DAMPING_FACTORS,
    NOISE_LEVEL,
    TOLERANCE,
    random_guess,
    required_contraction,
)
from .lu import LinearSolver, factorise

Residual = Callable[[Array], Array]
Jacobian = Callable[[Array], Any]
"""Gives a NumPy array or a SciPy CSC matrix."""

_MAX_FULL_STEPS, _MAX_DAMPED_STEPS = 100, 150
"""Far from a root, each step on a quadratic law only halves the error, so many may be needed."""

_MAX_SIMPLIFIED_STEPS, _GOOD_CONTRACTION = 8, 0.1
"""Old factors serve while each step gains a digit. Otherwise new ones are cheaper."""

_ROUNDING = 1e-15
"""A step this small is the rounding of a number of order one, and need not shrink further."""

_LARGE_UNKNOWN = 1e4
"""Above this size an unknown's rounding error spreads to the others, and raises the noise level."""

_GUESS_SIZES = (1e-2, 1.0, 1.0)
"""Random guesses: one near rest, and two near the nominal values."""


def step_size(step: Array, y: Array) -> float:
    """How large a step is: absolutely for small unknowns, and relatively for large ones."""
    size = float((np.abs(step) / (1 + np.abs(y))).max(initial=0))
    return np.inf if np.isnan(size) else size


def has_stalled(step: Array, y: Array, size: float, last_size: float) -> bool:
    """Whether a step is mere rounding error: it is tiny, and no smaller than the last."""
    noise_level = NOISE_LEVEL * max(1, np.abs(y).max() / _LARGE_UNKNOWN)
    return bool(np.abs(step).max() < noise_level and size >= last_size)


class Newton:
    """Keeps its last factorisation, which serves again for as long as it converges fast."""

    def __init__(self, tolerance: float = TOLERANCE) -> None:
        self.tolerance = tolerance
        self.iterations = 0
        """How many the latest call of `iterate` took."""
        self._solve: LinearSolver | None = None

    def find_near(self, residual: Residual, jacobian: Jacobian, guess: Array) -> Array | None:
        """A root from a good guess, or `None`. Tries the old factors, and then full steps."""
        with np.errstate(all="ignore"):
            root = self._simplified(residual, guess)
            if root is None:
                root = self.iterate(residual, jacobian, guess, False, _MAX_FULL_STEPS)
        return root

    def find_anywhere(self, residual: Residual, jacobian: Jacobian, guess: Array) -> Array | None:
        """A root that `find_near` missed, or `None`. Tries damped steps, and then other guesses."""
        random = np.random.default_rng(0)
        attempts = [(guess, True, _MAX_DAMPED_STEPS)]
        for size in _GUESS_SIZES:
            other = size * random_guess(random, len(guess))
            attempts += [(other, False, _MAX_FULL_STEPS), (other, True, _MAX_DAMPED_STEPS)]
        with np.errstate(all="ignore"):
            for attempt in attempts:
                if (root := self.iterate(residual, jacobian, *attempt)) is not None:
                    return root
        return None

    def _simplified(self, residual: Residual, y: Array) -> Array | None:
        """The simplified Newton method, with the factors of an earlier call."""
        if self._solve is None:
            return None
        last_size = np.inf
        for _ in range(_MAX_SIMPLIFIED_STEPS):
            step = self._solve(residual(y))
            y, size = y - step, step_size(step, y)
            if size > _GOOD_CONTRACTION * last_size and size > _ROUNDING:
                return None
            # Old factors can make any step look small, so only a contraction shows convergence.
            has_contracted = last_size < np.inf or size == 0
            if size < self.tolerance and has_contracted:
                return y
            last_size = size
        return None

    def iterate(
        self, residual: Residual, jacobian: Jacobian, y: Array, damped: bool, max_iterations: int
    ) -> Array | None:
        """One attempt from `y`, with a new Jacobian in each iteration. Gives `None` if it fails."""
        r, last_size = residual(y), np.inf
        for iteration in range(max_iterations):
            self.iterations = iteration + 1
            self._solve = solve = factorise(jacobian(y))
            if solve is None:
                return None
            step = solve(r)
            size = step_size(step, y)
            if size < self.tolerance or has_stalled(step, y, size, last_size):
                return y - step
            accepted = _line_search(residual, solve, y, step, damped)
            if accepted is None:
                return None
            (y, r), last_size = accepted, size
        return None


def _line_search(
    residual: Residual, solve: LinearSolver, y: Array, step: Array, damped: bool
) -> tuple[Array, Array] | None:
    """The next point and its residual. Even a full step is shortened until that is finite."""
    length = np.linalg.norm(step)
    for damping in DAMPING_FACTORS:
        trial = y - damping * step
        r = residual(trial)
        if np.isfinite(r).all():
            if not damped or np.linalg.norm(solve(r)) <= required_contraction(damping) * length:
                return trial, r
    return None
