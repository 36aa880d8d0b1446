"""The spanning tree of the flow graph, and its chords."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from ...components.support.types import Array
from ..assembly.edge_types import IDEAL, INERTIAL, PRESCRIBED, RESISTIVE
from ..assembly.flow_graph import FlowGraph
from ..symbolic.arrays import Ints, Mask
from ..symbolic.graphs import adjacency, islands, search


class SpanningTree:
    """A spanning forest that leaves as chords the edges whose flows make the best states.

    From the most to the least wanted as a chord: prescribed flows; the `preferred` edges; edges
    with inertia and a pump in series; those with a valve in series, and then the narrowest, so
    that no small flow is the difference of large ones; resistances; stores; other ideal edges.
    If `usable` is given, only the edges that it marks can be branches.
    """

    def __init__(
        self,
        graph: FlowGraph,
        nominal: Array,
        preferred: Sequence[int] = (),
        usable: Mask | None = None,
    ) -> None:
        self.graph = graph
        chosen = np.isin(np.arange(graph.count), preferred)
        pumped = graph.in_series_with(graph.driven & (graph.kind == IDEAL))
        throttled = graph.in_series_with(graph.kind == RESISTIVE)
        ties = -np.arange(graph.count), -nominal[graph.flow], graph.carrier >= 0
        order = np.lexsort((*ties, throttled, pumped, chosen, graph.kind))
        if usable is not None:
            order = order[usable[order]]
        low, high = np.sort([graph.tail[order], graph.head[order]], axis=0)
        first = np.unique(low * graph.size + high, return_index=True)[1]
        first = first[low[first] != high[first]]
        weights = adjacency(low[first], high[first], graph.size, first + 1.0)
        self.branches = order[csgraph.minimum_spanning_tree(weights).data.astype(np.int64) - 1]
        self.is_chord = np.ones(graph.count, bool)
        self.is_chord[self.branches] = False

    @cached_property
    def rooted(self) -> tuple[Ints, list[int], list[int], list[int]]:
        """The vertices from the roots outwards, and each one's parent, edge up, and depth."""
        graph = self.graph
        tail, head = graph.tail[self.branches], graph.head[self.branches]
        roots = np.unique(islands(tail, head, graph.size), return_index=True)[1]
        order, parents = search(tail, head, graph.size, roots, directed=False)
        up = np.full(graph.size, -1)
        up[np.where(parents[tail] == head, tail, head)] = self.branches
        parent, depth = parents.tolist(), [0] * (graph.size + 1)
        for vertex in order.tolist():
            depth[vertex] = depth[parent[vertex]] + 1
        return order, parent, up.tolist(), depth

    def loop(self, chord: int) -> dict[int, int]:
        """The edges of a chord's loop, each with +1 if it points the chord's way round."""
        _, parent, up, depth = self.rooted
        tail = self.graph.tail
        signs = {int(chord): 1}
        ahead, behind = int(self.graph.head[chord]), int(tail[chord])
        while ahead != behind:
            if depth[ahead] >= depth[behind]:
                signs[up[ahead]] = 1 if tail[up[ahead]] == ahead else -1
                ahead = parent[ahead]
            else:
                signs[up[behind]] = -1 if tail[up[behind]] == behind else 1
                behind = parent[behind]
        return signs

    def cut(self, branch: int) -> Ints:
        """The edges that cross the same divide as a branch."""
        graph = self.graph
        rest = self.branches[self.branches != branch]
        side = islands(graph.tail[rest], graph.head[rest], graph.size)
        return np.flatnonzero(side[graph.tail] != side[graph.head])

    @cached_property
    def cancelling(self) -> Ints:
        """Chords of loops without inertia whose flow cancels from any constraint on the states.

        Sparsity cannot see that, so the structural analysis must leave them out of the balances.
        """
        graph = self.graph
        light = graph.kind < INERTIAL
        cluster = islands(graph.tail[light], graph.head[light], graph.size)
        hidden = (graph.kind == IDEAL) | (cluster[graph.tail] != cluster[0])
        return np.flatnonzero(self.is_chord & light & hidden)

    @property
    def blocked(self) -> Ints:
        """Prescribed flows that are in the tree, and so cannot be chosen freely."""
        graph = self.graph
        alone = np.bincount(np.r_[graph.tail, graph.head])[graph.head] == 1
        sensor = alone & (graph.head > graph.nodes)
        return np.flatnonzero(~self.is_chord & (graph.kind == PRESCRIBED) & ~sensor)
