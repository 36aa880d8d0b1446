"""The systems that are made from one structure: the DAE's two and the ODE's."""

from __future__ import annotations

import numpy as np

from ..assembly.edge_types import INERTIAL, PRESCRIBED
from ..symbolic.arrays import NONE, Ints, Mask
from . import diagnostics
from .codegen import System
from .index_reduction import StructuralAnalysis
from .matching import Matching
from .spanning_tree import SpanningTree
from .tearing import EvaluationPlan, blocks, tear

EXPLICIT_UP_TO = 40
"""With more loops than this, the sparse reduced form integrates faster than the explicit one."""

REACH = 4


class MatchedSystem:
    """The equations and the differentiated constraints, matched with their unknowns."""

    def __init__(
        self, structure: StructuralAnalysis, tree: SpanningTree, extra: Ints, dropped: Ints
    ) -> None:
        flat, graph, entries = structure.flat, structure.flat.graph, structure.entries
        self.structure, size = structure, flat.size
        rates = structure.constraints + flat.count
        self.rows = np.r_[np.setdiff1d(structure.equations, dropped), rates]
        unknowns = np.sort(np.r_[structure.highest, structure.tied_algebraic + size, extra])
        strong = entries.where(entries.strong)
        matching = Matching(self.rows, unknowns, strong.row, strong.unknown)
        if not matching.perfect:
            raise diagnostics.higher_index(
                flat, matching.overdetermined(), matching.underdetermined()
            )
        block = blocks(entries, matching)
        single = np.bincount(block)[block] == 1
        own_row = np.full(2 * size, -1)
        own_row[unknowns[single]] = self.rows[matching.row_of[single]]
        self.alone = own_row[entries.unknown] == entries.row
        # A loop is torn at its chord. Tearing elsewhere shoots along the network, which amplifies
        # rounding errors.
        chords = tree.is_chord & (graph.kind != PRESCRIBED)
        inertial = graph.kind == INERTIAL
        flows = flat.root[graph.flow[chords & ~inertial]]
        hinted = np.isin(unknowns, np.r_[flows, flat.root[graph.carrier[chords & inertial]] + size])
        wired = np.isin(unknowns, flat.root[flat.wired])
        degree = np.bincount(entries.unknown, minlength=2 * size)[unknowns]
        order = np.lexsort((-degree, ~wired, ~hinted, block))
        self.order = unknowns[order]
        self.batch = np.where(hinted, -1 - block, np.arange(len(block)))[order]

    def plan(self, rows: Ints, first: Ints = NONE, among: Ints | None = None) -> EvaluationPlan:
        """Tear `rows` for the unknowns `among`, keeping all of `first` before any other."""
        rest = ~np.isin(self.order, first)
        if among is not None:
            rest &= np.isin(self.order, among)
        order = np.r_[first, self.order[rest]]
        batch = np.r_[np.full(len(first), len(self.order)), self.batch[rest]]
        structure = self.structure
        return tear(structure.entries, rows, order, batch, self.alone, 2 * structure.flat.size)


def _in_order(structure: StructuralAnalysis, states: Ints) -> Ints:
    """Flows first, and otherwise by the names of the components."""
    flat = structure.flat
    owner = np.zeros(flat.size, np.int64)
    for group in flat.variables.groups:
        owner[group.slots] = np.array(group.components)[:, None]
    carriers = flat.root[flat.graph.carrier[flat.graph.kind == INERTIAL]]
    return states[np.lexsort((states, owner[states], ~np.isin(states, carriers)))]


def unreduced(structure: StructuralAnalysis) -> tuple[System, System]:
    """The index-2 DAE as written, and the index-1 system that completes its states.

    The second replaces the constraints by their derivatives. It gives consistent pressures at a
    start and at the outputs.
    """
    flat = structure.flat
    redundant = structure.dependent(structure.tree)[1]
    square = MatchedSystem(structure, structure.tree, NONE, redundant)
    pressures = np.intersect1d(flat.root[flat.graph.ports], structure.algebraic)
    states = _in_order(structure, structure.states)
    # Both must take a valve's flow from the same balance, or drift shows as a pressure.
    rows = np.setdiff1d(structure.equations, redundant)
    written = square.plan(rows, pressures, structure.highest)
    written.residuals = np.union1d(written.residuals, redundant)
    completed = square.plan(square.rows, pressures)
    return System(flat, states, written), System(flat, states, completed, structure.constraints)


def explicit(structure: StructuralAnalysis, tree: SpanningTree) -> System:
    """The reduced system, which keeps only chord accelerations and any algebraic remainder."""
    dependent = structure.dependent(tree)[0]
    square = MatchedSystem(structure, tree, dependent, NONE)
    states = _in_order(structure, np.setdiff1d(structure.states, dependent))
    return System(structure.flat, states, square.plan(square.rows), structure.constraints)


def sparse(reduced: System) -> System:
    """The reduced system with the same states, keeping some tree flows and pressures as well."""
    flat = reduced.flat
    hydraulic: Mask = np.zeros(2 * flat.size, bool)
    flows = flat.root[flat.graph.flow]
    hydraulic[np.r_[flat.root[flat.graph.ports], flows, flows + flat.size]] = True
    plan = reduced.plan.thinned(reduced.x + flat.size, hydraulic, REACH)
    return System(flat, reduced.x, plan, reduced.constraints)


def is_small(reduced: System) -> bool:
    return len(reduced.z) <= EXPLICIT_UP_TO


def constraints(structure: StructuralAnalysis) -> System:
    """The constraints alone, with all that they hold as the states."""
    entries = structure.entries.where(np.isin(structure.entries.row, structure.constraints))
    plan = EvaluationPlan(
        entries.where(NONE), NONE, structure.constraints, entries, 2 * structure.flat.size
    )
    return System(structure.flat, np.unique(entries.unknown), plan)
