"""The paper's matrices for a reduced model: the loop matrix F and the loop inertia F J F^T.

The reduction itself does not use F: `kirchhoff.py` reaches the same equations by sorting those of
the flat DAE. The matrices are computed here from the spanning tree, on request, for analysis and
for the design of controllers.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ...components.support.types import Array, Expr
from ..assembly.edge_types import Derivation, EdgeKind, known_columns, propagate
from ..assembly.flat_dae import FlatDAE
from ..assembly.flow_graph import EdgeGroup
from ..assembly.template import Template, flow_column
from ..symbolic.bit_sets import has_member
from .spanning_tree import SpanningTree


class Loops:
    """The fundamental loops of a reduced model, with its matrices in sparse form.

    Get it as ``ode.loops``. Each chord closes one loop. With ``F = loops.matrix``, Kirchhoff's
    laws read::

        q_edges = F.T @ q_chords
        F @ dp_edges = 0

    The chords that are states come first, in the order of the states. Prescribed flows and the
    chords of loops without inertia follow. Each matrix is computed when it is first read.

    Args:
        flat: The flat DAE of the model.
        tree: The spanning tree that the model was reduced with.
    """

    def __init__(self, flat: FlatDAE, tree: SpanningTree) -> None:
        self._flat, self._tree = flat, tree
        chords = np.flatnonzero(tree.is_chord)
        has_inertia = flat.graph.kind[chords] == EdgeKind.INERTIAL
        self._chords = np.r_[chords[has_inertia], chords[~has_inertia]]

    @cached_property
    def edges(self) -> list[str]:
        """The names of all flows, such as ``"pipe.q"``: one for each column of ``matrix``."""
        return [self._flat.name(slot) for slot in self._flat.graph.flow]

    @property
    def chords(self) -> list[str]:
        """The names of the independent flows: one for each row of ``matrix``."""
        return [self.edges[edge] for edge in self._chords]

    @cached_property
    def matrix(self) -> Any:
        """The fundamental loop matrix F, as a ``scipy.sparse.csr_array`` of chords by edges.

        An entry is 1 if the edge lies on the chord's loop and has the chord's direction, -1 if it
        has the opposite direction, and 0 if it is not on the loop.
        """
        loops = [self._tree.loop(chord) for chord in self._chords]
        signs = np.array([sign for loop in loops for sign in loop.values()], float)
        columns = np.array([edge for loop in loops for edge in loop], np.int64)
        row_starts = np.cumsum([0, *map(len, loops)])
        shape = len(loops), self._flat.graph.count
        return sparse.csr_array((signs, columns, row_starts), shape)

    @cached_property
    def inertance(self) -> Array:
        """The inertance J of each of ``edges`` in Pa s2/m3, or zero if it has no inertia.

        It is the pressure drop per rate of change of the flow, at the start values.
        """
        flat, graph = self._flat, self._flat.graph
        values = np.nan_to_num(flat.sign * flat.value[flat.root])
        inertance = np.zeros(graph.count)
        for edges in graph.edge_groups:
            inertance[graph.edges_in(edges.group, edges.edge)] = _inertance(edges, values)
        return inertance

    @cached_property
    def inertia(self) -> Any:
        """The loop inertia ``F @ diag(J) @ F.T`` in Pa s2/m3, as a SciPy sparse array.

        It is symmetric, with a row and a column for each of ``chords``.
        """
        return (self.matrix * self.inertance) @ self.matrix.T


def _inertance(edges: EdgeGroup, values: Array) -> Array:
    """J of an edge in each instance, given the `values` of all slots.

    The edge's state s need not be its flow q: it may be a velocity or a momentum. So
    J = dp/dq' = (dp/ds') / (dq/ds), where p is the pressure at its tail.
    """
    group, edge, reference_ports = edges
    template = group.template
    if edge.kind != EdgeKind.INERTIAL or edge.state is None:
        return np.zeros(len(group.slots))
    rate = template.rate_column(edge.state)
    derived = propagate(template, [*known_columns(template), rate, *reference_ports])
    pressure_by_rate = _derivative(template, derived, of=edge.tail, by=rate)
    flow_by_state = _derivative(template, derived, of=flow_column(edge.tail), by=edge.state)
    arguments = [template.values, template.rates, template.time]
    f = ca.Function("inertance", arguments, [pressure_by_rate / flow_by_state])
    return np.asarray(f(values[group.slots].T, 0, 0).full().ravel(), float)


def _derivative(template: Template, derived: dict[int, Derivation], of: int, by: int) -> Expr:
    """The derivative of a derived column by a known one.

    The implicit function theorem is applied to each equation on the way from one to the other.
    """
    derivatives = {by: ca.SX(1)}
    for column, (equation, sources) in derived.items():
        if equation is not None and has_member(sources, by):
            gradient = ca.gradient(template.residual[equation], template.columns)
            others = sum(gradient[j] * derivatives.get(j, 0) for j in template.columns_in(equation))
            derivatives[column] = -others / gradient[column]
    return derivatives.get(of, ca.SX(0))
