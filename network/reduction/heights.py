"""Check that the heights round each loop fit together."""

from __future__ import annotations

import numpy as np

from ...components import ModelError
from ...components.support.messages import listing
from ...components.support.types import Array
from ..assembly.flat_dae import FlatDAE
from .spanning_tree import SpanningTree


def check_heights(flat: FlatDAE, values: Array) -> None:
    """Raise if the `rise`s round a loop do not sum to zero, which would drive it for ever."""
    graph = flat.graph
    rise = np.zeros(flat.size)
    for group, edge, _ in graph.sources:
        j = group.template.index.get("rise")
        if edge.head is not None and j is not None and group.template.fields[j].unit == "m":
            rise[group.slots[:, edge.tail]] = np.nan_to_num(values[group.slots[:, j]])
    rise = rise[graph.port]
    if not rise.any():
        return
    land = SpanningTree(graph, flat.nominal, ground=False)
    order, parent, up, _ = land.rooted
    height = [0.0] * (graph.size + 1)
    for vertex in order.tolist():
        if (edge_up := up[vertex]) >= 0:
            step = rise[edge_up] if graph.head[edge_up] == vertex else -rise[edge_up]
            height[vertex] = height[parent[vertex]] + step
    gap = (np.take(height, graph.tail) + rise - np.take(height, graph.head)) * (graph.head > 0)
    worst = int(np.abs(gap).argmax())
    if abs(gap[worst]) > 1e-3:
        loop = sorted(land.loop(worst), key=lambda edge: not rise[edge])
        raise ModelError(
            f"The rises round the loop through {listing(map(graph.name, loop), 10)} sum to "
            f"{abs(gap[worst]):.4g} m instead of zero. Correct a `rise`: it is the height of b "
            "above a."
        )
