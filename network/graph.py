"""The flow graph of a network, and its spanning trees. Vertex 0 is the ground."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..components.signal import Array
from .edges import GROUND, IDEAL, INERTIAL, PRESCRIBED, RESISTIVE, Edge, edges_of, reference_ports
from .layout import Group, Layout
from .template import Ints, Mask


def adjacency(tail: Any, head: Any, size: int, weight: Any = None) -> Any:
    data = np.ones(len(tail)) if weight is None else weight
    return sparse.csr_matrix((data, (tail, head)), shape=(size, size))


def islands(tail: Any, head: Any, size: int) -> Ints:
    """For each vertex, a label shared by all that the edges join it to."""
    labels = csgraph.connected_components(adjacency(tail, head, size), directed=False)[1]
    return np.asarray(labels, np.int64)


def search(tail: Any, head: Any, size: int, sources: Any, directed: bool) -> tuple[Ints, Ints]:
    """The vertices reached from `sources`, breadth first, and each one's predecessor or `size`."""
    graph = adjacency(np.r_[tail, np.full(len(sources), size)], np.r_[head, sources], size + 1)
    order, parent = csgraph.breadth_first_order(graph, size, directed=directed)
    return order[1:].astype(np.int64), parent[:size].astype(np.int64)


class FlowGraph:
    """Edges are sorted by the names of their components."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._find_nodes()
        self.size = self.nodes + 1
        self.edge_of = np.full(layout.size, -1)
        """The edge whose flow a slot holds."""
        self.sources: list[tuple[Group, Edge, list[Edge]]] = []
        blocks = [np.empty((8, 0), np.int64)]
        for group in layout.groups:
            edges, hubs = edges_of(group.template)
            blocks += [self._block(group, edge, hubs) for edge in edges]
            self.sources += [(group, edge, edges) for edge in edges]
            self.size += hubs * len(group.slots)
        table = np.hstack(blocks)
        self.order = np.lexsort((table[3], table[0]))
        self.owner, self.tail, self.head, self.port, self.flow, self.carrier, self.kind, driven = (
            table[:, self.order]
        )
        self.driven = driven.astype(bool)
        self.count = len(self.order)
        position, at = np.argsort(self.order), 0
        for group, edge, _ in self.sources:
            self.edge_of[group.slots[:, edge.flows]] = position[at : at + len(group.slots), None]
            at += len(group.slots)
        self.circuit = islands(self.tail, self.head, self.size)

    def _find_nodes(self) -> None:
        layout = self.layout
        ports = [g.slots[:, list(g.template.ports.values())].ravel() for g in layout.groups]
        self.ports = np.sort(np.concatenate([np.empty(0, np.int64), *ports]))
        pairs = []
        for joint in layout.netlist.joints:
            slots = [layout.base[k] + layout.templates[k].ports[local] for k, local in joint]
            pairs += [(slots[0], slot) for slot in slots[1:]]
        ends = np.searchsorted(self.ports, np.array(pairs, np.int64).reshape(-1, 2).T)
        self.node_of = np.zeros(layout.size, np.int64)
        self.node_of[self.ports] = 1 + islands(ends[0], ends[1], len(self.ports))
        self.nodes = int(self.node_of.max(initial=0))

    def _block(self, group: Group, edge: Edge, hubs: int) -> Ints:
        slots, n = group.slots, len(group.slots)
        head: Any = 0 if edge.hub == GROUND else self.size + edge.hub + hubs * np.arange(n)
        if edge.head is not None:
            head = self.node_of[slots[:, edge.head]]
        port = slots[:, edge.tail]
        carrier = -1 if edge.carrier is None else slots[:, edge.carrier]
        rows = [group.components, self.node_of[port], head, port, slots[:, edge.flows[0]], carrier]
        return np.array(np.broadcast_arrays(*rows, edge.kind, edge.driven), np.int64)

    def name(self, edge: int) -> str:
        return self.layout.owner(self.flow[edge])

    def node_name(self, port: int) -> str:
        return self.layout.name(port).removesuffix(".p")

    @cached_property
    def pins(self) -> Ints:
        """One port in each circuit that has no pressure reference: a pump's inlet if possible."""
        choice = np.lexsort((self.kind, ~self.driven))
        choice = choice[self.circuit[self.tail[choice]] != self.circuit[0]]
        first = np.unique(self.circuit[self.tail[choice]], return_index=True)[1]
        return np.asarray(self.port[choice[first]])

    @cached_property
    def resistances(self) -> Ints:
        """For each resistive edge, the slots of its flow and of two pressures; -1 is zero."""
        pairs = [np.empty((3, 0), np.int64)]
        for group, edge, edges in self.sources:
            if edge.kind == RESISTIVE:
                columns = [edge.tail, *reference_ports(edge, edges)]
                if edge.head is not None and "dp" in group.template.index:
                    columns = [group.template.index["dp"]]
                pairs.append(np.full((3, len(group.slots)), -1))
                pairs[-1][: 1 + len(columns)] = group.slots[:, [edge.flows[0], *columns]].T
        return np.hstack(pairs)

    @cached_property
    def _series(self) -> Ints:
        """For each edge a label, shared by those in series. Short dead ends do not break one."""
        ends = np.array([self.tail, self.head])
        live = np.ones(self.count, bool)
        for _ in range(20):
            live &= (np.bincount(ends[:, live].ravel(), minlength=self.size)[ends] > 1).all(axis=0)
        degree = np.bincount(ends[:, live].ravel(), minlength=self.size)
        side, edge = np.nonzero((degree[ends] == 2) & live)
        return islands(edge, self.count + ends[side, edge], self.count + self.size)[: self.count]

    def in_series_with(self, edges: Mask) -> Mask:
        """The edges with inertia that are in series with any of `edges`."""
        return np.where(self.kind == INERTIAL, np.isin(self._series, self._series[edges]), False)


class Tree:
    """A spanning forest that leaves as chords the edges whose flows make the best states.

    From the most to the least wanted as a chord: prescribed flows; the `preferred` edges; edges
    with inertia and a pump in series; those with a valve in series, and then the narrowest, so
    that no small flow is the difference of large ones; resistances; stores; other ideal edges.
    """

    def __init__(
        self, graph: FlowGraph, nominal: Array, preferred: Sequence[int] = (), ground: bool = True
    ) -> None:
        self.graph = graph
        chosen = np.isin(np.arange(graph.count), preferred)
        pumped = graph.in_series_with(graph.driven & (graph.kind == IDEAL))
        throttled = graph.in_series_with(graph.kind == RESISTIVE)
        ties = -np.arange(graph.count), -nominal[graph.flow], graph.carrier >= 0
        order = np.lexsort((*ties, throttled, pumped, chosen, graph.kind))
        low, high = np.sort([graph.tail[order], graph.head[order]], axis=0)
        first = np.unique(low * graph.size + high, return_index=True)[1]
        first = first[(low[first] != high[first]) & (ground | (low[first] > 0))]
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
