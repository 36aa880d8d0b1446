"""Arrays of indices, and picking the entries of a CasADi vector with them."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...components.support.types import Expr

Ints = NDArray[np.int64]


Mask = NDArray[np.bool_]


NONE = np.empty(0, np.int64)


def pick(vector: Expr, positions: Any) -> Expr:
    """vector[positions] as a column, also when either is empty or a scalar."""
    return ca.vec(vector[positions.tolist()]) if len(positions) else ca.SX(0, 1)
