"""The paper's reduction: from Kirchhoff's laws to one differential equation for each loop.

Source: J. E. Machado, M. Cucuzzella, N. Pronk and J. M. A. Scherpen, "Adaptive Control for Flow
and Volume Regulation in Multi-Producer District Heating Systems", arXiv:2103.06568.

Each edge of the flow graph has an inertance J, a friction f(q) = theta |q| q and a pump's lift w:

    dp_edges = J q_edges' + f(q_edges) - w

A spanning tree leaves one chord for each loop. With the chords' flows q and the fundamental loop
matrix F, whose transpose is F^T, Kirchhoff's current and voltage laws are

    KCL:   q_edges = F^T q           the chords' flows determine all flows
    KVL:   F dp_edges = 0            the pressure drops round each loop sum to zero

Together they give the reduced model, in which no pressure is left:

    (F J F^T) q' = -F f(F^T q) + F w

heatloop arrives at these equations without forming F, and without assuming the equation of an
edge. It sorts the flat DAE's own equations, so a user's component is reduced too, and the states of
tanks, temperatures and controllers pass through. `reduce` walks through the steps.
"""

from __future__ import annotations

import numpy as np

from ..symbolic.arrays import Mask
from .codegen import System
from .index_reduction import StructuralAnalysis
from .matched_system import match_equations, tearing_order
from .spanning_tree import SpanningTree
from .tearing import tear

MAX_CONDENSED_LOOPS = 40
"""With more loops than this, the sparse reduced form integrates faster than the condensed one."""

MAX_DEPENDENCIES = 4
"""In the sparse form, a flow or pressure is substituted only if it depends on at most this many
states and unknowns. A lower value gives more unknowns, and a higher one a denser Jacobian."""


def reduce(structure: StructuralAnalysis, tree: SpanningTree) -> System:
    """Reduce the flat DAE to the flows of the chords.

    The arguments are the results of the first two steps:

    1. `structure` has found the constraints among the states, and differentiated them. In the
       paper's plant these are the balances of flows: KCL. See `index_reduction.py`.
    2. `tree` has chosen the chords, and so fixes F. See `spanning_tree.py`.

    The result is x' = f(x, z), 0 = g(x, z). For the paper's plant, x contains q, z is q', and g is
    KVL. A loop without inertia, or an algebraic loop through a controller, adds to z and g.
    """
    flat = structure.flat

    # 3. KCL, q_edges = F^T q: the constraints determine the flows of the tree's pipes, so these
    #    are no longer states. Their rates become dummy derivatives. See `index_reduction.py`.
    dependent = structure.dependent_states(tree).states

    # 4. What remains are the paper's states: the chords' flows q, and the stores.
    states = structure.in_state_order(np.setdiff1d(structure.states, dependent))

    # 5. Find an equation for each unknown. With KCL and its derivative, q_edges' = F^T q', there
    #    are as many equations as unknowns. See `matched_system.py`.
    matched = match_equations(structure, dependent_states=dependent)

    # 6. The equations of a loop form a cycle. Choose to cut it at the chord, so that q' is taken
    #    as known in the next step. See `matched_system.py`.
    order = tearing_order(matched, tree)

    # 7. Solve the equations one after another: the flows and their rates follow from the chords
    #    along the tree, then each edge's pressure drop, then the pressures. In each loop one
    #    equation is left over. It is KVL: (F J F^T) q' + F f(F^T q) - F w = 0. See `tearing.py`.
    plan = tear(matched.entries, matched.rows, order, matched.is_solvable, flat.number_count)

    # 8. Substitute each step into the next, as CasADi expressions. The loops' equations stay
    #    implicit in q', since a symbolic inverse of F J F^T is dense. See `codegen.py`.
    return System(flat, states, plan, structure.constraints)


def sparse_form(reduced: System) -> System:
    """The reduced system with the same states, and some of the tree's variables as unknowns.

    A pipe near the plant lies on most loops, so F J F^T is dense. If some of the tree's flows,
    rates and pressures are not substituted, the Jacobian stays as sparse as the network.
    """
    flat = reduced.flat
    pressures, flows = flat.root[flat.graph.ports], flat.root[flat.graph.flow]
    is_hydraulic: Mask = np.zeros(flat.number_count, bool)
    is_hydraulic[np.r_[pressures, flows, flat.rate_of(flows)]] = True
    plan = reduced.plan.sparsified(flat.rate_of(reduced.x), is_hydraulic, MAX_DEPENDENCIES)
    return System(flat, reduced.x, plan, reduced.constraints)


def has_few_loops(reduced: System) -> bool:
    """Whether the result of `reduce` is to be integrated as it is, and not in `sparse_form`."""
    return len(reduced.z) <= MAX_CONDENSED_LOOPS
