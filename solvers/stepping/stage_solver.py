"""Solve one stage of an implicit step by Newton's method, with as few Jacobians as possible.

    (X - base) / dt = f(X, Z)        0 = g(X, Z)

The factors of one Jacobian serve for many stages, for as long as the iteration converges fast. If
it fails from the predicted point, the full method of `implicit_euler.py` tries from a safe one.
"""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ...components.laws.constants import BAR
from ...components.laws.friction import LINEAR_BELOW
from ...components.support.types import Array
from ...network.numerics.lu import Factors, RepeatedLU
from ...network.numerics.numeric_system import NumericSystem
from ...network.steady.implicit_euler import EulerStep
from ...network.symbolic.arrays import NO_INDICES, Ints
from ..integration.watched_resistances import WatchedResistances

_MAX_ITERATIONS = 12

_SLOW = 0.5
"""If a correction is more than this fraction of the last one, a new Jacobian is cheaper."""

_AGED = 0.02
"""In a small model a Jacobian costs two iterations, so the next stage takes one from this on."""

_SMALL_TOLERANCE, _LARGE_TOLERANCE, _LARGE_FROM = 3.0, 100.0, 1000
"""Times `rtol`, for a scaled temperature: by default 0.3 mK, and 10 mK from so many unknowns on.

In a town some front always needs more iterations, and each of those costs as much as the town. What
remains there is about 1 mK, which is less than the error of a step."""

_SMALL_VALUE = 0.1
"""For all else, that tolerance is relative to the value plus this much of its nominal value."""

_OUTLIER = 100
"""No single error may exceed the tolerance by more than this factor."""

_NEGLIGIBLE = 1e-7
"""A correction of this fraction of the tolerance is rounding, and ends the iteration."""

_DROP_TOLERANCE = 1e-3
"""The last correction may change a watched pressure drop by this fraction of itself plus 1 bar."""

_MEASURED_TOLERANCE = 3e3
"""Times the tolerance: the K by which it may change a measured temperature, by default 0.01."""

_CONDUCTANCE_GROWTH = 2.0
"""A Jacobian is too old if the conductance of a resistance has grown by this factor since."""

_LEAST_DROP = LINEAR_BELOW / BAR
"""Conductances are compared down to this drop. Near standstill a check valve opens at a fraction of
a pascal, and its tiny flow still decides a mixed temperature."""

_SAME_LENGTH = 1e-6
"""Steps that differ by this fraction differ only by rounding, and share their factors."""


class StageSolver:
    """Keeps the latest Jacobian of one run, and its factors. `counts` gets its work.

    The temperatures in the slots `measured` must converge too, since controllers act on them.
    """

    def __init__(
        self,
        numeric: NumericSystem,
        watched: WatchedResistances,
        rtol: float,
        counts: Counter[str],
        measured: Ints = NO_INDICES,
    ) -> None:
        self._numeric, self._watched, self._counts = numeric, watched, counts
        self._measured = numeric.outputs(measured) if len(measured) else None
        self.is_large = is_large = len(numeric.nominal) >= _LARGE_FROM
        self.tolerance = rtol * (_LARGE_TOLERANCE if is_large else _SMALL_TOLERANCE)
        units = numeric.flat.unit[numeric.flat.slot_of(np.r_[numeric.x, numeric.z])]
        self._relative_tolerances = self.tolerance * (units != "degC")
        self._absolute_tolerances = self.tolerance * np.where(units == "degC", 1.0, _SMALL_VALUE)
        self._lu = RepeatedLU(numeric.iteration_matrix.pattern)
        self._jacobian: Array | None = None
        self._conductances = np.empty(0)
        """Where the Jacobian was taken."""
        self._factors: Factors | None = None
        self._dt = np.nan
        """That of the factors."""
        self._has_aged = False
        self._contraction = 0.0
        """The ratio of two corrections, if the last stage has measured it with these factors."""

    def solve(
        self, base: Array, known: Array, dt: float, guess: Array, safe: Array
    ) -> Array | None:
        """The scaled X and Z, or `None`. `safe` is a recent point of the run."""
        with np.errstate(all="ignore"):
            solution = self._iterate(base, known, dt, guess)
            if solution is None:
                solution = EulerStep(self._numeric, base, known, dt).solve(self.tolerance, safe)
                if solution is not None:  # small flows may need to be more exact than that
                    self._jacobian = None
                    solution = self._iterate(base, known, dt, solution)
        if solution is None:
            self._jacobian = None
        return solution

    def forget_contraction(self) -> None:
        """Let the next stage measure its own, as it must after the inputs have changed."""
        self._contraction = 0.0

    def response(self, base_change: Array) -> Array:
        """How the latest stage's states change with those of its base, by the present factors."""
        assert self._factors is not None
        right = np.zeros(len(self._numeric.nominal))
        np.multiply(base_change, -1 / self._dt, out=right[: len(base_change)])
        return self._factors(right)[: len(base_change)]

    def _iterate(self, base: Array, known: Array, dt: float, y: Array) -> Array | None:
        """The simplified Newton method from `y`, with a new Jacobian whenever it slows down."""
        numeric, nx = self._numeric, self._numeric.nx
        tolerances = np.abs(y)
        tolerances *= self._relative_tolerances
        tolerances += self._absolute_tolerances
        needs_jacobian, last_size = self._jacobian is None or self._has_aged, np.inf
        # A large model may trust the last stage's contraction once, which saves an iteration.
        expected_ratio, self._contraction = self._contraction * self.is_large, 0.0
        for _ in range(_MAX_ITERATIONS):
            if needs_jacobian:
                self._take_jacobian(y, known)
            if needs_jacobian or not abs(dt - self._dt) < _SAME_LENGTH * dt:
                assert self._jacobian is not None
                entries = numeric.iteration_matrix.entries(self._jacobian, 1 / dt)
                self._factors, self._dt = self._lu.factorise(entries), dt
                expected_ratio = 0.0
            if self._factors is None:
                return None
            self._counts["evaluations"] += 1
            residual = numeric.rates_and_residuals(y[:nx], y[nx:], known)
            if nx:
                residual[:nx] -= (y[:nx] - base[:nx]) * (1 / dt)
            correction = self._factors(residual)
            size, corrected = _norm(correction / tolerances), y - correction
            if not size < np.inf:
                return None

            is_fresh, ratio = needs_jacobian, size / last_size
            needs_jacobian, last_size = ratio > _SLOW, size or np.inf
            if _has_converged(size, ratio or expected_ratio, is_fresh):
                change = y, corrected, known
                if self._resistances_agree(*change, is_fresh) and self._measurements_agree(*change):
                    self._contraction = 0.0 if is_fresh else ratio
                    self._has_aged = not self.is_large and self._contraction > _AGED
                    return corrected
                needs_jacobian = True
            if ratio < 1 or is_fresh:  # else the old Jacobian has led away
                y = corrected
        return None

    def _take_jacobian(self, y: Array, known: Array) -> None:
        arguments = *self._numeric.split(y), known
        self._counts["jacobians"] += 1
        self._jacobian = self._numeric.jacobian(*arguments)
        if self._watched.count:
            self._conductances = self._watched.conductances(
                self._watched.values(*arguments), _LEAST_DROP
            )

    def _resistances_agree(self, before: Array, after: Array, known: Array, is_fresh: bool) -> bool:
        """Whether a small correction shows convergence; see `watched_resistances.py`."""
        watched = self._watched
        if not watched.count:
            return True
        old, new = (watched.values(*self._numeric.split(y), known) for y in (before, after))
        has_opened = (
            watched.conductances(new, _LEAST_DROP) > _CONDUCTANCE_GROWTH * self._conductances
        )
        has_moved = np.abs(new - old) > _DROP_TOLERANCE * (1 + np.abs(new))
        return not has_moved.any() and (is_fresh or not has_opened.any())

    def _measurements_agree(self, before: Array, after: Array, known: Array) -> bool:
        """Near standstill, a flow within its tolerance can be kelvins of a mixed temperature."""
        if self._measured is None:
            return True
        old, new = (self._measured(*self._numeric.split(y), known) for y in (before, after))
        return not (np.abs(new - old) > _MEASURED_TOLERANCE * self.tolerance).any()


def _has_converged(size: float, ratio: float, is_fresh: bool) -> bool:
    """From a correction's `size` in tolerances, and its `ratio` to the last one, if there was one.

    An old Jacobian can make any correction look small, so then only a fast contraction counts. The
    error that remains is the sum of a geometric series.
    """
    if size < (1 if is_fresh else _NEGLIGIBLE):
        return True
    return 0 < ratio < _SLOW and size * ratio / (1 - ratio) < 1


def _norm(errors: Array) -> float:
    """The root mean square, as in IDAS. But in a large model no one error gets lost in that."""
    mean_square = errors @ errors / max(len(errors), 1)
    # With fewer errors than this, the mean square already keeps each within `_OUTLIER`.
    largest = np.abs(errors).max() if len(errors) > _OUTLIER**2 else 0.0
    return float(max(math.sqrt(mean_square), largest / _OUTLIER))
