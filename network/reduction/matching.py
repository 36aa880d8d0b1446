"""Which unknowns each equation holds, and the matchings between the two."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..assembly.flat_dae import UNKNOWN, FlatDAE
from ..assembly.template import NONLINEAR
from ..symbolic.arrays import Ints, Mask
from ..symbolic.graphs import search

_PEELED_FROM = 2000


class Incidence(NamedTuple):
    """One entry for each unknown root, or rate of one, in each equation or its derivative."""

    row: Ints
    unknown: Ints
    slot: Ints
    """The slot under which the equation knows it."""
    column: Ints
    """Its column in the equation's template."""
    how: Ints
    strong: Mask
    """False where it cancels, as the flow of a pipe with both ends on one node does there."""
    balance: Mask

    def where(self, keep: Mask | Ints) -> Incidence:
        return Incidence._make(part[keep] for part in self)


def incidence(flat: FlatDAE, rows: Mask) -> Incidence:
    """The entries of the equations that `rows` marks, sorted by equation."""
    blocks, weights = [np.empty((6, 0), np.int64)], [np.empty(0)]
    for g, group in enumerate(flat.groups):
        t = group.template
        law, column, how, coefficient = t.entries
        if not len(law):
            continue
        row = flat.equations_of(g)[:, law % t.count] + flat.count * (law // t.count)
        i, k = np.nonzero(rows[row])
        slot = group.slots[i, column[k] % t.size]
        unknown = flat.root[slot] + flat.size * (column[k] // t.size)
        block = [row[i, k], unknown, slot, column[k], how[k], t.balance[law[k] % t.count]]
        keep = flat.status[flat.root[slot]] == UNKNOWN
        blocks.append(np.array(block, np.int64)[:, keep])
        weights.append((coefficient[k] * flat.sign[slot])[keep])
    table = np.hstack(blocks)
    _, first, inverse, repeats = np.unique(
        table[0] * 2 * flat.size + table[1],
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    strong = np.bincount(inverse, np.concatenate(weights), len(first)) != 0
    row, unknown, slot, column, how, balance = table[:, first]
    how = np.where((repeats == 1) & strong, how, NONLINEAR)
    return Incidence(row, unknown, slot, column, how, strong, balance.astype(bool))


class Matching:
    """A maximum matching of `rows` with `unknowns`, and its Dulmage-Mendelsohn parts."""

    def __init__(self, rows: Ints, unknowns: Ints, row: Ints, unknown: Ints) -> None:
        self.rows, self.unknowns = rows, unknowns
        keep = np.isin(row, rows) & np.isin(unknown, unknowns)
        self.i, self.j = np.searchsorted(rows, row[keep]), np.searchsorted(unknowns, unknown[keep])
        self.unknown_of = _match(self.i, self.j, len(rows), len(unknowns))
        self.row_of = np.full(len(unknowns), -1)
        matched = np.flatnonzero(self.unknown_of >= 0)
        self.row_of[self.unknown_of[matched]] = matched
        self.perfect = len(matched) == len(rows) == len(unknowns)

    def overdetermined(self) -> Ints:
        """The rows that are more than their unknowns can satisfy."""
        return self.rows[_alternate(self.i, self.row_of[self.j], self.unknown_of)]

    def underdetermined(self) -> Ints:
        """The unknowns that have too few rows among them."""
        return self.unknowns[_alternate(self.j, self.unknown_of[self.i], self.row_of)]


def _alternate(here: Ints, there: Ints, partner: Ints) -> Ints:
    step = there >= 0
    unmatched = np.flatnonzero(partner < 0)
    return np.sort(search(here[step], there[step], len(partner), unmatched, directed=True)[0])


def _match(i: Ints, j: Ints, rows: int, columns: int) -> Ints:
    """Pairs that have no alternative are taken first, for as long as that shrinks the problem."""
    partner, taken = np.full(rows, -1), np.zeros(columns, bool)
    while len(i) > _PEELED_FROM:
        forced = np.flatnonzero((np.bincount(i)[i] == 1) | (np.bincount(j)[j] == 1))
        for side in i, j:
            forced = forced[np.unique(side[forced], return_index=True)[1]]
        partner[i[forced]], taken[j[forced]] = j[forced], True
        rest = (partner[i] < 0) & ~taken[j]
        i, j = i[rest], j[rest]
        if rest.mean() > 0.997:
            break
    return np.where(partner >= 0, partner, _match_by_flow(i, j, rows, columns))


def _match_by_flow(i: Ints, j: Ints, rows: int, columns: int) -> Ints:
    # SciPy's own bipartite matching can take minutes on long chains.
    source, sink = rows + columns, rows + columns + 1
    tail = np.r_[np.full(rows, source), i, rows + np.arange(columns)].astype(np.int32)
    head = np.r_[np.arange(rows), rows + j, np.full(columns, sink)].astype(np.int32)
    graph = sparse.csr_matrix((np.ones(len(tail), np.int32), (tail, head)), (sink + 1, sink + 1))
    flow = csgraph.maximum_flow(graph, source, sink).flow.tocoo()
    used = (flow.data > 0) & (flow.row < rows)
    partner = np.full(rows, -1)
    partner[flow.row[used]] = flow.col[used] - rows
    return partner
