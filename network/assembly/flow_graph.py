"""The flow graph of a network, and its spanning trees. Vertex 0 is the ground."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..symbolic.arrays import Ints, Mask
from ..symbolic.graphs import islands
from .edge_types import (
    GROUND,
    INERTIAL,
    RESISTIVE,
    Edge,
    edges_of,
    reference_ports,
)
from .variable_index import Group, VariableIndex


class FlowGraph:
    """Edges are sorted by the names of their components."""

    def __init__(self, variables: VariableIndex) -> None:
        self.variables = variables
        self._find_nodes()
        self.size = self.nodes + 1
        self.edge_of = np.full(variables.size, -1)
        """The edge whose flow a slot holds."""
        self.sources: list[tuple[Group, Edge, list[Edge]]] = []
        blocks = [np.empty((8, 0), np.int64)]
        for group in variables.groups:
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
        variables = self.variables
        ports = [g.slots[:, list(g.template.ports.values())].ravel() for g in variables.groups]
        self.ports = np.sort(np.concatenate([np.empty(0, np.int64), *ports]))
        pairs = []
        for joint in variables.netlist.joints:
            slots = [variables.base[k] + variables.templates[k].ports[local] for k, local in joint]
            pairs += [(slots[0], slot) for slot in slots[1:]]
        ends = np.searchsorted(self.ports, np.array(pairs, np.int64).reshape(-1, 2).T)
        self.node_of = np.zeros(variables.size, np.int64)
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
        return self.variables.owner(self.flow[edge])

    def node_name(self, port: int) -> str:
        return self.variables.name(port).removesuffix(".p")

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
                if edge.head is not None and group.template.pressure_drop is not None:
                    columns = [group.template.pressure_drop]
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
