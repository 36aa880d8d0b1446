"""Where the rows of the tables sit: nodes, their supply and return sides, and unique names."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable

import networkx as nx

from ..components import Junction
from ..components.language.fields import Ref
from ..components.support.errors import warn
from ..components.support.messages import listing, suggestion
from ..network import Network
from .records import Record

SIDES = ("supply", "return")


def name_rows(tables: dict[str, list[Record]], paired: bool) -> None:
    """Give each row its `name`, and each pipe its `side`.

    A table that shares a name with an earlier one gets its kind before all of its names.
    """
    taken: set[str] = set()
    for kind, records in tables.items():
        rows: dict[str, Record] = {}
        for record in records:
            name = record.setdefault("name", f"{kind}{record.row + 1}")
            if kind == "pipe":
                record.setdefault("side", "pair" if paired else "single")
            for full in [f"{name}_{s}" for s in SIDES] if record.get("side") == "pair" else [name]:
                if rows.setdefault(full, record) is not record:
                    first = record.records.table.numbers[rows[full].row]
                    raise record.error("name", f"row {first} is named '{full}' too.")
        prefix = _prefix(kind, rows, taken)
        for record in records:
            record["name"] = prefix + record["name"]
        taken.update(prefix + name for name in rows)


def _prefix(kind: str, names: Iterable[str], taken: set[str]) -> str:
    prefix = ""
    while any(prefix + name in taken for name in names):
        prefix += f"{kind}_"
    return prefix


class Plan:
    """Collects the ports at each junction. In a `paired` plan a node has one on each side."""

    def __init__(self, nodes: list[Record], pipes: list[Record], paired: bool) -> None:
        self.paired = paired
        self.nodes: dict[str, Record] = {}
        for node in nodes:
            if self.nodes.setdefault(node["name"], node) is not node:
                first = node.records.table.numbers[self.nodes[node["name"]].row]
                raise node.error("name", f"row {first} is named '{node['name']}' too.")
            if len(node.some("x", "y")) == 1:
                raise node.error("y" if "x" in node else "x", "give both 'x' and 'y', or neither.")
        self.hilly = any("elevation" in node for node in nodes)
        self.ports: dict[str, list[Ref]] = defaultdict(list)
        self.node_of: dict[str, str] = {}
        self.circuits = nx.utils.UnionFind()
        self._spelled = {name.casefold(): name for name in self.nodes}
        self._uses = Counter(pipe[key] for pipe in pipes for key in ("from", "to"))

    def junction(self, record: Record, key: str, side: str | None) -> str:
        """The junction that a cell names, on one side of its node if that has two."""
        node = record[key]
        known = self._spelled.setdefault(node.casefold(), node)
        if known != node and node not in self.nodes:
            if min(self._uses[node], self._uses[known]) > 1:
                raise record.error(
                    key,
                    f"'{node}' and '{known}' differ only in letter case. Spell them alike, or "
                    "list both in the nodes table if they are two nodes.",
                )
            node = known
        name = f"{node}_{side}" if side else node
        if side or name not in self.node_of:
            stem, _, last = node.rpartition("_")
            half = self.paired and not side and last in SIDES and node not in self.nodes
            self.node_of[name] = stem if half else node
            if self.hilly and "elevation" not in self.nodes.get(self.node_of[name], ()):
                hint = "" if node in self.nodes else f" {suggestion(node, self.nodes)}"
                raise record.error(key, f"the nodes table gives no elevation for '{node}'.{hint}")
        return name

    def elevation(self, junction: str) -> float:
        return float(self.nodes[self.node_of[junction]]["elevation"]) if self.hilly else 0.0

    def pipe_ends(self, record: Record) -> list[tuple[str, str, str]]:
        """The name, inlet and outlet of each pipe that a row stands for."""
        name, side = record["name"], record["side"]
        sides = SIDES if side == "pair" else [side if self.paired and side in SIDES else None]
        pipes = []
        for one in sides:
            a, b = self.junction(record, "from", one), self.junction(record, "to", one)
            if a == b:
                raise record.error("to", f"the pipe starts and ends at '{record['to']}'.")
            if side == "pair":
                pipes.append((f"{name}_{one}", *((a, b) if one == "supply" else (b, a))))
            else:
                pipes.append((name, a, b))
        return pipes

    def station_ends(self, record: Record, sides: Iterable[str]) -> tuple[str, str]:
        """The inlet and the outlet of a station. With a `node`, they are on these `sides` of it."""
        given = list(record.some("node", "from", "to"))
        if given == ["node"]:
            a, b = (self.junction(record, "node", side) for side in sides)
        elif given == ["from", "to"]:
            a, b = (self.junction(record, key, None) for key in given)
        else:
            raise record.error("node", "give either a 'node', or both 'from' and 'to'.")
        if a == b:
            raise record.error("to", f"'from' and 'to' are both '{a}'.")
        if self.elevation(a) != self.elevation(b):
            raise record.error("to", f"'{a}' and '{b}' must have the same elevation.")
        return a, b

    def check_reached(self, record: Record, a: str, b: str) -> None:
        """Refuse a station with an end that nothing else is joined to."""
        for key, name in ("from", a), ("to", b):
            if len(self.ports[name]) < 2:
                joined = [other for other in self.ports if other not in (a, b)]
                if "node" not in record:
                    hint = suggestion(name, joined)
                    raise record.error(key, f"nothing else is joined to '{name}'. {hint}")
                node = self.node_of[name]
                if node in self._uses:
                    side = name.rpartition("_")[2]
                    raise record.error("node", f"no {side} pipe reaches '{node}'.")
                hint = suggestion(node, self._uses)
                raise record.error("node", f"no pipe reaches '{node}'. {hint}")

    def join(self, a: str, inlet: Ref, outlet: Ref, b: str) -> None:
        self.ports[a].append(inlet)
        self.ports[b].append(outlet)
        self.circuits.union(a, b)

    def finish(self, net: Network) -> None:
        """Add the junctions with their coordinates, and connect everything."""
        prefix = _prefix("node", self.ports, set(net.parts))
        for name, ports in self.ports.items():
            junction = net.add(Junction(prefix + name))
            net.connect(junction.a, *ports)
            node = self.nodes.get(self.node_of[name])
            if node and "x" in node:
                net.coordinates[junction.name] = node["x"], node["y"]
        used = set(self.node_of.values())
        if spare := [node for name, node in self.nodes.items() if name not in used]:
            names = listing(node["name"] for node in spare)
            warn(f"{spare[0].records.table.where}: no pipe reaches {names}, so that is left out.")
