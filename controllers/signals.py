"""Signals: known functions of time, to give to any input.

`components/language/signal.py` describes the pieces of which every signal consists.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..components import ModelError, Parameter
from ..components.language.signal import (
    AMPLITUDE,
    FREQUENCY,
    LEVEL,
    PHASE,
    PIECE,
    SLOPE,
    Signal,
    seconds,
)
from ..components.support.types import Array

_NUMBER, _DURATION = Parameter(), Parameter("s", positive=True)
"""They check the arguments of the signals."""


class _Piecewise(Signal):
    """A signal of straight pieces, which is constant before its first time and after its last.

    Attributes:
        times: The times of the given points in s, in increasing order.
        values: The value at each of those times.
    """

    def __init__(self, times: Any, values: Any) -> None:
        kind = type(self).__name__
        try:
            self.times: Array = seconds(times, f"The times of a {kind}")
            # Masked values become NaN, which is refused below.
            self.values: Array = np.ma.array(values, dtype=float, copy=True).filled(np.nan)
        except ModelError:
            raise
        except (TypeError, ValueError):
            raise ModelError(f"{kind} takes numbers: times in seconds, and values.") from None
        if self.times.ndim != 1 or self.times.shape != self.values.shape or not self.times.size:
            raise ModelError(
                f"{kind} needs one value for each time, and at least one, but has "
                f"{self.times.size} times and {self.values.size} values."
            )
        not_finite = np.flatnonzero(~np.isfinite(self.times + self.values))
        if not_finite.size:
            k = not_finite[0]
            raise ModelError(f"{kind} has the value {self.values[k]} at t = {self.times[k]:g} s.")
        out_of_order = np.flatnonzero(np.diff(self.times) <= 0)
        if out_of_order.size:
            k = out_of_order[0]
            raise ModelError(
                f"The times of a {kind} must increase, but {self.times[k + 1]:g} s follows "
                f"{self.times[k]:g} s."
            )
        # The slope of each piece: one before the first time, and one after each time.
        self._slopes = np.zeros(len(self.times) + 1)

    def pieces(self, origin: Array, inside: Array) -> Array:
        piece = np.searchsorted(self.times, inside, side="right")
        point = np.maximum(piece - 1, 0)  # where the piece begins; for the first piece, its end
        slope = self._slopes[piece]
        coefficients = np.zeros((len(PIECE), len(origin)))
        coefficients[LEVEL] = self.values[point] + slope * (origin - self.times[point])
        coefficients[SLOPE] = slope
        return coefficients

    def extent(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def breakpoints(self) -> Array:
        # The integrator restarts at each breakpoint, so points without a change are left out.
        if self._slopes.any():
            slope_changes = np.diff(self._slopes) != 0
            return np.compress(slope_changes, self.times)
        value_changes = np.diff(self.values) != 0
        return np.compress(value_changes, self.times[1:])

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {len(self.times)} values from t = {self.times[0]:g} "
            f"to {self.times[-1]:g} s>"
        )


class Steps(_Piecewise):
    """A signal that takes each value from its time on, and the first value before that.

    Give it to any input, or call it with times in s to get its values.

    Args:
        steps: The value for each time in s, such as `{0: 70, 600: 80}`. The values are in the unit
            of the input.

    Raises:
        ModelError: If `steps` is not a mapping, is empty, or contains anything but finite numbers.
    """

    def __init__(self, steps: Mapping[float, float]) -> None:
        try:
            ordered = sorted(steps.items())
        except (AttributeError, TypeError):
            raise ModelError(f"Steps takes a mapping {{time: value}}, not {steps!r}.") from None
        super().__init__([t for t, _ in ordered], [value for _, value in ordered])


class Table(_Piecewise):
    """A signal that is linear between given points, and constant beyond the first and the last.

    Give it to any input, or call it with times in s to get its values.

    Args:
        t: The times in s, or as durations. They must increase.
        values: The value at each time, in the unit of the input.

    Raises:
        ModelError: If there is no point, the lengths differ, a number is not finite, or the times
            are dates or do not increase.
    """

    def __init__(self, t: ArrayLike, values: ArrayLike) -> None:
        super().__init__(t, values)
        self._slopes[1:-1] = np.diff(self.values) / np.diff(self.times)


class Ramp(Table):
    """A signal that changes linearly from one value to another, and is constant before and after.

    Give it to any input, or call it with times in s to get its values.

    Args:
        initial: The value up to the time `start`, in the unit of the input.
        final: The value from the time `start + duration` on.
        duration: The duration of the change, in s.
        start: The time at which the change begins, in s.

    Raises:
        ModelError: If the duration is not positive, or a number is not finite.
    """

    def __init__(self, initial: float, final: float, duration: float, start: float = 0.0) -> None:
        duration = _DURATION.checked(duration, "Ramp.duration")
        start = Parameter("s").checked(start, "Ramp.start")
        super().__init__([start, start + duration], [initial, final])


class Sine(Signal):
    """The signal `mean + amplitude sin(2 pi t / period + phase)`.

    Give it to any input, or call it with times in s to get its values.

    Args:
        mean: The mean value, in the unit of the input.
        amplitude: The greatest distance from the mean, in the same unit.
        period: The period in s.
        phase: The phase at t = 0, in rad.

    Raises:
        ModelError: If the period is not positive, or a number is not finite.
    """

    def __init__(
        self, mean: float = 0.0, amplitude: float = 1.0, period: float = 1.0, phase: float = 0.0
    ) -> None:
        self.mean: float = _NUMBER.checked(mean, "Sine.mean")
        self.amplitude: float = _NUMBER.checked(amplitude, "Sine.amplitude")
        self.period: float = _DURATION.checked(period, "Sine.period")
        self.phase: float = _NUMBER.checked(phase, "Sine.phase")

    def pieces(self, origin: Array, inside: Array) -> Array:
        angular_frequency = 2 * math.pi / self.period
        coefficients = np.zeros((len(PIECE), len(origin)))
        coefficients[LEVEL] = self.mean
        coefficients[AMPLITUDE] = self.amplitude
        coefficients[FREQUENCY] = angular_frequency
        coefficients[PHASE] = self.phase + angular_frequency * origin
        return coefficients

    def extent(self) -> tuple[float, float]:
        return self.mean - abs(self.amplitude), self.mean + abs(self.amplitude)

    def __repr__(self) -> str:
        phase = f", phase={self.phase:g}" if self.phase else ""
        return (
            f"Sine(mean={self.mean:g}, amplitude={self.amplitude:g}, period={self.period:g}{phase})"
        )
