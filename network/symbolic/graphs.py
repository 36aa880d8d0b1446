"""Algorithms on graphs that are given as arrays of edges."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .arrays import Ints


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
