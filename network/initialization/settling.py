"""Move the states that are declared `settled` to where their rates are zero.

Newton's method (`least_change.py`) does this in a step or two, as long as a rate falls while its
state grows. It does not always. A consumer that draws some of its own return water through a bypass
needs more flow the more it draws, and Newton's method then runs away from the root.

So the result is checked. Each state that has not settled goes back to where it began, and moves in
the direction of its rate, as it would in time. Its stride grows until the rate changes its sign,
and bisection then finds the root. That needs no slope, so it is the same in every form of a model.

A component may declare `_starts_at_rate_limit`. Its state then also ends where it reaches a *rate
limit*: a range in which the rate is not zero, but no longer depends on the state. Newton's method
may leap far into that range, or across it. So for such states it is trusted only on a linear rate.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...components import SolverError
from ...components.support.types import Array
from ..symbolic.arrays import NO_INDICES, Ints, Mask
from .consistent import NEGLIGIBLE, ConsistentInitializer, Point
from .least_change import jumped, meet_targets

_PROBE = 1e-5
"""A state has settled if its root is nearer than this fraction of its size."""

_CONSTANT = 1e-7
"""A rate is constant if it changes by less than this fraction. Then no root is near a `_PROBE`."""

_LINEAR = 1e-4
"""A rate is linear if a straight line finds its end to within this share of the way."""

_INTO_LIMIT = 0.05
"""A state ends at most this share of its way beyond the beginning of its rate limit."""

_SHORTEST_STRIDE = 1e-3
"""A fraction of a state's size. It is far beyond the rounded corner at zero flow."""

_MAX_STRIDES = 80
"""Enough for a sensor in the first instant of a forced flow, which is far beyond its size."""

_RESOLUTION = 1e-7
"""Bisection ends at this fraction of a state's size."""

_MAX_ROUNDS = 4
"""The states are searched side by side, so one that follows another needs a further round."""


class Settled(NamedTuple):
    """The outcome of `settle`."""

    point: Point
    unsettled: Ints
    """The slots of the states for which no rest was found."""


def settle(initializer: ConsistentInitializer, start: Point, states: Ints) -> Settled:
    """The consistent point at which the `states` rest. The others follow them as in a jump."""
    if not len(states):
        return Settled(start, NO_INDICES)
    return _Search(initializer, start, states).result()


class _Search:
    """The search from one start. Its arrays have an entry for each of the `states`."""

    def __init__(self, initializer: ConsistentInitializer, start: Point, states: Ints) -> None:
        self._initializer, self._start, self._states = initializer, start, states
        self._origin = self._values(start)
        self._is_in_x = np.isin(states, initializer.system.x)
        variables = initializer.flat.variables
        owners = (variables.components[variables.place(slot).component] for slot in states)
        self._has_limit = np.array([owner._starts_at_rate_limit for owner in owners])

    def result(self) -> Settled:
        point = self._by_newton(self._start, np.ones(len(self._states), bool))
        is_astray, is_limited = self._classified(point)
        roots = self._linear_roots(point, self._has_limit)
        if is_astray.any() or not self._is_near(self._values(point), roots, _LINEAR).all():
            is_astray = is_astray | self._has_limit
        for _ in range(_MAX_ROUNDS):
            if not is_astray.any():
                break
            with suppress(SolverError):
                point = self._along_rates(point, is_astray & self._is_in_x)
            is_moving, is_limited = self._classified(point)
            if is_moving.any():
                point = self._by_newton(point, ~is_limited)
                is_moving, _ = self._classified(point)
            is_astray = is_moving
        if is_astray.any():  # they keep their declared starts, and not the last trial of a search
            with suppress(SolverError):
                point = self._moved(point, np.where(is_astray, self._origin, self._values(point)))
            point = self._by_newton(point, ~is_astray & ~is_limited)
        return Settled(self._in_one_jump(point, is_astray), self._states[is_astray])

    def _in_one_jump(self, point: Point, is_astray: Mask) -> Point:
        """The same values of the states, reached straight from the start if they rest there too.

        A one-way valve passes the impulse of a trial, but not the one that takes the trial back.
        So the flows at the end of a search depend on its way, which differs from form to form.
        """
        with suppress(SolverError):
            direct = self._moved(self._start, self._values(point))
            if not (self._classified(direct)[0] & ~is_astray).any():
                return direct
        return point

    def _by_newton(self, point: Point, can_move: Mask) -> Point:
        """Where Newton's method ends. If the model has no solution on the way, the same point."""
        states = self._states[can_move]
        if not len(states):
            return point
        rates, zeros = self._initializer.flat.rate_of(states), np.zeros(len(states))
        with suppress(SolverError):
            point, _ = meet_targets(self._initializer, point, rates, zeros, states, by_impulse=True)
        return point

    def _classified(self, point: Point) -> tuple[Mask, Mask]:
        """Which states have not settled, and which have ended at a rate limit."""
        flat, rates = self._initializer.flat, self._rates(point)
        has_rate = ~(np.abs(rates) < NEGLIGIBLE * flat.nominal_of(flat.rate_of(self._states)))
        if not has_rate.any():
            return has_rate, has_rate
        values = self._values(point)
        probe = values + has_rate * np.sign(rates) * _PROBE * self._sizes(values)
        try:
            probed = self._rates(self._moved(point, probe))
        except SolverError:
            return has_rate, np.zeros_like(has_rate)
        is_at_root = probed * rates <= 0
        is_limited = has_rate & self._is_rate_limit(rates, probed)
        return has_rate & ~is_at_root & ~is_limited, is_limited

    def _linear_roots(self, point: Point, states: Mask) -> Array:
        """Where the rates of some states would be zero if they were linear, or else NaN.

        The line passes through the rates at one and two thirds of the way to this point. The
        other states, and those that have not moved, keep their values.
        """
        values = self._values(point)
        has_moved = states & (np.abs(values - self._origin) > _PROBE * self._sizes(values))
        if not has_moved.any():
            return values
        third = has_moved * (values - self._origin) / 3
        try:
            far, near = (self._rates(self._moved(point, values - k * third)) for k in (2, 1))
        except SolverError:
            return np.where(has_moved, np.nan, values)
        strides = np.divide(near, far - near, out=np.full_like(far, np.nan), where=far != near)
        return np.where(has_moved, values + (strides - 1) * third, values)

    def _is_near(self, values: Array, others: Array, share: float) -> Mask:
        """Where the two differ by at most this share of the way from the origin."""
        return np.asarray(np.abs(others - values) <= share * np.abs(values - self._origin))

    def _along_rates(self, point: Point, can_move: Mask) -> Point:
        """The point at which some states first come to rest, on the way from their origin."""
        before = np.where(can_move, self._origin, self._values(point))
        point = self._moved(point, before)
        rates = self._rates(point)
        direction = np.sign(rates) * can_move
        stride = _SHORTEST_STRIDE * self._sizes(before)

        # Each end is bracketed by `before` and `after`. A rate limit shows only in the stride
        # after the one that entered it, so its bracket is one stride further back.
        after, is_open, is_limited = before, direction != 0, np.zeros_like(can_move)
        for _ in range(_MAX_STRIDES):
            trial = after + is_open * direction * stride
            point = self._moved(point, trial)
            new_rates = self._rates(point)
            is_limited |= is_open & self._is_rate_limit(rates, new_rates)
            goes_on = is_open & ~is_limited
            before, after = np.where(goes_on, after, before), np.where(goes_on, trial, after)
            is_open = goes_on & (new_rates * direction > 0)
            stride = _next_stride(stride, rates, new_rates, self._sizes(after))
            rates = new_rates
            if not is_open.any():
                break
        before, after = (np.where(is_open, self._origin, end) for end in (before, after))

        while (np.abs(after - before) > _RESOLUTION * self._sizes(after)).any():
            middle = (before + after) / 2
            point = self._moved(point, middle)
            new_rates = self._rates(point)
            has_ended = new_rates * direction <= 0
            has_ended |= is_limited & self._is_rate_limit(rates, new_rates)
            before, after = np.where(has_ended, before, middle), np.where(has_ended, middle, after)

        # Newton's method ends a linear rate a little way into its limit. So does this search.
        point = self._moved(point, after)
        roots = self._linear_roots(point, is_limited)
        is_beyond = ((roots - after) * direction > 0) & self._is_near(after, roots, _INTO_LIMIT)
        return self._moved(point, np.where(is_beyond, roots, after))

    def _is_rate_limit(self, rates: Array, other_rates: Array) -> Mask:
        """Which states may end at a rate limit, and have the same rate at two points."""
        is_constant = np.abs(other_rates - rates) <= _CONSTANT * np.abs(rates)
        return np.asarray(self._has_limit & is_constant)

    def _moved(self, point: Point, values: Array) -> Point:
        """The consistent point with these values of the states."""
        x = point.x.copy()
        _, in_states, in_x = np.intersect1d(
            self._states, self._initializer.system.x, return_indices=True
        )
        x[in_x] = values[in_states]
        return jumped(self._initializer, point, point._replace(x=x))

    def _values(self, point: Point) -> Array:
        return self._initializer.values(point, self._states)

    def _rates(self, point: Point) -> Array:
        return self._initializer.values(point, self._initializer.flat.rate_of(self._states))

    def _sizes(self, values: Array) -> Array:
        return np.asarray(self._initializer.flat.nominal[self._states] + np.abs(values))


def _next_stride(stride: Array, rates: Array, new_rates: Array, sizes: Array) -> Array:
    """Twice the last stride, but no further than where the secant of a falling rate is zero."""
    fall = np.abs(rates) - np.abs(new_rates)
    to_zero = np.divide(np.abs(new_rates), fall, out=np.full_like(fall, np.inf), where=fall > 0)
    return np.asarray(np.maximum(np.minimum(to_zero, 2) * stride, _SHORTEST_STRIDE * sizes))
