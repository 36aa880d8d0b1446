"""The types that all of heatloop shares."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
"""A NumPy array of floats."""

Expr = Any
"""A number or a CasADi expression."""
