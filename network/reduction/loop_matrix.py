"""The loops of a reduced model: chords, loop matrix and loop inertia."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ...components.support.types import Array
from ..assembly.edge_types import INERTIAL, Edge, given_columns, propagate, reference_ports
from ..assembly.flat_dae import FlatDAE
from ..assembly.variable_index import Group
from ..symbolic.linearity import members
from .spanning_tree import SpanningTree


class Loops:
    """The edge flows are `matrix.T @` the chord flows. Both matrices are SciPy sparse ones.

    The chords that are states come first, in the order of the states. Prescribed flows and the
    chords of loops without inertia follow.
    """

    def __init__(self, flat: FlatDAE, tree: SpanningTree) -> None:
        self._flat, self._tree = flat, tree
        chords = np.flatnonzero(tree.is_chord)
        self._chords = chords[np.argsort(flat.graph.kind[chords] != INERTIAL, kind="stable")]

    @cached_property
    def edges(self) -> list[str]:
        """The names of the flows that the matrix has a column for."""
        return [self._flat.name(slot) for slot in self._flat.graph.flow]

    @property
    def chords(self) -> list[str]:
        """The names of the flows that the matrix has a row for."""
        return [self.edges[edge] for edge in self._chords]

    @cached_property
    def matrix(self) -> Any:
        """F, the fundamental loop matrix, with entries -1, 0 and 1."""
        loops = [self._tree.loop(chord) for chord in self._chords]
        signs = np.array([sign for loop in loops for sign in loop.values()], float)
        columns = np.array([edge for loop in loops for edge in loop], np.int64)
        shape = len(loops), self._flat.graph.count
        return sparse.csr_array((signs, columns, np.cumsum([0, *map(len, loops)])), shape)

    @cached_property
    def inertance(self) -> Array:
        """J of each edge: the pressure drop per rate of its flow, at the start values."""
        graph = self._flat.graph
        parts = [_inertance(self._flat, *source) for source in graph.sources]
        return np.concatenate([np.empty(0), *parts])[graph.order]

    @cached_property
    def inertia(self) -> Any:
        """F J F'."""
        return (self.matrix * self.inertance) @ self.matrix.T


def _inertance(flat: FlatDAE, group: Group, edge: Edge, edges: list[Edge]) -> Array:
    """Differentiate along the chain of equations from the carrier to the flow and the pressure."""
    t = group.template
    if edge.kind != INERTIAL or edge.carrier is None:
        return np.zeros(len(group.slots))
    inputs, stored = given_columns(t)
    rate = t.size + edge.carrier
    chain = propagate(t, [*inputs, *stored, rate, *reference_ports(edge, edges)])

    def slope(seed: int, target: int) -> Any:
        slopes = {seed: ca.SX(1)}
        for j, (e, rests) in chain.items():
            if e >= 0 and rests >> seed & 1:
                row = ca.gradient(t.residual[e], t.columns)
                slopes[j] = -sum(row[k] * slopes.get(k, 0) for k in members(t.contains[e])) / row[j]
        return slopes.get(target, ca.SX(0))

    ratio = slope(rate, edge.tail) / slope(edge.carrier, edge.tail + 1)
    f = ca.Function("inertance", [t.values, t.rates, t.time], [ratio])
    values = np.nan_to_num(flat.sign * flat.value[flat.root])[group.slots]
    return np.asarray(f(values.T, 0, 0).full().ravel(), float)
