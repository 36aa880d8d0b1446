"""Read a network that pandapipes saved with `to_json`, without pandapipes."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from statistics import fmean
from typing import Any

from ..components import Junction, ModelError
from ..components.laws.constants import ZERO_CELSIUS
from ..components.support.errors import warn
from ..components.support.messages import listing
from ..network import Network
from .pandapipes_curves import Liquid
from .pandapipes_grid import CIRCULATION, Grid, Node, fixes
from .pandapipes_parts import Parts, given_temperature, transfer_coefficient
from .pandapipes_tables import attributes, class_of, inside, numbers, rows_of

_NEWEST_FORMAT = (0, 14)


def is_pandapipes(document: Any) -> bool:
    """Whether parsed JSON was saved by pandapipes, or by its sibling pandapower."""
    return class_of(document) in ("pandapipesNet", "MultiNet", "pandapowerNet")


def from_pandapipes(document: dict[str, Any], where: str) -> Network:
    """The network in parsed JSON. Messages begin with `where`, the name of the file.

    Junction 3 becomes "junction_3", pipe 0 "pipe_0", and so on.
    """
    with inside(where):
        contents = _contents(document, where)
        liquid = Liquid(contents)
        grid = Grid(contents, where)
        thermal = _carries_heat(grid)
        fluid = liquid.at(_working_temperature(grid, liquid, thermal), thermal)
        net = Network(fluid, thermal)
        parts = Parts(contents, grid, liquid, fluid, thermal)
        _build(net, grid, parts)
        net.coordinates.update(_coordinates(contents, grid, where))
    if parts.friction not in (None, "colebrook"):
        warn(f"{where} asks for the friction model '{parts.friction}', but pipes follow Colebrook.")
    if at_zero := [
        row.name
        for row in grid.rows("pipe")
        if row.cells.get("text_k") == 0 and transfer_coefficient(row)
    ]:
        warn(
            f"{where}: 'text_k' is 0 K for {listing(at_zero)}, which is create_pipe's default. "
            "The network's ambient temperature is used instead, where pandapipes would use 0 K."
        )
    return net


def _contents(document: dict[str, Any], where: str) -> dict[str, Any]:
    contents = attributes(document, "The network")
    if class_of(document) != "pandapipesNet":
        raise ModelError(
            f"This is a '{class_of(document)}', not a 'pandapipesNet'. "
            "Save the water or heat network alone, with pandapipes.to_json."
        )
    if class_of(contents) == "pandapipesNet":  # early versions wrapped it twice
        contents = attributes(contents, "The network")
    version = str(contents.get("format_version", ""))
    if tuple(map(int, re.findall(r"\d{1,9}", version)[:2])) > _NEWEST_FORMAT:
        warn(
            f"{where} has pandapipes' format {version}, and is read as the older "
            f"{'.'.join(map(str, _NEWEST_FORMAT))}. Columns added since then are not used."
        )
    return contents


def _supply_temperatures(grid: Grid) -> list[float]:
    found = []
    for row in grid.rows("ext_grid", *CIRCULATION):
        with inside(str(row)):
            if fixes(row, "t"):
                found.append(given_temperature(row))
    return found


def _carries_heat(grid: Grid) -> bool:
    """Whether anything makes one temperature differ from another."""
    if grid.rows("heat_consumer", "heat_exchanger") or len(set(_supply_temperatures(grid))) > 1:
        return True
    for row in grid.rows("pipe", *CIRCULATION):
        with inside(str(row)):
            if transfer_coefficient(row) if row.table == "pipe" else fixes(row, "t"):
                return True
    return False


def _working_temperature(grid: Grid, liquid: Liquid, thermal: bool) -> float:
    """Where to take the fluid's properties: with heat, halfway from supply to return."""
    supplies = _supply_temperatures(grid)
    if not thermal or not supplies:
        kelvins = (grid.junction_value((k, None), "tfluid_k") for k in grid.junctions)
        return fmean(kelvins) - ZERO_CELSIUS
    supply, drops = fmean(supplies), []
    capacity = liquid.value("heat_capacity", supply)
    for row in grid.rows("heat_consumer"):
        with inside(str(row)):
            if row.has("deltat_k"):
                drops.append(row.number("deltat_k"))
            elif row.has("treturn_k"):
                drops.append(supply + ZERO_CELSIUS - row.number("treturn_k"))
            elif carrying := capacity * row.number("controlled_mdot_kg_per_s", 0.0):
                drops.append(row.number("qext_w", 0.0) / carrying)
    return max(supply - fmean(drops or [0.0]) / 2, min(supply, 0.0))


def _build(net: Network, grid: Grid, parts: Parts) -> None:
    ports: dict[Node, list[Any]] = defaultdict(list)
    for index, row in grid.junctions.items():
        for part in (Junction(row.name), *parts.at((index, None))):
            ports[index, None].append(net.add(part).a)
    for row, ends in grid.ends.items():
        if len(ends) == 2:
            with inside(str(row)):
                series = [net.add(part) for part in parts.between(row)]
            for first, second in pairwise(series):
                net.connect(first.b, second.a)
            ports[ends[0]].append(series[0].a)
            ports[ends[1]].append(series[-1].b)
    for joined in ports.values():
        if len(joined) > 1:
            net.connect(*joined)


def _coordinates(
    contents: Mapping[str, Any], grid: Grid, where: str
) -> dict[str, tuple[float, float]]:
    """From the table of geodata, or else from the junctions' GeoJSON points."""
    found = {}
    try:
        for row in rows_of(contents, "junction_geodata"):
            if row.index in grid.junctions and row.has("x") and row.has("y"):
                found[f"junction_{row.index}"] = row.number("x"), row.number("y")
        for row in () if found else grid.junctions.values():  # the two may differ in projection
            if row.has("geo"):
                point = attributes({"_object": row.get("geo")}, f"'geo' of {row}")
                if len(place := numbers(point.get("coordinates"), f"the place of {row}")) > 1:
                    found[row.name] = place[0], place[1]
    except ModelError as error:
        warn(f"{where}: the junctions' coordinates are left out. {error}")
        return {}
    return found
