"""Build a network from tables that name the nodes."""

from collections import defaultdict
from typing import Any

from ..network import Network


class Town:
    """Collects the ports at each named node, and joins them at the end."""

    def __init__(self, net: Network) -> None:
        self.net = net
        self.nodes: dict[str, list[Any]] = defaultdict(list)

    def add(self, part: Any, inlet: str, outlet: str | None = None) -> Any:
        self.nodes[inlet].append(self.net.add(part).a)
        if outlet is not None:
            self.nodes[outlet].append(part.b)
        return part

    def joined(self) -> Network:
        for ports in self.nodes.values():
            if len(ports) > 1:
                self.net.connect(*ports)
        return self.net
