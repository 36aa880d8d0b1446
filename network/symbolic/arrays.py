"""Arrays of indices, and picking the entries of a CasADi vector with them."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...components.support.types import Expr

Ints = NDArray[np.int64]
"""An array of indices or of integer codes."""

Mask = NDArray[np.bool_]
"""An array that marks some of the entries of another."""

NO_INDICES = np.empty(0, np.int64)
"""The empty array of indices."""


def pick(vector: Expr, positions: Any) -> Expr:
    """`vector[positions]` as a column, also when either is empty or a scalar."""
    return ca.vec(vector[positions.tolist()]) if len(positions) else ca.SX(0, 1)


def first_occurrences(values: Ints) -> Ints:
    """The position at which each distinct value first occurs, from the smallest value up."""
    return np.unique(values, return_index=True)[1]


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The numbers from each start on, as many as its length, one range after the other."""
    ends = np.cumsum(lengths)
    total = ends[-1] if len(ends) else 0
    return np.asarray(np.arange(total) + np.repeat(starts - ends + lengths, lengths))
