"""What the rules of the plausibility check have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

from ...components.support.messages import format_time
from ...components.support.types import Array
from ...network.symbolic.arrays import Ints, Mask
from .trajectory import Trajectory


class Period(NamedTuple):
    """The start and the end of a run, in s."""

    start: float
    end: float
    has_start_up: bool = True
    """False if the run begins in a steady state."""


class Rule(ABC):
    """One kind of fault. An instance serves one run, or one steady state if `period` is `None`.

    Its methods take a table of `values`, with a row for each time and a column for each of `slots`.
    """

    def __init__(self, slots: Ints, period: Period | None) -> None:
        self.slots, self._period = slots, period

    @abstractmethod
    def suspects(self, t: Array, values: Array) -> Mask:
        """The rows that may have the fault."""

    @abstractmethod
    def examine(self, points: Trajectory, values: Array, outputs: Ints) -> None:
        """Note the faults in these points. `outputs` numbers them among the run's output times."""

    @abstractmethod
    def messages(self) -> Iterable[str]:
        """At the end: one message for each cause."""

    def _at(self, t: float) -> str:
        """The beginning of a sentence that says when."""
        return "In the steady state" if self._period is None else f"At t = {format_time(t)}"
