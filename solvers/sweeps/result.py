"""What a sweep gives back."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ...components import ModelError, SolverError
from ...components.support.errors import UnknownName
from ...components.support.messages import suggestion
from ...components.support.types import Array
from ..results.stored_values import StoredValues
from .job import Case, Columns, Job, Outcome

_STATISTICS = ("final", "min", "max", "mean")


class Sweep(Mapping[Any, Any]):
    """What `sweep` returns: the cases that succeeded, by their labels and in the order given.

    `sweep[label]` is a `Result`, or a `Snapshot` for steady states. It can be the `start` of
    another run, whatever was kept. For a case that failed it raises `SolverError`.

    Attributes:
        failures: The cause for each case that failed, by its label.
        warnings: The messages of each case that warned, by its label.
    """

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init__(
        self, job: Job, cases: Mapping[Hashable, Case], answers: Mapping[int, Outcome | str]
    ) -> None:
        self._t, self._columns, self._short_names = job.times, job.columns, job.short_names
        self._cases = cases
        answered = {label: answers[k] for k, label in enumerate(cases) if k in answers}
        self._outcomes = {k: a for k, a in answered.items() if isinstance(a, Outcome)}
        self.failures: dict[Any, str] = {k: a for k, a in answered.items() if isinstance(a, str)}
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
        return self._outcomes[label].as_result(self._t, self._columns, self._short_names)

    def to_dataframe(self, names: str | Iterable[str] | None = None, of: str = "final") -> Any:
        """One number for each case and variable, as a table for pandas.

        Args:
            names: Names and patterns of variables, by default all that were kept.
            of: What to show of a run: its "final" value, or its "min", "max" or "mean" over the
                outputs.

        Returns:
            A `pandas.DataFrame` with a row for each case: its given values, the variables in SI
            units, and "error". It has NaN where a case failed, or lacks a variable because it has
            fewer cells. Its `attrs["units"]` has the units.

        Raises:
            ModelError: If a pattern matches nothing, or `of` is none of these.
        """
        import pandas as pd

        if of not in _STATISTICS:
            raise ModelError(f"`of` cannot be {of!r}. {suggestion(str(of), _STATISTICS)}")
        columns = {label: o.columns or self._columns for label, o in self._outcomes.items()}
        distinct = {id(one): one for one in (self._columns, *columns.values())}
        every = self._rows_by_name(*distinct.values())
        patterns = [names] if isinstance(names, str) else names
        chosen = list(every) if patterns is None else every.select(patterns)

        rows_of = {key: self._rows(one, chosen) for key, one in distinct.items()}
        table = np.full((len(self._cases), len(chosen)), np.nan)
        for k, label in enumerate(self._cases):
            if label in self:
                rows = rows_of[id(columns[label])]
                table[k, rows >= 0] = self._statistic(self._outcomes[label], rows[rows >= 0], of)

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
        frame.attrs["units"] = {name: every.unit(name) for name in chosen}
        return frame.rename_axis("case") if index.nlevels == 1 else frame

    def _rows_by_name(self, *columns: Columns) -> StoredValues:
        """The row in which each name is stored, under all the names that a result answers to."""
        rows = {name: row for one in columns for row, name in enumerate(one.names)}
        units = {name: unit for one in columns for name, unit in one.units.items()}
        return StoredValues(rows, units, self._short_names)

    def _rows(self, columns: Columns, names: list[str]) -> Any:
        """The row of each name, or -1."""
        rows = self._rows_by_name(columns)
        return np.array([rows.get(name, -1) for name in names], np.int64)

    def _statistic(self, outcome: Outcome, rows: Any, of: str) -> Array:
        t = self._t
        if t is None or of == "final":
            return np.asarray(outcome.final[rows])
        if of == "mean" and len(t) > 1:
            return np.asarray(np.trapezoid(outcome.values[rows], t) / (t[-1] - t[0]))
        return np.asarray(getattr(np, of)(outcome.values[rows], axis=1))

    def __contains__(self, label: object) -> bool:
        return label in self._outcomes

    def __iter__(self) -> Iterator[Any]:
        return iter(self._outcomes)

    def __len__(self) -> int:
        return len(self._outcomes)

    def __repr__(self) -> str:
        counts = f"{len(self):,} done, {len(self.failures):,} failed"
        return f"<Sweep of {len(self._cases):,} cases: {counts}>"
