"""Expectations that the components declare, and that stay violated for more than a moment.

An *episode* is a row of consecutive output times at which one part violates one expectation. Every
real network has short ones, as when a demand steps or the pipes start cold. So an episode counts
only if it lasts, or if it covers all the outputs, as it does in a steady state. One that is small
next to the part's greatest load must last longer, like one that begins with the run. Short
episodes also count if together they fill a good part of the run.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...components.language.traced_expectations import TracedExpectation
from ...components.laws.constants import BAR
from ...components.support.messages import format_time, listing
from ...components.support.types import Array
from ...network.assembly.variable_index import Group
from ...network.formulation import Formulation
from ...network.symbolic.arrays import NO_INDICES, Ints, Mask
from ...network.symbolic.evaluation import evaluate_rows
from .plausibility_rule import Period, Rule
from .trajectory import Trajectory

LASTING_TIME, LASTING_SHARE = 1800.0, 0.1
"""An episode counts from this many s, which a building does not feel, or this share of the run."""

START_UP_TIME, START_UP_SHARE = 6 * 3600.0, 0.5
"""The same for one that begins with the run: hot water takes hours to cross a town."""

SMALL_AMOUNT = 5.0
"""An amount is small up to this many times the part's greatest tolerance: 5% of its peak demand."""

_LARGER_UNITS = {"Pa": [("bar", BAR, 1e3)], "W": [("MW", 1e6, 1e6), ("kW", 1e3, 1e3)]}
"""For messages: the symbol of each unit, its size, and the value from which it is used."""


class _Episode(NamedTuple):
    """Of one instance. It runs from the output number `first` to `last`."""

    instance: int
    first: int
    last: int
    worst: float
    cause: str


@dataclass
class _Finding:
    """All the episodes that have one problem and one cause."""

    since: float = np.inf
    worst: dict[str, float] = field(default_factory=dict)
    """The greatest amount, by the part's name."""


class _Watch:
    """One expectation of all the instances of a template, with the episode that each is in."""

    def __init__(self, group: Group, expectation: TracedExpectation) -> None:
        self.expectation, self.components = expectation, group.components
        self.slots = group.slots[:, expectation.columns]
        count = len(self.slots)
        self.first_output, self.last_output = np.full((2, count), -1)
        self.worst, self.greatest_tolerance = np.zeros((2, count))
        self.votes = np.zeros((count, len(expectation.causes)), int)
        """At how many outputs of the episode each cause applied. The most frequent one is told."""
        self.is_open = np.zeros(count, bool)
        self.episodes: list[_Episode] = []
        """Those that have ended."""

    def evaluate(self, t: Array, values: Array) -> tuple[Mask, Array, Array]:
        """Whether it is violated, the amount and the cause, each by row and instance."""
        count, width = self.slots.shape
        arguments = values.reshape(len(t) * count, width), np.repeat(t, count)
        results = evaluate_rows(self.expectation.function, *arguments).reshape(len(t), count, 3)
        amount, tolerance, cause = np.moveaxis(results, -1, 0)
        self.greatest_tolerance = np.fmax(self.greatest_tolerance, tolerance.max(axis=0))
        return amount > tolerance, amount, cause

    def extend(self, output: int, violated: Mask, amount: Array, cause: Array) -> None:
        """Begin or continue the episodes of the instances that violate it at this output."""
        self.close(self.last_output < output - 1)
        begins = violated & ~self.is_open
        self.first_output[begins] = output
        self.worst[begins], self.votes[begins] = -np.inf, 0
        self.worst[violated] = np.maximum(self.worst, amount)[violated]
        self.votes[violated, cause[violated].astype(int)] += 1
        self.last_output[violated] = output
        self.is_open |= violated

    def close(self, has_ended: Mask) -> None:
        """End the episodes of these instances."""
        for k in np.flatnonzero(has_ended & self.is_open).tolist():
            cause = self.expectation.causes[self.votes[k].argmax()]
            first, last = self.first_output[k], self.last_output[k]
            self.episodes.append(_Episode(k, first, last, self.worst[k], cause))
            self.is_open[k] = False


class ExpectationRule(Rule):
    """Reads what the expectations depend on. `times` are all the output times."""

    def __init__(self, formulation: Formulation, period: Period | None, times: Array) -> None:
        self._variables, self._times = formulation.variables, times
        self._watches = [
            _Watch(group, expectation)
            for group in self._variables.groups
            for expectation in group.template.expectations
        ]
        slots = [watch.slots.ravel() for watch in self._watches]
        super().__init__(np.concatenate([NO_INDICES, *slots]), period)

    def suspects(self, t: Array, values: Array) -> Mask:
        is_suspect = np.zeros(len(t), bool)
        for _, (violated, _, _) in self._evaluated(t, values):
            is_suspect |= violated.any(axis=1)
        return is_suspect

    def examine(self, points: Trajectory, values: Array, outputs: Ints) -> None:
        for watch, (violated, amount, cause) in self._evaluated(points.t, values):
            for row in np.flatnonzero(violated.any(axis=1)):
                watch.extend(outputs[row], violated[row], amount[row], cause[row])

    def messages(self) -> Iterable[str]:
        for (problem, unit, cause), finding in self._findings().items():
            worst = finding.worst
            names = listing(sorted(worst, key=worst.__getitem__, reverse=True))
            when = "in the steady state"
            if self._period is not None:
                when = f"first at t = {format_time(finding.since)}"
            amount = _with_unit(max(worst.values()), unit)
            yield f"{problem} at {names}, by up to {amount}, {when}. {cause}".strip()

    def _evaluated(
        self, t: Array, values: Array
    ) -> Iterator[tuple[_Watch, tuple[Mask, Array, Array]]]:
        first = 0
        for watch in self._watches:
            yield watch, watch.evaluate(t, values[:, first : first + watch.slots.size])
            first += watch.slots.size

    def _findings(self) -> dict[tuple[str, str, str], _Finding]:
        """The episodes that count, by their problem, its unit and their cause."""
        findings: dict[tuple[str, str, str], _Finding] = {}
        for watch in self._watches:
            watch.close(watch.is_open)
            for episode in self._lasting_episodes(watch):
                key = watch.expectation.problem, watch.expectation.unit, episode.cause
                finding = findings.setdefault(key, _Finding())
                name = self._variables.components[watch.components[episode.instance]].name
                finding.since = min(finding.since, self._times[episode.first])
                finding.worst[name] = max(finding.worst.get(name, -np.inf), episode.worst)
        return findings

    def _lasting_episodes(self, watch: _Watch) -> Iterator[_Episode]:
        """The episodes that are long enough, alone or with the others of their part."""
        times, period = self._times, self._period
        if period is None:
            yield from watch.episodes
            return
        span = period.end - period.start
        has_few_outputs = len(times) < 1 / LASTING_SHARE
        short, total = [], np.zeros(len(watch.components))
        for episode in watch.episodes:
            duration = times[episode.last] - times[episode.first]
            is_start_up = period.has_start_up and times[episode.first] <= period.start
            is_small = episode.worst < SMALL_AMOUNT * watch.greatest_tolerance[episode.instance]
            # With few outputs its length is unknown, but the run ends with the fault.
            if episode.last == len(times) - 1 and (episode.first == 0 or has_few_outputs):
                yield episode
            elif is_start_up or is_small:
                if duration >= min(START_UP_TIME, START_UP_SHARE * span):
                    yield episode
            elif duration >= min(LASTING_TIME, LASTING_SHARE * span):
                yield episode
            else:
                short.append(episode)
                total[episode.instance] += duration
        yield from (episode for episode in short if total[episode.instance] >= LASTING_SHARE * span)


def _with_unit(value: float, unit: str) -> str:
    for symbol, size, least in _LARGER_UNITS.get(unit, []):
        if abs(value) >= least:
            return f"{value / size:.4g} {symbol}"
    return f"{value:.4g} {unit}".strip()
