"""Incidence, maximum matching, and the Dulmage-Mendelsohn decomposition.

The *incidence* says which unknowns each equation contains. A *matching* assigns to equations
distinct unknowns that they contain. A system can be regular only if some matching is perfect,
which means that it leaves out no equation and no unknown.

If a maximum matching is not perfect, the decomposition tells where the fault is. The equations
that alternating paths reach from an unmatched equation are the over-determined part, and the
unknowns that they reach from an unmatched unknown are the under-determined part. Neither depends on
the matching that was found (A. L. Dulmage and N. S. Mendelsohn, "Coverings of bipartite graphs",
Canadian Journal of Mathematics 10, 1958).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...components.support.types import Array
from ..assembly.flat_dae import FlatDAE
from ..assembly.given_values import Status
from ..assembly.template import Linearity
from ..symbolic.arrays import NO_INDICES, Ints, Mask, first_occurrences
from ..symbolic.graphs import breadth_first_search

UNMATCHED = -1
"""The partner of a row or an unknown that has none."""

_FORCED_PAIRS_ABOVE = 2000
"""With more entries than this, forced pairs are matched first, to shrink the flow problem."""

_NO_PROGRESS = 0.997
"""The search for forced pairs ends when a pass leaves more than this fraction of the entries."""


class Incidence(NamedTuple):
    """One entry for each unknown root, or rate of one, in each row of the flat DAE."""

    row: Ints
    unknown: Ints
    slot: Ints
    """The alias of the unknown that the equation was written with."""
    column: Ints
    """Its column in the equation's template."""
    linearity: Ints
    """How the row depends on the unknown: a `Linearity`."""
    nonzero: Mask
    """False where the unknown cancels: a pipe with both ends on one node adds q - q there."""
    is_balance: Mask
    """Whether the row is a balance of flows, or the derivative of one."""

    def where(self, selection: Mask | Ints) -> Incidence:
        """The entries that a mask or an array of positions selects."""
        return Incidence._make(part[selection] for part in self)

    def in_rows(self, rows: Ints) -> Incidence:
        """The entries of some rows."""
        return self.where(np.isin(self.row, rows))

    @staticmethod
    def joined(parts: list[Incidence]) -> Incidence:
        """The entries of all `parts`, of which there must be one at least."""
        return Incidence._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))


def incidence(flat: FlatDAE, rows: Ints) -> Incidence:
    """The entries of some rows of the flat DAE, sorted by row and then by unknown."""
    is_wanted = np.zeros(flat.row_count, bool)
    is_wanted[rows] = True
    no_marks = np.empty(0, bool)
    parts = [
        Incidence(NO_INDICES, NO_INDICES, NO_INDICES, NO_INDICES, NO_INDICES, no_marks, no_marks)
    ]
    coefficients: list[Array] = [np.empty(0)]
    for g in range(len(flat.groups)):
        part, coefficient = _entries_of_group(flat, g, is_wanted)
        parts.append(part)
        coefficients.append(coefficient)
    entries = Incidence.joined(parts)

    # A row may contain several aliases of one unknown. They become one entry, whose coefficient
    # is the sum of theirs. A coefficient that is no plain number is NaN, and so never cancels.
    pair = entries.row * flat.number_count + entries.unknown
    _, first, merged, aliases = np.unique(
        pair, return_index=True, return_inverse=True, return_counts=True
    )
    nonzero = np.bincount(merged, np.concatenate(coefficients), len(first)) != 0
    entries = entries.where(first)
    # The template solves for one column, so it cannot solve for an unknown that is in several.
    linearity = np.where((aliases == 1) & nonzero, entries.linearity, Linearity.NONLINEAR)
    return entries._replace(linearity=linearity, nonzero=nonzero)


def _entries_of_group(flat: FlatDAE, g: int, is_wanted: Mask) -> tuple[Incidence, Array]:
    """The template's entries in each instance, and their coefficients with respect to the roots."""
    group = flat.groups[g]
    local = group.template.entries
    row = flat.rows_of(g)[:, local.row]
    instance, k = np.nonzero(is_wanted[row])
    number = flat.numbers_of(group.slots)[instance, local.column[k]]

    is_unknown = flat.status[flat.root[flat.slot_of(number)]] == Status.UNKNOWN
    instance, k, number = instance[is_unknown], k[is_unknown], number[is_unknown]
    slot = flat.slot_of(number)
    row_is_balance = np.tile(group.template.is_balance, 2)  # the equations, then the derivatives
    entries = Incidence(
        row=row[instance, k],
        unknown=flat.root_of(number),
        slot=slot,
        column=local.column[k],
        linearity=local.linearity[k],
        nonzero=np.ones(len(k), bool),
        is_balance=row_is_balance[local.row[k]],
    )
    return entries, local.coefficient[k] * flat.sign[slot]


class Matching:
    """A maximum matching of `rows` with `unknowns`, both in ascending order.

    Entries of other rows or other unknowns are ignored.
    """

    def __init__(self, rows: Ints, unknowns: Ints, entries: Incidence) -> None:
        self.rows, self.unknowns = rows, unknowns
        inside = np.isin(entries.row, rows) & np.isin(entries.unknown, unknowns)
        self._row = np.searchsorted(rows, entries.row[inside])
        self._unknown = np.searchsorted(unknowns, entries.unknown[inside])
        self.unknown_of = _maximum_matching(self._row, self._unknown, len(rows), len(unknowns))
        """For each of `rows`, the position of its partner in `unknowns`, or `UNMATCHED`."""
        self.row_of = np.full(len(unknowns), UNMATCHED)
        """For each of `unknowns`, the position of its partner in `rows`, or `UNMATCHED`."""
        matched = np.flatnonzero(self.unknown_of != UNMATCHED)
        self.row_of[self.unknown_of[matched]] = matched
        self.perfect = len(matched) == len(rows) == len(unknowns)
        """Whether every row and every unknown has a partner."""

    def overdetermined(self) -> Ints:
        """The rows of the over-determined part: together they contain too few unknowns."""
        return self.rows[_reached(self._row, self.row_of[self._unknown], self.unknown_of)]

    def underdetermined(self) -> Ints:
        """The unknowns of the under-determined part: together they are in too few rows."""
        return self.unknowns[_reached(self._unknown, self.unknown_of[self._row], self.row_of)]


def cheapest_partners(entries: Incidence, cost: Array) -> Ints:
    """An unknown for each row, in the rows' order, at the least total of the entries' `cost`.

    The costs must be positive, and a matching of all rows must exist.
    """
    _, row = np.unique(entries.row, return_inverse=True)
    unknowns, column = np.unique(entries.unknown, return_inverse=True)
    _, chosen = csgraph.min_weight_full_bipartite_matching(sparse.csr_matrix((cost, (row, column))))
    return np.asarray(unknowns[chosen])


def _reached(tail: Ints, head: Ints, partner: Ints) -> Ints:
    """The vertices of one side that alternating paths reach from its unmatched vertices.

    Each step from `tail` to `head` follows an entry to the other side, and the matching back.
    """
    exists = head != UNMATCHED
    unmatched = np.flatnonzero(partner == UNMATCHED)
    tree = breadth_first_search(tail[exists], head[exists], len(partner), unmatched, directed=True)
    return np.sort(tree.reached)


def _maximum_matching(row: Ints, column: Ints, rows: int, columns: int) -> Ints:
    """The column of each row, or `UNMATCHED`, given the row and the column of each entry.

    An entry that is the only one in its row or column is a *forced pair*: some maximum matching
    contains it. Most pairs are forced, or become so when others are taken out.
    """
    partner = np.full(rows, UNMATCHED)
    column_is_taken = np.zeros(columns, bool)
    while len(row) > _FORCED_PAIRS_ABOVE:
        is_forced = (np.bincount(row)[row] == 1) | (np.bincount(column)[column] == 1)
        forced = np.flatnonzero(is_forced)
        forced = forced[first_occurrences(row[forced])]
        forced = forced[first_occurrences(column[forced])]
        partner[row[forced]] = column[forced]
        column_is_taken[column[forced]] = True
        remains = (partner[row] == UNMATCHED) & ~column_is_taken[column]
        row, column = row[remains], column[remains]
        if remains.mean() > _NO_PROGRESS:
            break
    return np.where(partner != UNMATCHED, partner, _match_by_flow(row, column, rows, columns))


def _match_by_flow(row: Ints, column: Ints, rows: int, columns: int) -> Ints:
    """The same, as a maximum flow from a source through the rows and the columns to a sink.

    SciPy's own bipartite matching can take minutes on long chains.
    """
    row_vertices, column_vertices = np.arange(rows), rows + np.arange(columns)
    source, sink = rows + columns, rows + columns + 1
    tail = np.r_[np.full(rows, source), row, column_vertices].astype(np.int32)
    head = np.r_[row_vertices, column_vertices[column], np.full(columns, sink)].astype(np.int32)
    capacity = np.ones(len(tail), np.int32)
    graph = sparse.csr_matrix((capacity, (tail, head)), shape=(sink + 1, sink + 1))
    flow = csgraph.maximum_flow(graph, source, sink).flow.tocoo()
    leaves_a_row = (flow.data > 0) & (flow.row < rows)
    partner = np.full(rows, UNMATCHED)
    partner[flow.row[leaves_a_row]] = flow.col[leaves_a_row] - rows
    return partner
