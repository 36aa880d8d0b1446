"""Order the equations so that most unknowns follow from those before, and keep the rest."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from ..assembly.template import AFFINE, LINEAR
from ..symbolic.arrays import Ints, Mask
from ..symbolic.graphs import adjacency, search
from .matching import Incidence, Matching


@dataclass
class EvaluationPlan:
    """Each of `steps` gives one unknown. The `residuals` determine the `tearing_variables`."""

    steps: Incidence
    tearing_variables: Ints
    residuals: Ints
    entries: Incidence
    size: int
    """Unknowns are numbered below this."""

    def needed(self, unknowns: Ints, rows: Ints) -> tuple[Mask, Ints]:
        """The steps that `unknowns` and `rows` rest on, and all the unknowns reached."""
        entries, steps, size = self.entries, self.steps, self.size
        total = size + 1 + max(entries.row.max(initial=0), rows.max(initial=0))
        tail = np.r_[steps.unknown, size + entries.row]
        head = np.r_[size + steps.row, entries.unknown]
        reached = search(tail, head, total, np.r_[unknowns, size + rows], directed=True)[0]
        return np.isin(steps.unknown, reached), reached[reached < size]

    def thinned(self, targets: Ints, may_keep: Mask, reach: int) -> EvaluationPlan:
        """The same plan, but keeping each unknown that would rest on more than `reach` others.

        Substituting along a tree makes the Jacobian dense. This keeps it as sparse as the network.
        """
        entries, steps = self.entries, self.steps
        needed = np.flatnonzero(self.needed(targets, self.residuals)[0])
        low = np.searchsorted(entries.row, steps.row[needed]).tolist()
        high = np.searchsorted(entries.row, steps.row[needed], side="right").tolist()
        held, allowed = entries.unknown.tolist(), may_keep[steps.unknown[needed]].tolist()
        support: dict[int, set[int]] = {}
        cut = np.zeros(len(steps.row), bool)
        for k, unknown in enumerate(steps.unknown[needed].tolist()):
            rests: set[int] = set()
            for other in held[low[k] : high[k]]:
                if other != unknown:
                    rests.update(support.get(other, (other,)))
            if len(rests) > reach and allowed[k]:
                cut[needed[k]] = True
            else:
                support[unknown] = rests
        tearing_variables, residuals = (
            np.r_[self.tearing_variables, steps.unknown[cut]],
            np.r_[self.residuals, steps.row[cut]],
        )
        return EvaluationPlan(steps.where(~cut), tearing_variables, residuals, entries, self.size)


def blocks(entries: Incidence, matching: Matching) -> Ints:
    """For each unknown of a square system, its block; a block rests only on lower ones."""
    rows, unknowns = matching.rows, matching.unknowns
    inside = entries.where(np.isin(entries.row, rows) & np.isin(entries.unknown, unknowns))
    user = matching.unknown_of[np.searchsorted(rows, inside.row)]
    graph = adjacency(user, np.searchsorted(unknowns, inside.unknown), len(unknowns))
    # Strong components are labelled as they are completed, which is in order of dependence.
    return np.asarray(csgraph.connected_components(graph, connection="strong")[1], np.int64)


def tear(
    entries: Incidence, rows: Ints, order: Ints, batch: Ints, alone: Mask, size: int
) -> EvaluationPlan:
    """Solve `rows` for the unknowns in `order`. When stuck, keep the next `batch` of them.

    An equation is solved only for an unknown with a constant coefficient, which is always safe,
    or for one that has no other equation (`alone` marks those entries).
    """
    open_ = np.flatnonzero(np.isin(entries.row, rows) & np.isin(entries.unknown, order))
    safe = ((entries.how == LINEAR) & entries.strong) | ((entries.how == AFFINE) & alone)
    row = np.searchsorted(rows, entries.row[open_])
    by_unknown = np.argsort(entries.unknown[open_], kind="stable")
    bounds = np.searchsorted(entries.unknown[open_][by_unknown], np.arange(size + 1)).tolist()
    uses = list(zip(row[by_unknown].tolist(), open_[by_unknown].tolist(), strict=True))
    # With the sum of its open entries' numbers, a row's last open entry needs no search.
    left = np.bincount(row, minlength=len(rows)).tolist()
    total = np.bincount(row, open_, len(rows)).astype(np.int64).tolist()
    unknown_at, solvable = entries.unknown.tolist(), safe.tolist()
    ready = deque(r for r, n in enumerate(left) if n == 1)
    done: set[int] = set()
    steps, tearing_variables = [], []

    def settle(unknown: int) -> None:
        done.add(unknown)
        for r, entry in uses[bounds[unknown] : bounds[unknown + 1]]:
            left[r] -= 1
            total[r] -= entry
            if left[r] == 1:
                ready.append(r)

    current = None
    for unknown, label in zip(order.tolist(), batch.tolist(), strict=True):
        while label != current and ready:
            r = ready.popleft()
            if left[r] == 1 and solvable[total[r]]:
                steps.append(total[r])
                settle(unknown_at[total[r]])
        current = label
        if unknown not in done:
            tearing_variables.append(unknown)
            settle(unknown)
    solved = entries.where(np.array(steps, np.int64))
    return EvaluationPlan(
        solved, np.array(tearing_variables, np.int64), np.setdiff1d(rows, solved.row), entries, size
    )
