"""The base class of signals: known functions of time that can be given to an input.

A signal consists of smooth *pieces*, which meet at its *breakpoints*. Every piece has the form::

    value = level + slope s + amplitude sin(frequency s + phase),        s = t - origin

Since all signals have this one form, an integrator that is already built can take a new signal as
five numbers for each piece.
"""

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
"""The names of the coefficients of a piece. The frequency is in rad/s, and the phase in rad."""

LEVEL, SLOPE, AMPLITUDE, FREQUENCY, PHASE = range(len(PIECE))
"""The row of each coefficient in an array of pieces."""

_SYMBOLIC = ca.SX, ca.MX


def piece_value(piece: Any, s: Expr) -> tuple[Expr, Expr]:
    """Evaluate a piece, with numbers or with CasADi expressions.

    Args:
        piece: Its five coefficients, in the order of `PIECE`.
        s: The time since the origin of the piece, in s.

    Returns:
        The value, and its time derivative.
    """
    level, slope, amplitude, frequency, phase = piece
    angle = frequency * s + phase
    library: Any = ca if isinstance(angle, _SYMBOLIC) else np
    value = level + slope * s + amplitude * library.sin(angle)
    derivative = slope + amplitude * frequency * library.cos(angle)
    return value, derivative


def times_inside(breaks: Array) -> Array:
    """Choose a time within each piece.

    Args:
        breaks: The breakpoints in s, in increasing order.

    Returns:
        One time before the first breakpoint and one after each breakpoint, in s.
    """
    if not len(breaks):
        return np.zeros(1)
    edges = np.r_[breaks[0] - 1, breaks, breaks[-1] + 1]
    return np.asarray((edges[:-1] + edges[1:]) / 2)


def seconds(times: Any, what: str) -> Array:
    """Convert times to seconds.

    A plain conversion to float would count a duration in its own unit, such as days or nanoseconds.

    Args:
        times: Numbers in s, or durations of Python, NumPy or pandas.
        what: The subject of the error message, such as "The times".

    Returns:
        A new array of the times in s.

    Raises:
        ModelError: If the times are dates.
    """
    array = np.asarray(times)
    first = array.flat[0] if array.size else None
    if array.dtype.kind == "M" or isinstance(first, date):
        raise ModelError(f"{what} are dates. Subtract the date at which the run starts.")
    if array.dtype.kind == "m" or isinstance(first, timedelta):
        return np.asarray(array.astype("timedelta64[ns]") / np.timedelta64(1, "s"), float)
    return np.array(times, float)


class Signal(ABC):
    """A known function of time, smooth between its breakpoints.

    A signal has no name and is not added to the network: give it to any input. Its values are in
    the unit of that input. Call it with times in s to get its values.
    """

    @abstractmethod
    def pieces(self, origin: Array, inside: Array) -> Array:
        """Compute the coefficients of n pieces.

        Args:
            origin: For each piece, the time in s from which its own time is counted.
            inside: For each piece, a time in s that lies within it and so selects it. A breakpoint
                belongs to the piece that begins there.

        Returns:
            An array of shape (5, n), with the rows level, slope, amplitude, frequency and phase.
        """

    def expression(self, t: Expr) -> tuple[Expr, Expr]:
        """Write the signal as a CasADi expression.

        Args:
            t: The time in s, as a CasADi symbol or expression.

        Returns:
            The value, and its time derivative.
        """
        breaks = self.breakpoints()
        # The origin of each piece is its own beginning, so that a late piece loses no precision.
        origins = np.r_[breaks[:1], breaks] if len(breaks) else np.zeros(1)
        coefficients = self.pieces(origins, times_inside(breaks))
        has_begun = ca.vertcat(1, t >= ca.DM(breaks), 0) if len(breaks) else ca.DM([1, 0])
        is_current = has_begun[:-1] - has_begun[1:]  # 1 for the piece that contains t, else 0

        def current(row: Array) -> Expr:
            same_in_all_pieces = np.ptp(row) == 0
            return float(row[0]) if same_in_all_pieces else ca.dot(is_current, ca.DM(row))

        return piece_value([current(row) for row in coefficients], t - current(origins))

    @abstractmethod
    def extent(self) -> tuple[float, float]:
        """Find the range of the signal.

        Returns:
            The least and the greatest value.
        """

    def breakpoints(self) -> Array:
        """Find where the pieces meet.

        Returns:
            The times in s at which the value or its derivative jumps, in increasing order.
        """
        return np.empty(0)

    def __call__(self, t: ArrayLike) -> Any:
        """Evaluate the signal.

        Args:
            t: A time or an array of times, in s or as durations.

        Returns:
            A number for one time, and otherwise an array of the shape of `t`.

        Raises:
            ModelError: If the times are not numbers or durations.
        """
        try:
            times = seconds(t, "The times")
        except ModelError:
            raise
        except (TypeError, ValueError):
            raise ModelError(f"A signal takes times in seconds, not {t!r}.") from None
        value, _ = piece_value(self.pieces(times.ravel(), times.ravel()), 0.0)
        return value.reshape(times.shape) if times.ndim else float(value[0])


def breakpoints_of(signals: Iterable[Signal]) -> Array:
    """Merge the breakpoints of several signals.

    Args:
        signals: Any number of signals.

    Returns:
        The times in s at which any of them has a breakpoint, each once and in increasing order.
    """
    distinct = {id(signal): signal for signal in signals}.values()  # many inputs may share one
    return np.unique(np.concatenate([[], *(signal.breakpoints() for signal in distinct)]))
