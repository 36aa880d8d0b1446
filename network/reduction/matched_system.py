"""Match the index-reduced equations with their unknowns, and choose where to tear them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..assembly.edge_types import EdgeKind
from ..assembly.flat_dae import FlatDAE
from ..assembly.template import Linearity
from ..symbolic.arrays import NO_INDICES, Ints, Mask
from . import diagnostics
from .index_reduction import StructuralAnalysis
from .matching import Incidence, Matching
from .pivots import negligible_entries
from .spanning_tree import SpanningTree
from .tearing import TearingOrder, blt_blocks


class MatchedSystem(NamedTuple):
    """A square system of index 1: the equations and the derivatives of the constraints."""

    flat: FlatDAE
    rows: Ints
    """Its rows of the flat DAE, in ascending order."""
    unknowns: Ints
    """The roots and rates that they determine from the states, in ascending order."""
    block: Ints
    """The block of each unknown in the block lower triangular (BLT) form."""
    entries: Incidence
    is_solvable: Mask
    """For each of `entries`, whether its row may be solved for its unknown symbolically."""


def perfect_matching(
    structure: StructuralAnalysis,
    dependent_states: Ints = NO_INDICES,
    omitted_equations: Ints = NO_INDICES,
) -> Matching:
    """The matching of the square system, or a `ModelError` if one differentiation was not enough.

    Each derivative of a constraint is one more equation. To keep the system square, either a
    dependent state becomes an unknown, or the constraint itself is omitted.
    """
    flat, entries = structure.flat, structure.entries
    equations = np.setdiff1d(structure.equations, omitted_equations)
    rows = np.r_[equations, flat.derivative_of(structure.constraints)]
    new_rates = flat.rate_of(structure.constrained_algebraic)
    unknowns = np.sort(np.r_[structure.highest_derivatives, new_rates, dependent_states])

    matching = Matching(rows, unknowns, entries.where(entries.nonzero))
    if not matching.perfect:
        raise diagnostics.higher_index(flat, matching.overdetermined(), matching.underdetermined())
    return matching


def match_equations(
    structure: StructuralAnalysis,
    dependent_states: Ints = NO_INDICES,
    omitted_equations: Ints = NO_INDICES,
) -> MatchedSystem:
    """The square system of `perfect_matching`, with its blocks."""
    flat, entries = structure.flat, structure.entries
    matching = perfect_matching(structure, dependent_states, omitted_equations)
    block = blt_blocks(entries, matching)
    is_solvable = _solvable_entries(flat, entries, matching, block)
    return MatchedSystem(flat, matching.rows, matching.unknowns, block, entries, is_solvable)


def _solvable_entries(flat: FlatDAE, entries: Incidence, matching: Matching, block: Ints) -> Mask:
    """Solving divides by a coefficient. That is safe if it is constant, and not negligible.

    One that varies may become zero. It is accepted only in a block of one equation, where no other
    equation could give the unknown.
    """
    is_alone = np.bincount(block)[block] == 1
    only_row = np.full(flat.number_count, -1)
    only_row[matching.unknowns[is_alone]] = matching.rows[matching.row_of[is_alone]]
    is_only_choice = only_row[entries.unknown] == entries.row

    is_linear: Mask = (entries.linearity == Linearity.LINEAR) & entries.nonzero
    # Within a larger block there is a choice, and parameters may cancel, as in (1 - share) q.
    is_in_loop = np.isin(entries.row, matching.rows[matching.row_of[~is_alone]])
    doubtful = is_linear & is_in_loop & ~entries.is_balance
    is_linear[doubtful] = ~negligible_entries(flat, entries.where(doubtful))
    is_affine: Mask = (entries.linearity == Linearity.AFFINE) & is_only_choice
    return is_linear | is_affine


def tearing_order(matched: MatchedSystem, tree: SpanningTree) -> TearingOrder:
    """The unknowns block by block, and in each block the best tearing variables first.

    The best are those of the chords: tearing a loop elsewhere integrates along the network from
    one end, which amplifies rounding errors. Next come wired signals, and then the unknowns that
    are in the most equations.
    """
    flat, unknowns, block = matched.flat, matched.unknowns, matched.block
    graph = flat.graph
    is_free_chord = tree.is_chord & (graph.kind != EdgeKind.PRESCRIBED)
    has_inertia = graph.kind == EdgeKind.INERTIAL
    chord_flows = flat.root[graph.flow[is_free_chord & ~has_inertia]]
    chord_rates = flat.rate_of(flat.root[graph.state[is_free_chord & has_inertia]])

    is_of_chord = np.isin(unknowns, np.r_[chord_flows, chord_rates])
    is_wired = np.isin(unknowns, flat.root[flat.wired])
    occurrences = np.bincount(matched.entries.unknown, minlength=flat.number_count)[unknowns]
    order = np.lexsort((-occurrences, ~is_wired, ~is_of_chord, block))  # the last key leads

    # The chords of a block are torn together. Every other unknown is a batch of its own.
    own_batch = np.arange(len(unknowns))
    batch = np.where(is_of_chord, len(unknowns) + block, own_batch)
    return TearingOrder(unknowns[order], batch[order])
