"""Known functions of time, to give to any input."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..components import ModelError, Parameter
from ..components.language.signal import Signal, seconds
from ..components.support.types import Array


class _Piecewise(Signal):
    """Straight pieces between `times`; constant before the first and after the last."""

    def __init__(self, times: Any, values: Any) -> None:
        kind = type(self).__name__
        try:
            self.times: Array = seconds(times, f"The times of a {kind}")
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
        for k in np.flatnonzero(~np.isfinite(self.times + self.values))[:1]:
            raise ModelError(f"{kind} has the value {self.values[k]} at t = {self.times[k]:g} s.")
        for k in np.flatnonzero(np.diff(self.times) <= 0)[:1]:
            raise ModelError(
                f"The times of a {kind} must increase, but {self.times[k + 1]:g} s follows "
                f"{self.times[k]:g} s."
            )
        self._slopes = np.zeros(len(self.times) + 1)

    def pieces(self, origin: Array, inside: Array) -> Array:
        after = np.searchsorted(self.times, inside, side="right")
        k = np.maximum(after - 1, 0)
        result = np.zeros((5, len(origin)))
        result[1] = self._slopes[after]
        result[0] = self.values[k] + result[1] * (origin - self.times[k])
        return result

    def extent(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def breakpoints(self) -> Array:
        if self._slopes.any():
            return np.compress(np.diff(self._slopes) != 0, self.times)
        return np.compress(np.diff(self.values) != 0, self.times[1:])

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {len(self.times)} values from t = {self.times[0]:g} "
            f"to {self.times[-1]:g} s>"
        )


class Steps(_Piecewise):
    """`Steps({t: value})` takes each value from its time on, and the first one before that."""

    def __init__(self, steps: Mapping[float, float]) -> None:
        try:
            ordered = sorted(steps.items())
        except (AttributeError, TypeError):
            raise ModelError(f"Steps takes a mapping {{time: value}}, not {steps!r}.") from None
        super().__init__([t for t, _ in ordered], [value for _, value in ordered])


class Table(_Piecewise):
    """Linear interpolation of `values` at the times `t`, constant beyond the ends."""

    def __init__(self, t: ArrayLike, values: ArrayLike) -> None:
        super().__init__(t, values)
        self._slopes[1:-1] = np.diff(self.values) / np.diff(self.times)


class Ramp(Table):
    """Goes from `initial` to `final` in `duration` seconds, beginning at the time `start`."""

    def __init__(self, initial: float, final: float, duration: float, start: float = 0.0) -> None:
        duration = Parameter("s", positive=True).checked(duration, "Ramp.duration")
        super().__init__([start, start + duration], [initial, final])


class Sine(Signal):
    """mean + amplitude sin(2 pi t / period + phase)."""

    def __init__(
        self, mean: float = 0.0, amplitude: float = 1.0, period: float = 1.0, phase: float = 0.0
    ) -> None:
        self.mean: float = Parameter().checked(mean, "Sine.mean")
        self.amplitude: float = Parameter().checked(amplitude, "Sine.amplitude")
        self.period: float = Parameter("s", positive=True).checked(period, "Sine.period")
        self.phase: float = Parameter().checked(phase, "Sine.phase")

    def pieces(self, origin: Array, inside: Array) -> Array:
        frequency = 2 * math.pi / self.period
        result = np.empty((5, len(origin)))
        result.T[:] = self.mean, 0, self.amplitude, frequency, self.phase
        result[4] += frequency * origin
        return result

    def extent(self) -> tuple[float, float]:
        return self.mean - abs(self.amplitude), self.mean + abs(self.amplitude)

    def __repr__(self) -> str:
        phase = f", phase={self.phase:g}" if self.phase else ""
        return (
            f"Sine(mean={self.mean:g}, amplitude={self.amplitude:g}, period={self.period:g}{phase})"
        )
