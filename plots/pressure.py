"""The pressure diagram: along the supply to one consumer, and back along the return."""

from __future__ import annotations

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes

from ..components import ModelError
from ..components.support.errors import UnknownName
from ..components.support.messages import suggestion
from ..components.support.types import Array
from ..network import Model, Network
from ..solvers import Result, Snapshot
from .canvas import axes, literal
from .reading import Reading
from .topology import GROUND, STILL, Topology
from .units import unit_for

_SIDES = ("supply", "tab:red"), ("return", "tab:blue")
_UPSTREAM = 1e9
"""The cost of going against the flow, in metres: more than any detour."""


def plot_pressure(
    network: Network | Model,
    result: Result | Snapshot,
    consumer: str,
    *,
    plant: str | None = None,
    t: float | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the supply and return pressure against the distance from the plant to a consumer.

    The diagram follows the shortest route along the flow. Distances are in m.

    Args:
        network: A `Network` or a model.
        result: A run or a steady state of this network.
        consumer: The name of a component or a subsystem with the ports `a` and `b`. If it has
            no port `b`, there is no return line.
        plant: The name of the part at which the route turns from return to supply. By default,
            the pump, store or pressure source that is nearest to the middle of the route.
        t: The time of a run to show, in s. By default, its end.
        unit: The unit of pressure: "bar" (the default), "Pa", "mbar", "kPa" or "MPa".
        ax: The matplotlib axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes.

    Raises:
        ModelError: If a name or the unit is unknown, if no route joins the consumer to a plant,
            or if `t` is outside the run.
    """
    topology, reading = Topology(network), Reading(result, t)
    graph = _routes(topology, topology.flows(reading))
    consumer, inlet, outlet = _take_out(graph, topology, reading, consumer)
    try:
        if plant is not None:
            _, cold, hot = _take_out(graph, topology, reading, plant)
            hot, cold = (cold, hot) if hot == GROUND else (hot, cold)
            paths = [
                nx.dijkstra_path(graph, hot, inlet),
                nx.dijkstra_path(graph, outlet, cold)[::-1],
            ]
        else:
            paths = [*_split(graph, topology, reading, nx.dijkstra_path(graph, outlet, inlet))]
    except nx.NetworkXNoPath:
        raise ModelError(f"'{consumer}' is on no loop through a plant or a source.") from None
    has_length = any(_distances(graph, path, "length")[-1] for path in paths)
    scale, ax, curves = unit_for("Pa", 0, unit), axes(ax), []
    for path, (label, color) in zip(paths[: 1 + (outlet != GROUND)], _SIDES, strict=False):
        nodes = [k for k, vertex in enumerate(path) if vertex in topology.port]
        x = _distances(graph, path, "length" if has_length else "pipes")[nodes]
        p = np.array([reading[f"{topology.port[path[k]]}.p"] for k in nodes]) / scale.size
        ax.plot(x, p, ".-", color=color, markersize=4, label=label)
        curves.append((x, p))
    title = f"pressure {curves[0][1][-1]:.3g}"
    if len(curves) == 2:
        (x1, p1), (x2, p2) = curves
        title = f"differential pressure {p1[-1] - p2[-1]:.3g}"
        for k in 0, -1:
            ax.plot([x1[k], x2[k]], [p1[k], p2[k]], ":", color="0.4")
    ax.set(
        title=f"{literal(consumer)}: {title} {scale.symbol}",
        xlabel="distance from the plant (m)" if has_length else "pipes from the plant",
        ylabel=scale.label,
    )
    ax.grid(alpha=0.3)
    ax.legend(frameon=False)
    return ax


def _routes(topology: Topology, flows: Array) -> Any:
    """Both ways through each link. Still water may go as drawn, or either way in a pipe."""
    graph = nx.MultiDiGraph()
    for link, q in zip(topology.links, flows, strict=True):
        for a, b, along in (link.tail, link.head, 1), (link.head, link.tail, -1):
            free = along * q > 0 if abs(q) > STILL else link.is_pipe or along > 0
            weight = link.length + 1e-3 + (0 if free else _UPSTREAM)
            sizes = {"length": link.length, "pipes": float(link.is_pipe)}
            graph.add_edge(a, b, weight=weight, part=link.part.name, **sizes)
    return graph


def _take_out(graph: Any, topology: Topology, reading: Reading, part: Any) -> tuple[str, int, int]:
    """Remove a part from the routes, and give its name and where water enters and leaves it."""
    name, exposed = str(getattr(part, "path", part)), topology.variables.netlist.exposed
    a, b = (exposed.get(f"{name}.{local}", f"{name}.{local}") for local in "ab")
    if a not in topology.vertex:
        valid = [port[:-2] for port in [*exposed, *topology.vertex] if port.endswith(".a")]
        raise UnknownName(f"There is no '{name}' with a port a. {suggestion(name, valid)}")
    edges = graph.edges(keys=True, data="part")
    graph.remove_edges_from([edge[:3] for edge in edges if f"{edge[3]}.".startswith(f"{name}.")])
    if b not in topology.vertex:
        return name, topology.vertex[a], GROUND
    if reading[f"{a}.q"] < -STILL:
        a, b = b, a
    return name, topology.vertex[a], topology.vertex[b]


def _step(graph: Any, a: int, b: int) -> Any:
    return min(graph[a][b].values(), key=lambda edge: edge["weight"])


def _distances(graph: Any, path: list[int], measure: str) -> Array:
    steps = [_step(graph, a, b)[measure] for a, b in zip(path, path[1:], strict=False)]
    return np.cumsum([0.0, *steps])


def _split(
    graph: Any, topology: Topology, reading: Reading, loop: list[int]
) -> tuple[list[int], list[int]]:
    """The supply and the return, both from the plant, of a way from outlet round to inlet."""
    if GROUND in loop:
        k = loop.index(GROUND)
        return loop[k + 1 :], loop[:k][::-1]
    loop_nodes = [k for k, vertex in enumerate(loop) if vertex in topology.port]
    p = {k: reading[f"{topology.port[loop[k]]}.p"] for k in loop_nodes}
    x, pipes = (_distances(graph, loop, measure) for measure in ("length", "pipes"))
    x = x if x[-1] else pipes

    def unlike_a_plant(step: tuple[int, int]) -> tuple[bool, float, float]:
        a, b = step
        return bool(pipes[b] > pipes[a] or p[b] < p[a] - 1e-3), abs(x[a] - x[-1] / 2), p[a] - p[b]

    steps = list(zip(loop_nodes, loop_nodes[1:], strict=False)) or [(0, 0)]
    a, b = min(steps, key=unlike_a_plant)
    b = a if pipes[b] > pipes[a] else b
    return loop[b:], loop[: a + 1][::-1]
