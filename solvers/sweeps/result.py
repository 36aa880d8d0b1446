"""What a sweep gives back."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ...components import ModelError, SolverError
from ...components.support.errors import UnknownName
from ...components.support.messages import suggestion
from ..results.energy import EnergyBalance
from ..results.result import Result, Snapshot
from .job import Case, Job, Outcome

_STATISTICS = ("final", "min", "max", "mean")


class Sweep(Mapping[Any, Any]):
    """The `Result`, or `Snapshot`, of each case that succeeded, by its label and in order.

    `failures` has the cause for each case that failed, and `warnings` what each case warned of.
    """

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init__(
        self, job: Job, cases: Mapping[Hashable, Case], answers: Mapping[int, Outcome | str]
    ) -> None:
        self._t, self._names, self._ends, self._cases = job.times, job.names, job.ends, cases
        self._units = {name: job.model.unit(name) for name in job.ends}
        found = {label: answers[k] for k, label in enumerate(cases) if k in answers}
        self._outcomes = {k: a for k, a in found.items() if isinstance(a, Outcome)}
        self.failures: dict[Any, str] = {k: a for k, a in found.items() if isinstance(a, str)}
        self.warnings: dict[Any, list[str]] = {
            label: outcome.warnings for label, outcome in self._outcomes.items() if outcome.warnings
        }

    def __getitem__(self, label: Any) -> Any:
        if label in self.failures:
            raise SolverError(f"Case {label!r} failed: {self.failures[label]}")
        if label in self._cases and label not in self:
            raise UnknownName(f"Case {label!r} was not reached before the sweep stopped.")
        if label not in self:
            near = suggestion(str(label), map(str, self))
            raise UnknownName(f"The sweep has no case {label!r}. {near}")
        outcome = self._outcomes[label]
        energy = EnergyBalance(*outcome.energy.tolist())
        ends = dict(zip(self._ends, outcome.final.tolist(), strict=True))
        if self._t is None:
            return Snapshot(ends, self._units, energy)
        values = dict(zip(self._names, outcome.values, strict=True))
        return Result(
            self._t, values, self._units, energy, outcome.stats, Snapshot(ends, self._units)
        )

    def to_dataframe(self, names: str | Iterable[str] | None = None, of: str = "final") -> Any:
        """A pandas DataFrame with a row for each case: its values, the variables, and "error".

        `names` are names and patterns, by default all that were kept. Of a run, a variable is
        shown by its "final" value, or by its "min", "max" or "mean" over the outputs. A case that
        failed has NaN. The units are in `attrs["units"]`.
        """
        import pandas as pd

        if of not in _STATISTICS:
            raise ModelError(f"`of` cannot be {of!r}. {suggestion(str(of), _STATISTICS)}")
        position = {name: k for k, name in enumerate(self._names)}
        patterns = [names] if isinstance(names, str) else names
        chosen = self._names if patterns is None else Snapshot(position).select(*patterns)
        rows = [position[name] for name in chosen]
        table = np.full((len(self._cases), len(rows)), np.nan)
        for k, label in enumerate(self._cases):
            if label in self:
                table[k] = self._statistic(self._outcomes[label], rows, of)
        index = pd.Index(list(self._cases))
        given = pd.DataFrame([{**c.parameters, **c.inputs} for c in self._cases.values()], index)
        # An input that is a signal is shown by its statistic, if it was kept.
        given = given.drop(columns=given.select_dtypes(object).columns.intersection(chosen))
        found = pd.DataFrame(table, index, chosen).drop(columns=given.columns, errors="ignore")
        frame = pd.concat([given, found], axis=1)
        frame["error"] = [
            None if label in self else self.failures.get(label, "Not reached.")
            for label in self._cases
        ]
        frame.attrs["units"] = {name: self._units[name] for name in chosen}
        return frame.rename_axis("case") if index.nlevels == 1 else frame

    def _statistic(self, outcome: Outcome, rows: list[int], of: str) -> Any:
        t = self._t
        if t is None or of == "final":
            return outcome.final[rows]
        if of == "mean" and len(t) > 1:
            return np.trapezoid(outcome.values[rows], t) / (t[-1] - t[0])
        return getattr(np, of)(outcome.values[rows], axis=1)

    def __contains__(self, label: object) -> bool:
        return label in self._outcomes

    def __iter__(self) -> Iterator[Any]:
        return iter(self._outcomes)

    def __len__(self) -> int:
        return len(self._outcomes)

    def __repr__(self) -> str:
        counts = f"{len(self):,} done, {len(self.failures):,} failed"
        return f"<Sweep of {len(self._cases):,} cases: {counts}>"
