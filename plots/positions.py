"""Where each vertex of a network is drawn."""

from __future__ import annotations

import math
from typing import Any

import networkx as nx
import numpy as np
from scipy.sparse import csgraph, linalg
from scipy.spatial.distance import cdist

from ..components import ModelError
from ..components.support.messages import suggestion
from ..components.support.types import Array
from .mirror import twins
from .topology import GROUND, Topology

RELAXED_UP_TO = 1500
"""The most vertices whose layout is relaxed. The cost is their square."""


def positions(topology: Topology) -> Array:
    """A row (x, y) for each vertex. Those that stand for the same place coincide."""
    given = _given(topology)
    place = np.arange(topology.size)
    if given:
        first: dict[tuple[float, ...], int] = {}
        for vertex, point in given.items():
            place[vertex] = first.setdefault(tuple(point), vertex)
    else:
        for vertex, twin in twins(topology).items():
            place[vertex] = min(vertex, twin)
    graph = nx.Graph()
    graph.add_nodes_from(place[[*given, *(link.tail for link in topology.links)]].tolist())
    least = 0.6 if len(topology.links) < 200 else 0.4
    usual = np.median([link.length for link in topology.links if link.length] or [1])
    for link in topology.links:
        a, b = place[[link.tail, link.head]].tolist()
        if b not in (a, GROUND):
            # True lengths differ too much to show both the shortest pipes and the longest.
            graph.add_edge(a, b, weight=np.clip(math.sqrt(link.length / usual), least, 3))
    xy = np.zeros((topology.size, 2))
    for vertex, point in given.items():
        xy[vertex] = point
    _complete(graph, xy, set(place[list(given)].tolist()))
    return np.asarray(xy[place])


def _given(topology: Topology) -> dict[int, Array]:
    given = {}
    for name, point in topology.coordinates.items():
        if name not in topology.junctions:
            near = suggestion(str(name), topology.junctions)
            raise ModelError(f"`coordinates` names '{name}', which is not a Junction. {near}")
        try:
            given[topology.junctions[name]] = np.asarray_chkfinite(point, float).reshape(2)
        except (TypeError, ValueError):
            raise ModelError(
                f"The coordinates of '{name}' must be (x, y), not {point!r}."
            ) from None
    return given


def _complete(graph: Any, xy: Array, fixed: set[int]) -> None:
    """Fill in the vertices that are not `fixed`, one connected group at a time."""
    spans = [math.dist(xy[a], xy[b]) for a, b in graph.subgraph(fixed).edges]
    extent = np.ptp(xy[list(fixed)], axis=0).max() / math.sqrt(len(fixed)) if fixed else 0
    scale = 0.5 * float(np.median(spans) if spans else extent or 2)
    placed = list(fixed)
    groups = nx.connected_components(graph.subgraph(graph.nodes - fixed))
    for free in sorted(map(sorted, groups), key=lambda group: (-len(group), group)):
        anchors = sorted(nx.node_boundary(graph, free))
        nodes = [*anchors, *free]
        weights = nx.to_scipy_sparse_array(graph, nodes)
        if len(anchors) > 1:  # as if on springs between the anchors
            n, laplacian = len(anchors), csgraph.laplacian(weights.power(-1)).tocsc()
            xy[free] = linalg.spsolve(laplacian[n:, n:], -laplacian[n:, :n] @ xy[anchors])
        elif anchors:
            taken = [xy[v] - xy[anchors[0]] for v in graph[anchors[0]] if v in fixed]
            xy[free] = xy[anchors] + scale * _turned(_laid_out(weights), taken)
        else:
            own = scale * _laid_out(weights)
            corner = xy[placed].max(axis=0) + [scale, 0] if placed else 0
            xy[free] = own - [own[:, 0].min(), own[:, 1].max()] + corner
        placed += free


def _turned(xy: Array, taken: list[Array]) -> Array:
    """The other points about the first, pointing into the widest gap between `taken` directions."""
    angles = np.sort([math.atan2(y, x) for x, y in taken] or [0])
    gaps = np.diff(angles, append=angles[0] + 2 * math.pi)
    z = (xy[1:] - xy[0]) @ np.array([1, 1j])
    z *= np.exp(1j * ((angles + gaps / 2)[gaps.argmax()] - np.angle(z.mean())))
    return np.column_stack([z.real, z.imag])


def _laid_out(weights: Any) -> Array:
    """A connected graph, centred and lying on its long side."""
    xy = _radial(weights)
    if 2 < len(xy) <= RELAXED_UP_TO:
        xy = _relaxed(xy, csgraph.shortest_path(weights, directed=False))
    xy = xy - xy.mean(axis=0)
    return np.asarray(xy @ np.linalg.eigh(xy.T @ xy)[1][:, ::-1])


def _radial(weights: Any) -> Array:
    """A spanning tree without crossings: each branch gets an angle in proportion to its size."""
    n = weights.shape[0]
    far = csgraph.dijkstra(weights, indices=csgraph.dijkstra(weights, indices=0).argmax())
    centre = np.maximum(far, csgraph.dijkstra(weights, indices=far.argmax())).argmin()
    depth, parent = csgraph.dijkstra(weights, indices=centre, return_predecessors=True)
    outwards = np.argsort(depth, kind="stable")[1:]
    share = np.zeros(n)
    for v in outwards[::-1]:
        share[v] = share[v] or 1
        share[parent[v]] += share[v]
    # Short of a full turn, so that a ring does not start, and stay, on a straight line.
    share *= 1.9 * math.pi / max(share[centre], 1)
    xy, start = np.zeros((n, 2)), np.zeros(n)
    for v in outwards:
        up = parent[v]
        start[v], angle = start[up], start[up] + share[v] / 2
        start[up] += share[v]
        xy[v] = xy[up] + (depth[v] - depth[up]) * np.array([math.cos(angle), math.sin(angle)])
    return xy


def _relaxed(xy: Array, distance: Array) -> Array:
    """Stress majorisation. It minimises what networkx's Kamada-Kawai does, many times faster."""
    inverse = np.divide(1, distance, out=np.zeros_like(distance), where=distance > 0)
    solve = np.linalg.inv(np.diag((inverse**2).sum(axis=1)) - inverse**2 + 1 / len(xy))
    for _ in range(min(300, 60_000 // len(xy))):
        pull = inverse / (cdist(xy, xy) + 1e-9)
        xy = solve @ (pull.sum(axis=1)[:, None] * xy - pull @ xy)
    return xy
