"""Algorithms on graphs that are given as arrays of edges.

Edge k leads from the vertex `tail[k]` to the vertex `head[k]`, and there are `size` vertices.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .arrays import Ints


class SearchTree(NamedTuple):
    """The result of a breadth-first search."""

    reached: Ints
    """The vertices that were reached, in the order of the search. The sources come first."""
    parent: Ints
    """The predecessor of each vertex. It is `size` for a source, and negative if not reached."""


def adjacency(tail: Any, head: Any, size: int, weight: Any = None) -> Any:
    """The sparse adjacency matrix. The weights of parallel edges add up; the default is 1."""
    data = np.ones(len(tail)) if weight is None else weight
    return sparse.csr_matrix((data, (tail, head)), shape=(size, size))


def connected_components(tail: Any, head: Any, size: int) -> Ints:
    """For each vertex, the number of its connected component. Directions are ignored."""
    _, labels = csgraph.connected_components(adjacency(tail, head, size), directed=False)
    return np.asarray(labels, np.int64)


def breadth_first_search(
    tail: Any, head: Any, size: int, sources: Any, directed: bool
) -> SearchTree:
    """Search from all of `sources` at once."""
    # SciPy searches from one vertex, so an extra vertex gets an edge to each source.
    extra = size
    tail = np.r_[tail, np.full(len(sources), extra)]
    head = np.r_[head, sources]
    graph = adjacency(tail, head, size + 1)
    order, parent = csgraph.breadth_first_order(graph, extra, directed=directed)
    return SearchTree(order[1:].astype(np.int64), parent[:size].astype(np.int64))
