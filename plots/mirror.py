"""Find which return nodes mirror which supply nodes, so that both are drawn along one street."""

from __future__ import annotations

from collections import defaultdict, deque

from .topology import GROUND, Link, Topology

Size = tuple[float, ...]


def twins(topology: Topology) -> dict[int, int]:
    """Each vertex's twin, or nothing if the network is not mostly made of pairs of pipes.

    The two ends of a station are twins if pipes of the same lengths leave both. From there the
    pairing spreads along those pipes.
    """
    streets: dict[int, list[tuple[Size, int]]] = defaultdict(list)
    stations = []
    for (a, b), links in _spans(topology):
        size = tuple(sorted(link.length for link in links if link.length))
        if size:
            streets[a].append((size, b))
            streets[b].append((size, a))
        if not all(link.is_pipe for link in links):
            stations.append((a, b))

    def leaving(vertex: int, other: int) -> list[Size]:
        return sorted(size for size, far in streets[vertex] if far != other)

    twin: dict[int, int] = {}
    waiting = deque((a, b) for a, b in stations if leaving(a, b) and leaving(a, b) == leaving(b, a))
    while waiting:
        a, b = waiting.popleft()
        if a == b or a in twin or b in twin:
            continue
        twin[a], twin[b] = b, a
        for size, far in streets[a]:
            waiting += [(far, other) for same, other in streets[b] if same == size]
    pipes = [(size, a, b) for a, ends in streets.items() for size, b in ends]
    known = set(pipes)
    mirrored = sum((size, twin.get(a), twin.get(b)) in known for size, a, b in pipes)
    return twin if mirrored >= 0.7 * len(pipes) else {}


def _spans(topology: Topology) -> list[tuple[tuple[int, ...], list[Link]]]:
    """The ends of each link, taking the links of a subsystem with the ports a and b as one."""
    spans: dict[tuple[str, tuple[int, ...]], list[Link]] = defaultdict(list)
    exposed = topology.variables.netlist.exposed
    for link in topology.links:
        if link.head != GROUND:
            outer = link.part.name.rpartition(".")[0]
            ports = [exposed.get(f"{outer}.{local}") for local in "ab"]
            ends = tuple(topology.vertex[port] for port in ports if port in topology.vertex)
            key = (outer, ends) if len(ends) == 2 else (link.port, (link.tail, link.head))
            spans[key].append(link)
    return [(ends, links) for (_, ends), links in spans.items()]
