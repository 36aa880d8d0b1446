"""The matrix of Newton's method in an implicit step: the Jacobian, with another diagonal."""

from __future__ import annotations

import numpy as np

from ...components.support.types import Array
from .numeric_function import Pattern


class IterationMatrix:
    """J - diag(mass, 0). Its pattern does not depend on the values, so its ordering is kept."""

    def __init__(self, jacobian: Pattern, states: int) -> None:
        size = jacobian.shape[0]
        keys = np.r_[jacobian.columns * size + jacobian.rows, np.arange(states) * (size + 1)]
        distinct, positions = np.unique(keys, return_inverse=True)
        columns, rows = np.divmod(distinct, max(size, 1))
        starts = np.searchsorted(columns, np.arange(size + 1))
        self.pattern = Pattern(rows.astype(np.int32), starts.astype(np.int32), jacobian.shape)
        self._of_jacobian, self._of_diagonal = np.split(positions, [len(jacobian.rows)])

    def entries(self, jacobian: Array, mass: Array | float) -> Array:
        """From the entries of J, and the mass of each state."""
        if len(jacobian) == len(self.pattern.rows):  # J has the whole diagonal
            entries = jacobian.copy()
        else:
            entries = np.zeros(len(self.pattern.rows))
            entries[self._of_jacobian] = jacobian
        entries[self._of_diagonal] -= mass
        return entries
