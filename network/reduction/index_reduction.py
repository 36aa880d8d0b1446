"""Find the constraints among the states, and choose the states that they leave free.

This is Pantelides' method with dummy derivatives, for one differentiation. The flow graph adds
what sparsity cannot tell: which flows cancel, and which choice of states is regular.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..assembly.edge_types import INERTIAL
from ..assembly.flat_dae import UNKNOWN, FlatDAE
from ..symbolic.arrays import Ints
from . import diagnostics
from .heights import check_heights
from .matching import Incidence, Matching, incidence
from .spanning_tree import SpanningTree


class StructuralAnalysis:
    """`constraints` are the equations that tie states to each other and must be differentiated."""

    def __init__(self, flat: FlatDAE) -> None:
        self.flat, size = flat, flat.size
        self.tree = SpanningTree(flat.graph, flat.nominal)
        check_heights(flat, flat.value)
        self.equations = np.flatnonzero(flat.active)
        unknowns = np.flatnonzero((flat.root == np.arange(size)) & (flat.status == UNKNOWN))
        entries = self._incidence(self.equations)
        strong = entries.where(entries.strong)
        self.states = np.unique(entries.unknown[entries.unknown >= size] - size)
        self.algebraic = np.setdiff1d(unknowns, self.states)
        lumped = Matching(self.equations, unknowns, strong.row, strong.unknown % size)
        diagnostics.check_determined(flat, self.tree, lumped)
        self.highest = np.r_[self.algebraic, self.states + size]
        self.constraints = Matching(
            self.equations, self.highest, strong.row, strong.unknown
        ).overdetermined()
        self._tied = strong.where(np.isin(strong.row, self.constraints))
        self._check_differentiable(entries.where(np.isin(entries.row, self.constraints)))
        self.tied_algebraic = np.intersect1d(self._tied.unknown, self.algebraic)
        rates = self._incidence(self.constraints + flat.count)
        self.entries = Incidence._make(map(np.concatenate, zip(entries, rates, strict=True)))

    @property
    def has_non_kcl_constraints(self) -> bool:
        """Whether a constraint is other than a balance of flows."""
        return not self._tied.balance.all()

    def _incidence(self, rows: Ints) -> Incidence:
        flat = self.flat
        wanted = np.zeros(2 * flat.count, bool)
        wanted[rows] = True
        entries = incidence(flat, wanted)
        cancels = entries.balance & np.isin(flat.graph.edge_of[entries.slot], self.tree.cancelling)
        return entries._replace(strong=entries.strong & ~cancels)

    def _check_differentiable(self, tied: Incidence) -> None:
        flat, graph = self.flat, self.flat.graph
        twice = tied.unknown >= flat.size
        if twice.any():
            raise diagnostics.higher_index(flat, self.constraints, tied.unknown[twice])
        # Flows round a loop without inertia have no rates: only their sums have.
        circling = [edge for chord in self.tree.cancelling for edge in self.tree.loop(chord)]
        own = tied.balance & np.isin(graph.edge_of[tied.slot], circling)
        lacking = np.isin(tied.unknown, flat.root[graph.flow[circling]]) & ~own
        if lacking.any():
            raise diagnostics.higher_index(flat, tied.row[lacking], tied.unknown[lacking])

    def dependent(self, tree: SpanningTree) -> tuple[Ints, Ints]:
        """The states that the constraints determine, and the constraint that gives each."""
        graph, tied = self.flat.graph, self._tied
        inertial = graph.kind == INERTIAL
        branches = self.flat.root[graph.carrier[inertial & ~tree.is_chord]]
        candidates = np.intersect1d(tied.unknown, np.r_[branches, self.tied_algebraic])
        matching = Matching(self.constraints, candidates, tied.row, tied.unknown)
        if matching.perfect:
            chosen = candidates[matching.unknown_of]
        else:  # stores in parallel, or a flow that is wired to another
            candidates, column = np.unique(tied.unknown, return_inverse=True)
            cost = np.full(len(candidates), 3.0)
            cost[np.isin(candidates, self.flat.root[graph.carrier[inertial]])] = 4
            cost[np.isin(candidates, branches)] = 2
            cost[np.isin(candidates, self.tied_algebraic)] = 1
            row = np.searchsorted(self.constraints, tied.row)
            matrix = sparse.csr_matrix((cost[column], (row, column)))
            chosen = candidates[csgraph.min_weight_full_bipartite_matching(matrix)[1]]
        is_state = np.isin(chosen, self.states)
        return chosen[is_state], self.constraints[is_state]
