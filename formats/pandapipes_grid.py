"""Which elements of a pandapipes network take part, and where they meet."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, TypeAlias

import networkx as nx

from ..components import ModelError
from ..components.support.errors import warn
from ..components.support.messages import listing
from .pandapipes_tables import Row, class_of, columns_of, in_service, inside, rows_of

Node: TypeAlias = tuple[int, int | None]
"""A junction, with the pipe if this is the point between a valve and the end of that pipe."""

CIRCULATION = ("circ_pump_pressure", "circ_pump_mass")
_BETWEEN = ("pipe", "valve", "pump", "flow_control", "heat_consumer", "heat_exchanger")
_AT = ("ext_grid", "sink", "source")
_UNSUPPORTED = ("compressor", "press_control", "mass_storage", "controller")
_CLASSES = """Junction Pipe Valve Pump FlowControlComponent HeatConsumer HeatExchanger ExtGrid Sink
    Source CirculationPumpPressure CirculationPumpMass Compressor PressureControlComponent
    MassStorage""".split()


def fixes(row: Row, what: str) -> bool:
    """Whether an element fixes the pressure ("p") or the temperature ("t") at its last node."""
    if row.table != "ext_grid" and row.table not in CIRCULATION:
        return False
    kind = row.get("type")
    if kind not in ("p", "t", "pt"):
        raise ModelError(f"'type' must be 'p', 't' or 'pt', not {kind!r:.60}.")
    return what in kind


def _has_early_layout(valve: Row) -> bool:
    """Whether it joins `from_junction` and `to_junction`. The other layout's columns are notes."""
    return "from_junction" in valve.cells and not {"junction", "element"} <= valve.cells.keys()


class Grid:
    """The junctions and elements that are in service and joined to a pressure.

    `ends` has the nodes of each element, from inlet to outlet.
    """

    def __init__(self, contents: Mapping[str, Any], where: str) -> None:
        _refuse_unsupported(contents)
        tables = {name: rows_of(contents, name) for name in (*_BETWEEN, *CIRCULATION, *_AT)}
        self.junctions = {row.index: row for row in rows_of(contents, "junction")}
        if not self.junctions:
            raise ModelError("The network has no junctions.")
        self._pipes = {row.index: row for row in tables["pipe"]}
        self._valved: set[Node] = set()
        for row in tables["valve"]:
            if not _has_early_layout(row) and row.cells.get("et") == "pi":
                with inside(str(row)):
                    self._valved.add(self._pipe_end(row))
        self.ends: dict[Row, list[Node]] = {}
        for row in in_service([row for rows in tables.values() for row in rows]):
            with inside(str(row)):
                self.ends[row] = self._ends(row)
        self._keep_supplied(where)
        self.at: dict[Node, list[Row]] = defaultdict(list)
        for row, ends in self.ends.items():
            for node in ends:
                self.at[node].append(row)

    def rows(self, *tables: str) -> list[Row]:
        return [row for row in self.ends if row.table in tables]

    def junction_value(self, node: Node, column: str, default: float | None = None) -> float:
        with inside(f"junction {node[0]}"):
            return self.junctions[node[0]].number(column, default)

    def _junction(self, row: Row, column: str) -> int:
        index = row.reference(column)
        if index not in self.junctions:
            raise ModelError(f"'{column}' is {index}, but there is no such junction.")
        return index

    def _pipe_end(self, valve: Row) -> Node:
        junction, index = self._junction(valve, "junction"), valve.reference("element")
        pipe = self._pipes.get(index)
        if not pipe or junction not in map(pipe.reference, ("from_junction", "to_junction")):
            raise ModelError(f"There is no pipe {index} that ends at junction {junction}.")
        return junction, index

    def _ends(self, row: Row) -> list[Node]:
        columns = ["from_junction", "to_junction"]
        if row.table in _AT:
            columns = ["junction"]
        elif row.table in CIRCULATION:
            columns = ["return_junction", "flow_junction"]
        elif row.table == "valve" and not _has_early_layout(row):
            if row.get("et") == "pi":
                return [(self._junction(row, "junction"), None), self._pipe_end(row)]
            if row.get("et") != "ju":
                raise ModelError(f"'et' must be 'ju' or 'pi', not {row.get('et')!r:.60}.")
            columns = ["junction", "element"]
        junctions = [self._junction(row, column) for column in columns]
        pipe = row.index if row.table == "pipe" else None
        return [(k, pipe if (k, pipe) in self._valved else None) for k in junctions]

    def _keep_supplied(self, where: str) -> None:
        """As in pandapipes, a consumer or a flow control passes no pressure on."""
        switched_on = {row.index for row in in_service(list(self.junctions.values()))}
        graph = nx.Graph()
        graph.add_node("reference")
        for row, ends in self.ends.items():
            with inside(str(row)):
                if fixes(row, "p") and ends[-1][0] in switched_on:
                    graph.add_edge("reference", ends[-1])
                prescribed = row.table == "flow_control" and row.flag("control_active")
            if len(ends) == 2 and not prescribed and row.table != "heat_consumer":
                graph.add_edge(*ends)
        supplied = nx.node_connected_component(graph, "reference") - {"reference"}
        if not supplied:
            raise ModelError(
                "Nothing fixes a pressure. Put an external grid or a circulation pump in service."
            )
        reached = {junction for junction, pipe in supplied if pipe is None}
        cut = [row for row, ends in self.ends.items() if not supplied.issuperset(ends)]
        lost = [f"junction_{k}" for k in sorted(switched_on - reached)]
        lost += [r.name for r in cut if switched_on.issuperset(k for k, _ in self.ends[r])]
        if lost:
            warn(
                f"{where}: nothing in service joins {listing(lost)} to an external grid or a "
                "circulation pump. They are left out, as pandapipes leaves them out."
            )
        if revived := [f"junction_{k}" for k in sorted(reached - switched_on)]:
            warn(
                f"{where}: {listing(revived)} is out of service, but a branch in service leads "
                "there. It is kept, as pandapipes keeps it. Switch the branch off too."
            )
        for row in cut:
            del self.ends[row]
        self.junctions = {k: row for k, row in self.junctions.items() if k in reached}


def _refuse_unsupported(contents: Mapping[str, Any]) -> None:
    """Other tables are only notes, unless they place something at a junction."""
    known = {"junction", *_BETWEEN, *CIRCULATION, *_AT}
    found = []
    for table in contents:
        if table in known or table.startswith(("res_", "_")) or table.endswith("_geodata"):
            continue
        if table in _UNSUPPORTED or any("junction" in c for c in columns_of(contents, table)):
            if rows := in_service(rows_of(contents, table)):
                indices = listing((str(row.index) for row in rows), quote=False)
                found.append(f"'{table}' (index {indices})")
    models = contents.get("component_list")
    if not found and isinstance(models, list):
        found = [f"the component '{c}'" for c in map(class_of, models) if c and c not in _CLASSES]
    if found:
        raise ModelError(
            f"There is no counterpart for {listing(found, quote=False)}. Remove that in pandapipes "
            "or take it out of service, and add a part in its place after reading."
        )
