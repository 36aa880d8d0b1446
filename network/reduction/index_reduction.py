"""Index reduction: Pantelides' method with dummy derivatives, for one differentiation.

Every pipe's flow is a state, but the balances at the nodes tie those flows together. Equations
that do so are *constraints*: they give the DAE index 2.

*Pantelides' method* finds them. Match the equations with the highest derivatives, which are the
rates of the states and the algebraic variables. The over-determined part is the constraints, and
their time derivatives are added to the system (C. C. Pantelides, "The consistent initialization of
differential-algebraic systems", SIAM Journal on Scientific and Statistical Computing 9(2), 1988).

The *dummy derivative method* makes the system square again. For each added equation, one rate is
declared to be an ordinary unknown, so that its variable is no longer a state (S. E. Mattsson and G.
Söderlind, "Index reduction in differential-algebraic equations using dummy derivatives", SIAM
Journal on Scientific Computing 14(3), 1993).

Both methods see only the sparsity. The flow graph adds what sparsity cannot tell: which flows
cancel, and which choice of flows as states is regular. For other states `pivots.py` checks that.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..assembly.edge_types import EdgeKind
from ..assembly.flat_dae import FlatDAE
from ..assembly.given_values import Status
from ..assembly.template import Linearity
from ..symbolic.arrays import Ints
from . import diagnostics
from .heights import check_heights
from .matching import Incidence, Matching, cheapest_partners, incidence
from .pivots import regular_choice
from .spanning_tree import SpanningTree


class DependentStates(NamedTuple):
    """The states that the constraints determine from the others."""

    states: Ints
    constraints: Ints
    """The constraint that gives each."""


class _Cost(IntEnum):
    """The cost of letting a constraint determine a variable. The costly ones stay states."""

    ALGEBRAIC = 1
    BRANCH_FLOW = 2
    OTHER_STATE = 3
    CHORD_FLOW = 4


_ALGEBRAIC_WEIGHT = 10
"""A nonlinear pairing counts this much more for an algebraic variable, since that one is solved."""


class StructuralAnalysis:
    """The states and the constraints of a flat DAE. Raises `ModelError` if it is ill posed.

    Variables are given as roots, and all arrays of variables or equations are in ascending order.
    """

    def __init__(self, flat: FlatDAE) -> None:
        self.flat = flat
        self.tree = SpanningTree(flat.graph, flat.nominal)
        """The default spanning tree."""
        check_heights(flat, flat.value)

        self.equations = np.flatnonzero(flat.active)
        """The equations that remain after alias elimination."""
        entries = self._incidence(self.equations)
        nonzero = entries.where(entries.nonzero)
        is_root = flat.root == np.arange(flat.slot_count)
        unknowns = np.flatnonzero(is_root & (flat.status == Status.UNKNOWN))
        self.states = np.unique(flat.slot_of(entries.unknown[flat.is_rate(entries.unknown)]))
        """The variables whose rate is in an equation. The constraints may determine some."""
        self.algebraic = np.setdiff1d(unknowns, self.states)
        """The other variables."""

        self.highest_derivatives = np.r_[self.algebraic, flat.rate_of(self.states)]
        """What the equations would determine from the states if the index were 1."""
        matching = Matching(self.equations, self.highest_derivatives, nonzero)
        self.constraints = matching.overdetermined()
        """The equations that tie states together, and so are differentiated."""
        self._check_determined(nonzero, unknowns)
        self._check_differentiable(entries.in_rows(self.constraints))
        self._constraint_entries = nonzero.in_rows(self.constraints)
        self.constrained_algebraic = np.intersect1d(
            self._constraint_entries.unknown, self.algebraic
        )
        """The algebraic variables in the constraints, such as the flow of a valve."""

        derivatives = self._incidence(flat.derivative_of(self.constraints))
        self.entries = Incidence.joined([entries, derivatives])
        """The incidence of the equations and of the constraints' derivatives."""

    @property
    def has_non_kcl_constraints(self) -> bool:
        """Whether a constraint is other than a balance of flows."""
        return not self._constraint_entries.is_balance.all()

    def dependent_states(self, tree: SpanningTree) -> DependentStates:
        """Choose the dummy derivatives: if possible, those of the flows in the tree's branches."""
        flat, graph, entries = self.flat, self.flat.graph, self._constraint_entries
        branch_flows = flat.root[graph.state[(graph.kind == EdgeKind.INERTIAL) & ~tree.is_chord]]
        preferred = np.r_[branch_flows, self.constrained_algebraic]
        candidates = np.intersect1d(entries.unknown, preferred)
        matching = Matching(self.constraints, candidates, entries)
        if matching.perfect:
            determined = candidates[matching.unknown_of]
        else:  # stores in parallel, or a flow that is wired to another
            determined = self._cheapest_matching(branch_flows)
            doubtful = ~np.isin(determined, preferred)
            determined = regular_choice(flat, entries, determined, doubtful)
        if self.has_non_kcl_constraints:
            determined = self._with_safest_constraints(determined)
        is_state = np.isin(determined, self.states)
        return DependentStates(determined[is_state], self.constraints[is_state])

    def in_state_order(self, states: Ints) -> Ints:
        """`states` in the order that users see: flows first, and then by component's name."""
        flat = self.flat
        component = np.zeros(flat.slot_count, np.int64)
        for group in flat.variables.groups:
            component[group.slots] = np.array(group.components)[:, None]
        is_flow = np.isin(states, self._inertial_flows())
        return states[np.lexsort((states, component[states], ~is_flow))]

    def _inertial_flows(self) -> Ints:
        """The states of the edges with inertia."""
        graph = self.flat.graph
        return np.asarray(self.flat.root[graph.state[graph.kind == EdgeKind.INERTIAL]])

    def _cheapest_matching(self, branch_flows: Ints) -> Ints:
        """The variable that each constraint determines, at the least total `_Cost`."""
        entries = self._constraint_entries
        cost = np.full(len(entries.row), _Cost.OTHER_STATE, float)
        cost[np.isin(entries.unknown, self._inertial_flows())] = _Cost.CHORD_FLOW
        cost[np.isin(entries.unknown, branch_flows)] = _Cost.BRANCH_FLOW
        cost[np.isin(entries.unknown, self.constrained_algebraic)] = _Cost.ALGEBRAIC
        return cheapest_partners(entries, cost)

    def _with_safest_constraints(self, determined: Ints) -> Ints:
        """The same variables, each paired with a constraint that is linear in it if possible.

        The DAE leaves out the constraints of the dependent states, and solves the others for the
        algebraic variables. So a temperature must be paired with its heat balance. A controller
        that reads it would not determine it when saturated.
        """
        entries = self._constraint_entries
        entries = entries.where(np.isin(entries.unknown, determined))
        nonlinearity = Linearity.LINEAR - entries.linearity
        is_algebraic = np.isin(entries.unknown, self.constrained_algebraic)
        weight = np.where(is_algebraic, _ALGEBRAIC_WEIGHT, 1)
        return cheapest_partners(entries, (1 + weight * nonlinearity).astype(float))

    def _incidence(self, rows: Ints) -> Incidence:
        """The incidence of `rows`, with the flows that cancel from the balances marked as zero."""
        entries = incidence(self.flat, rows)
        edge = self.flat.graph.edge_of[entries.slot]
        cancels = entries.is_balance & np.isin(edge, self.tree.cancelling_chords)
        return entries._replace(nonzero=entries.nonzero & ~cancels)

    def _check_determined(self, entries: Incidence, unknowns: Ints) -> None:
        """Raise unless each variable has an equation, when a variable and its rate count as one.

        Only then does Pantelides' method end. Usually a state can be paired with an equation for
        its rate, or with a constraint, and to search among those alone is far quicker.
        """
        merged = entries._replace(unknown=self.flat.slot_of(entries.unknown))
        is_usual = ~np.isin(entries.unknown, self.states) | np.isin(entries.row, self.constraints)
        matching = Matching(self.equations, unknowns, merged.where(is_usual))
        if not matching.perfect:
            matching = Matching(self.equations, unknowns, merged)
        diagnostics.check_determined(self.flat, self.tree, matching)

    def _check_differentiable(self, entries: Incidence) -> None:
        """Raise if the derivative of a constraint needs a rate that the model does not have."""
        flat, graph, tree = self.flat, self.flat.graph, self.tree
        is_rate = flat.is_rate(entries.unknown)
        if is_rate.any():
            raise diagnostics.higher_index(flat, self.constraints, entries.unknown[is_rate])
        # The flows in a loop without inertia have no rates. Only their sums in the balances have.
        loop_edges = [edge for chord in tree.cancelling_chords for edge in tree.loop(chord)]
        is_loop_flow = np.isin(entries.unknown, flat.root[graph.flow[loop_edges]])
        is_in_own_balance = entries.is_balance & np.isin(graph.edge_of[entries.slot], loop_edges)
        lacks_rate = entries.where(is_loop_flow & ~is_in_own_balance)
        if len(lacks_rate.row):
            raise diagnostics.higher_index(flat, lacks_rate.row, lacks_rate.unknown)
