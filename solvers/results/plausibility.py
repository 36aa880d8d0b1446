"""The plausibility check of runs and steady states.

It is shown the points of a run in their order, all at once or in portions, so it also serves a run
that keeps only some variables. For each portion:

1. Compute what the rules read, at the rows that `screening.py` chooses. The integrator's estimates
   of the algebraic unknowns are good enough for that. A sound model is done here.
2. Do the same for all the rows around a suspect one.
3. Solve the suspect rows exactly, and let the rules examine them.

At the end, each rule gives one warning for each cause that it found.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...components import SolverError
from ...components.support.errors import warn
from ...components.support.types import Array
from ...network.formulation import Formulation
from ...network.symbolic.arrays import Ints
from .expectation_rule import ExpectationRule
from .not_finite_rule import NotFiniteRule
from .open_port_rule import OpenPortRule
from .plausibility_rule import Period, Rule
from .screening import rows_around, rows_to_screen
from .trajectory import Trajectory
from .water_rule import WaterRule

_VALUES_AT_ONCE = 2_000_000
"""The rules get tables of at most this size, 16 MB."""


class PlausibilityCheck:
    """For a run over `period` with the output `times`, or without a period for a steady state."""

    def __init__(self, formulation: Formulation, times: Array, period: Period | None) -> None:
        self._rules: list[Rule] = [
            NotFiniteRule(formulation, period),
            WaterRule(formulation, period),
            ExpectationRule(formulation, period, times),
            OpenPortRule(formulation, period),
        ]
        self._slots = np.concatenate([rule.slots for rule in self._rules])
        self._cuts = np.cumsum([len(rule.slots) for rule in self._rules])[:-1]
        self._outputs_seen = 0

    def look_at(self, trajectory: Trajectory) -> None:
        """Check the next points."""
        if len(trajectory.t) and len(self._slots):
            with np.errstate(all="ignore"):  # the values may be NaN, which one rule reports
                self._look_at(trajectory)
        self._outputs_seen += len(trajectory.t)

    def warn(self) -> None:
        """Issue the warnings, after the last points."""
        for rule in self._rules:
            for message in rule.messages():
                warn(message)

    def _look_at(self, trajectory: Trajectory) -> None:
        screened = rows_to_screen(trajectory)
        suspects = self._suspects(trajectory, screened)
        if not len(suspects):
            return
        between = np.setdiff1d(rows_around(screened, suspects), suspects)
        suspects = np.union1d(suspects, self._suspects(trajectory, between))
        for rows in self._portions(suspects):
            points = trajectory.at_rows(rows)
            with suppress(SolverError):  # the estimates must do where there is no exact solution
                points.make_consistent_for(self._slots)
            for rule, values in zip(self._rules, self._values(points), strict=True):
                rule.examine(points, values, self._outputs_seen + rows)

    def _suspects(self, trajectory: Trajectory, among: Ints) -> Ints:
        """The rows in which any rule suspects a fault."""
        found = [among[:0]]
        for rows in self._portions(among):
            points = trajectory.at_rows(rows)
            tables = zip(self._rules, self._values(points), strict=True)
            votes = [rule.suspects(points.t, values) for rule, values in tables]
            found.append(rows[np.any(votes, axis=0)])
        return np.concatenate(found)

    def _portions(self, rows: Ints) -> list[Ints]:
        size = max(1, _VALUES_AT_ONCE // len(self._slots))
        return [rows[first : first + size] for first in range(0, len(rows), size)]

    def _values(self, points: Trajectory) -> list[Array]:
        """The table for each rule. One function computes them all, since they share much."""
        return np.hsplit(points.compute(self._slots, estimate=True), self._cuts)
