"""BLT ordering and tearing: compute most unknowns one after another, and iterate on the rest.

*BLT ordering* permutes a square system to block lower triangular form. Its blocks are the strongly
connected components of the graph "this unknown's equation contains that unknown" (R. Tarjan,
"Depth-first search and linear graph algorithms", SIAM Journal on Computing 1(2), 1972).

*Tearing* breaks up a block. A few unknowns, the *tearing variables*, are taken as known. Then an
equation with one unknown left gives that unknown, and so on. As many equations are left over as
there are tearing variables. These are the *residuals*, which a solver must bring to zero (F. E.
Cellier and E. Kofman, "Continuous System Simulation", Springer, 2006, chapter 7).
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from ..symbolic.arrays import Ints, Mask
from ..symbolic.graphs import adjacency, breadth_first_search
from .matching import Incidence, Matching


class TearingOrder(NamedTuple):
    """The unknowns of a system, in the order in which they are tried as tearing variables."""

    unknowns: Ints
    batch: Ints
    """A label for each. Neighbours with the same label become tearing variables together."""

    def starting_with(self, first: Ints) -> TearingOrder:
        """The same order, but with the unknowns `first` as one batch before all others."""
        rest = ~np.isin(self.unknowns, first)
        new_batch = np.full(len(first), self.batch.max(initial=0) + 1)
        return TearingOrder(np.r_[first, self.unknowns[rest]], np.r_[new_batch, self.batch[rest]])

    def restricted_to(self, unknowns: Ints) -> TearingOrder:
        """The same order, of these unknowns only."""
        selected = np.isin(self.unknowns, unknowns)
        return TearingOrder(self.unknowns[selected], self.batch[selected])


class Requirements(NamedTuple):
    """What is needed to evaluate some unknowns and rows."""

    steps: Mask
    """The steps of the plan that must be taken."""
    unknowns: Ints
    """All states and unknowns that are involved."""


@dataclass
class EvaluationPlan:
    """The result of tearing: which row gives which unknown, and what is left to a solver."""

    steps: Incidence
    """In the order of evaluation: each step solves its row for its unknown."""
    tearing_variables: Ints
    """The unknowns that no step gives."""
    residuals: Ints
    """The rows that no step uses. They determine the tearing variables."""
    entries: Incidence
    """The incidence of all rows, sorted by row."""
    size: int
    """Unknowns are numbered below this."""

    def requirements(self, unknowns: Ints, rows: Ints) -> Requirements:
        """What `unknowns` and the residuals of `rows` depend on, directly or through steps."""
        entries, steps = self.entries, self.steps
        # Search a graph whose vertices are the unknowns followed by the rows. An unknown leads to
        # the row that gives it, and a row to the unknowns that it contains.
        first_row = self.size
        last_row = first_row + max(entries.row.max(initial=0), rows.max(initial=0))
        tail = np.r_[steps.unknown, first_row + entries.row]
        head = np.r_[first_row + steps.row, entries.unknown]
        sources = np.r_[unknowns, first_row + rows]
        reached = breadth_first_search(tail, head, last_row + 1, sources, directed=True).reached
        return Requirements(np.isin(steps.unknown, reached), reached[reached < first_row])

    def affected_by(self, unknowns: Ints) -> Mask:
        """The steps whose results depend on `unknowns`, directly or through other steps."""
        entries = self.entries.in_rows(self.steps.row)
        by_row = np.argsort(self.steps.row)
        result = self.steps.unknown[by_row[np.searchsorted(self.steps.row[by_row], entries.row)]]
        search = breadth_first_search(entries.unknown, result, self.size, unknowns, directed=True)
        return np.isin(self.steps.unknown, search.reached)

    def sparsified(self, targets: Ints, may_tear: Mask, most_sources: int) -> EvaluationPlan:
        """The same plan with more tearing variables, so that its Jacobian is sparse.

        The *sources* of a step are the states and tearing variables that it depends on. A step
        with more than `most_sources` becomes a residual, and its unknown a tearing variable, if
        `may_tear` marks that unknown. Only the steps for `targets` and the residuals are changed.
        """
        entries, steps = self.entries, self.steps
        needed = np.flatnonzero(self.requirements(targets, self.residuals).steps)
        row_start = np.searchsorted(entries.row, steps.row[needed]).tolist()
        row_stop = np.searchsorted(entries.row, steps.row[needed], side="right").tolist()
        unknown_of_entry = entries.unknown.tolist()
        is_allowed = may_tear[steps.unknown[needed]].tolist()

        sources_of: dict[int, set[int]] = {}
        is_torn = np.zeros(len(steps.row), bool)
        for k, unknown in enumerate(steps.unknown[needed].tolist()):
            sources: set[int] = set()
            for other in unknown_of_entry[row_start[k] : row_stop[k]]:
                if other != unknown:
                    sources.update(sources_of.get(other, (other,)))
            if len(sources) > most_sources and is_allowed[k]:
                is_torn[needed[k]] = True
            else:
                sources_of[unknown] = sources

        tearing_variables = np.r_[self.tearing_variables, steps.unknown[is_torn]]
        residuals = np.r_[self.residuals, steps.row[is_torn]]
        remaining_steps = steps.where(~is_torn)
        return EvaluationPlan(remaining_steps, tearing_variables, residuals, entries, self.size)


def blt_blocks(entries: Incidence, matching: Matching) -> Ints:
    """The block of each unknown of a perfect matching. A block depends only on lower ones."""
    rows, unknowns = matching.rows, matching.unknowns
    inside = entries.where(np.isin(entries.row, rows) & np.isin(entries.unknown, unknowns))
    computed = matching.unknown_of[np.searchsorted(rows, inside.row)]
    used = np.searchsorted(unknowns, inside.unknown)
    graph = adjacency(computed, used, len(unknowns))
    # SciPy labels strong components as it completes them, which is in the order of dependence.
    _, labels = csgraph.connected_components(graph, connection="strong")
    return np.asarray(labels, np.int64)


def tear(
    entries: Incidence, rows: Ints, order: TearingOrder, is_solvable: Mask, size: int
) -> EvaluationPlan:
    """Solve `rows` for the unknowns of `order`, one at a time.

    Whenever no row can be solved, the next batch of unknowns become tearing variables. A row is
    solved only for an entry that `is_solvable` marks. Unknowns are numbered below `size`.
    """
    substitution = _ForwardSubstitution(entries, rows, order.unknowns, is_solvable, size)
    tearing_variables = []
    current_batch = None
    for unknown, batch in zip(order.unknowns.tolist(), order.batch.tolist(), strict=True):
        if batch != current_batch:
            substitution.solve_ready_rows()
            current_batch = batch
        if unknown not in substitution.known:
            tearing_variables.append(unknown)
            substitution.mark_known(unknown)
    steps = entries.where(np.array(substitution.steps, np.int64))
    residuals = np.setdiff1d(rows, steps.row)
    return EvaluationPlan(steps, np.array(tearing_variables, np.int64), residuals, entries, size)


class _ForwardSubstitution:
    """Keeps track of the rows that have one unknown left, in time linear in the entries.

    An entry is *open* while its unknown is not known. Rows are counted by position in `rows`.
    """

    def __init__(
        self, entries: Incidence, rows: Ints, unknowns: Ints, is_solvable: Mask, size: int
    ) -> None:
        self.known: set[int] = set()
        """The unknowns that are solved for, or torn."""
        self.steps: list[int] = []
        """The entries that were solved, in order."""
        self._unknown_of_entry: list[int] = entries.unknown.tolist()
        self._is_solvable: list[bool] = is_solvable.tolist()

        is_open = np.isin(entries.row, rows) & np.isin(entries.unknown, unknowns)
        entry = np.flatnonzero(is_open)
        row, unknown = np.searchsorted(rows, entries.row[entry]), entries.unknown[entry]
        by_unknown = np.argsort(unknown, kind="stable")
        self._uses = list(zip(row[by_unknown].tolist(), entry[by_unknown].tolist(), strict=True))
        """The row and the number of each open entry, sorted by unknown."""
        self._first_use = np.searchsorted(unknown[by_unknown], np.arange(size + 1)).tolist()
        """Where each unknown begins in `_uses`."""

        self._open_count = np.bincount(row, minlength=len(rows)).tolist()
        self._open_sum = np.bincount(row, entry, len(rows)).astype(np.int64).tolist()
        """The sum of the numbers of each row's open entries. With one left, it is that entry."""
        self._ready = deque(r for r, count in enumerate(self._open_count) if count == 1)

    def mark_known(self, unknown: int) -> None:
        """Close the entries of an unknown, and queue the rows that then have one left."""
        self.known.add(unknown)
        open_count, open_sum = self._open_count, self._open_sum
        for row, entry in self._uses[self._first_use[unknown] : self._first_use[unknown + 1]]:
            open_count[row] -= 1
            open_sum[row] -= entry
            if open_count[row] == 1:
                self._ready.append(row)

    def solve_ready_rows(self) -> None:
        """Solve rows that have one unknown left, until there are none."""
        while self._ready:
            row = self._ready.popleft()
            entry = self._open_sum[row]
            if self._open_count[row] == 1 and self._is_solvable[entry]:
                self.steps.append(entry)
                self.mark_known(self._unknown_of_entry[entry])
