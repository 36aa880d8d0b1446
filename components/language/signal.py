"""What an input needs to know of a function of time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import ModelError
from ..support.types import Array, Expr

PIECE = ("level", "slope", "amplitude", "frequency", "phase")
"""Between two breakpoints a signal is level + slope s + amplitude sin(frequency s + phase).

One shape for all signals lets a built integrator take new signals as mere numbers.
"""


LEVEL, SLOPE, AMPLITUDE, FREQUENCY, PHASE = range(len(PIECE))
"""The row of each coefficient in an array of pieces."""


def piece_value(piece: Any, s: Expr) -> tuple[Expr, Expr]:
    """Value and rate of a piece, given as its five coefficients, at `s` past its origin."""
    level, slope, amplitude, frequency, phase = piece
    angle = frequency * s + phase
    maths: Any = ca if isinstance(angle, ca.SX | ca.MX) else np
    return (
        level + slope * s + amplitude * maths.sin(angle),
        slope + amplitude * frequency * maths.cos(angle),
    )


def times_inside(breaks: Array) -> Array:
    """A time within each piece: one before the first break, and one after each break."""
    if not len(breaks):
        return np.zeros(1)
    edges = np.r_[breaks[0] - 1, breaks, breaks[-1] + 1]
    return np.asarray((edges[:-1] + edges[1:]) / 2)


def seconds(times: Any, what: str) -> Array:
    """Times as numbers. NumPy would turn dates and durations into ticks of any size."""
    array = np.asarray(times)
    first = array.flat[0] if array.size else None
    if array.dtype.kind == "M" or isinstance(first, date):
        raise ModelError(f"{what} are dates. Subtract the date at which the run starts.")
    if array.dtype.kind == "m" or isinstance(first, timedelta):
        return np.asarray(array.astype("timedelta64[ns]") / np.timedelta64(1, "s"), float)
    return np.array(times, float)


class Signal(ABC):
    """A known function of time, smooth between its breakpoints. Call it for its values."""

    @abstractmethod
    def pieces(self, origin: Array, inside: Array) -> Array:
        """Coefficients (5, n) of the pieces that hold the times `inside`, about `origin`."""

    def expression(self, t: Expr) -> tuple[Expr, Expr]:
        """Value and rate as CasADi expressions of the time `t`."""
        breaks = self.breakpoints()
        # Each piece is written about its own beginning, so that a late one loses no digits.
        origins = np.r_[breaks[:1], breaks] if len(breaks) else np.zeros(1)
        coefficients = self.pieces(origins, times_inside(breaks))
        has_begun = ca.vertcat(1, t >= ca.DM(breaks), 0) if len(breaks) else ca.DM([1, 0])
        is_current = has_begun[:-1] - has_begun[1:]

        def current(row: Array) -> Expr:
            return ca.dot(is_current, ca.DM(row)) if np.ptp(row) else float(row[0])

        return piece_value([current(row) for row in coefficients], t - current(origins))

    @abstractmethod
    def extent(self) -> tuple[float, float]:
        """The least and the greatest value."""

    def breakpoints(self) -> Array:
        """The times at which the value or its rate jumps."""
        return np.empty(0)

    def __call__(self, t: ArrayLike) -> Any:
        times = seconds(t, "The times")
        value, _ = piece_value(self.pieces(times.ravel(), times.ravel()), 0.0)
        return value.reshape(times.shape) if times.ndim else float(value[0])


def breakpoints_of(signals: Iterable[Signal]) -> Array:
    """The times at which any of them jumps or bends, in order."""
    return np.unique(np.concatenate([[], *(signal.breakpoints() for signal in signals)]))
