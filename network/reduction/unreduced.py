"""The systems of the DAE as it was written, in which every pipe's flow is a state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..symbolic.arrays import NO_INDICES
from .codegen import System
from .index_reduction import StructuralAnalysis
from .matched_system import match_equations, perfect_matching, tearing_order
from .tearing import EvaluationPlan, tear


class UnreducedSystems(NamedTuple):
    """Two systems with the same states."""

    index2: System
    """The DAE as written, which IDAS integrates."""
    index1: System
    """The same with the constraints replaced by their derivatives. It gives consistent pressures
    at a start and at the outputs."""


def check_index(structure: StructuralAnalysis) -> None:
    """Raise `ModelError` if the DAE's index is above two."""
    on_states = structure.dependent_states(structure.tree).constraints
    perfect_matching(structure, omitted_equations=on_states)


def unreduced_systems(structure: StructuralAnalysis) -> UnreducedSystems:
    """The systems of the DAE. The pressures of the nodes are unknowns in both."""
    flat, entries = structure.flat, structure.entries
    states = structure.in_state_order(structure.states)
    # These constraints only relate states to each other, so they determine no unknown.
    on_states = structure.dependent_states(structure.tree).constraints
    matched = match_equations(structure, omitted_equations=on_states)
    pressures = np.intersect1d(flat.root[flat.graph.ports], structure.algebraic)
    order = tearing_order(matched, structure.tree).starting_with(pressures)

    # Both systems must take a valve's flow from the same balance, or the drift of the constraints
    # shows as a pressure. So the first is also torn without `on_states`, and gets them afterwards.
    equations = np.setdiff1d(structure.equations, on_states)
    written_order = order.restricted_to(structure.highest_derivatives)
    index2 = tear(entries, equations, written_order, matched.is_solvable, flat.number_count)
    index2.residuals = np.union1d(index2.residuals, on_states)

    index1 = tear(entries, matched.rows, order, matched.is_solvable, flat.number_count)
    return UnreducedSystems(
        System(flat, states, index2), System(flat, states, index1, structure.constraints)
    )


def constraint_system(structure: StructuralAnalysis) -> System:
    """The constraints alone, as the residuals of a system whose x is all that they contain."""
    flat = structure.flat
    entries = structure.entries.in_rows(structure.constraints)
    plan = EvaluationPlan(
        steps=entries.where(NO_INDICES),
        tearing_variables=NO_INDICES,
        residuals=structure.constraints,
        entries=entries,
        size=flat.number_count,
    )
    return System(flat, np.unique(entries.unknown), plan)
