"""The tables of a network: their names, their columns, and other words for each."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass, field


def word(text: str) -> str:
    """The same for "Inner Diameter", "inner_diameter" and "InnerDiameter"."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


@dataclass(frozen=True)
class Column:
    """`quantity` is one that has units, or "name", or "choice" among the keys of `choices`.

    Without a unit, the column's largest size must be within `plausible`. A column that `varies`
    may name a time series. A `thermal` one has no effect on a purely hydraulic network.
    """

    quantity: str
    synonyms: str = ""
    plausible: tuple[float, float] = (0, math.inf)
    required: bool = False
    varies: bool = False
    thermal: bool = False
    choices: dict[str, object] = field(default_factory=dict)


def _choice(synonyms: str, choices: dict[str, object]) -> Column:
    spelled = {word(name): value for names, value in choices.items() for name in names.split("|")}
    return Column("choice", synonyms, choices=spelled)


def _temperature(synonyms: str, varies: bool = False, thermal: bool = True) -> Column:
    return Column("temperature", synonyms, (0, 200), varies=varies, thermal=thermal)


def _name(kinds: str) -> Column:
    own = (f"{kind}|{kind} id|{kind} name|{kind} no" for kind in kinds.split("|"))
    return Column("name", "|".join(["id|label|no|nr", *own]))


_YES_NO: dict[str, object] = {"yes|y|true|1|on": True, "no|n|false|0|off": False}
_FROM = "from node|from junction|start|start node|begin|beginning node|inlet|inlet node|node 1"
_TO = "to node|to junction|end|end node|ending node|outlet|outlet node|node 2"
_FLOW = "volume flow|mass flow|flow rate|mdot"
_IN_SERVICE = _choice("active|enabled", _YES_NO)
_AMBIENT = _temperature("ambient temperature|ground temperature|soil temperature|T ambient", True)
_T_START = _temperature("start temperature|initial temperature")
_PLACE = {
    "node": Column("name", "node id|node name|junction|at|location"),
    "from": Column("name", _FROM),
    "to": Column("name", _TO),
    "in_service": _IN_SERVICE,
}
_PROFILE = Column("name", "load profile|series|time series|pattern")

PIPES = {
    "name": _name("pipe"),
    "from": Column("name", f"{_FROM}|source", required=True),
    "to": Column("name", f"{_TO}|target", required=True),
    "length": Column("length", "pipe length|len|L", required=True),
    "diameter": Column(
        "length", "inner diameter|internal diameter|inside diameter|bore|d|di|d int", (0, 3), True
    ),
    "roughness": Column("length", "k|pipe roughness|wall roughness", (0, 0.003)),
    "friction_factor": Column("ratio"),
    "minor_loss": Column("ratio", "zeta|loss coefficient"),
    "side": _choice(
        "line",
        {
            "pair|both|twin|double": "pair",
            "supply|flow": "supply",
            "return": "return",
            "single": "single",
        },
    ),
    "heat_loss": Column("conductivity", "heat loss coefficient", (0, 10), thermal=True),
    "insulation_thickness": Column("length", "insulation", (0, 0.5), thermal=True),
    "insulation_conductivity": Column("conductivity", "lambda|lambda ins", (0, 2), thermal=True),
    "depth": Column("length", "burial depth", (0, 20), thermal=True),
    "wall_thickness": Column("length", "wall", (0, 0.1), thermal=True),
    "wall_capacity": Column("capacity per length", thermal=True),
    "ambient": _AMBIENT,
    "T_start": _T_START,
    "cells": Column("ratio", thermal=True),
    "in_service": _IN_SERVICE,
}
CONSUMERS = {
    "name": _name("consumer|substation|building|customer|sub"),
    **_PLACE,
    "demand": Column(
        "power", "heat demand|load|heat load|peak load|power|heat", (1e3, math.inf), varies=True
    ),
    "profile": _PROFILE,
    "T_drop": Column(
        "temperature difference",
        "temperature drop|temperature difference|delta T|dT|ΔT|cooling",
        varies=True,
    ),
    "T_return": _temperature("return temperature|return temp", True, thermal=False),
    "flow": Column("flow", _FLOW, (0, 0.05), varies=True),
    "kv": Column("kv", "kvs"),
    "opening": Column("ratio", "valve opening", (0, 1), varies=True),
    "q_min": Column("flow", "min flow|minimum flow|bypass|bypass flow", (0, 0.005)),
    "q_max": Column("flow", "max flow|maximum flow", (0, 0.05)),
    "T_min": _temperature("min temperature|minimum temperature"),
}
PRODUCERS = {
    "name": _name("producer|plant|source|hs"),
    **_PLACE,
    "lift": Column(
        "pressure",
        "pump lift|head|pump head|dp|differential pressure",
        (1e3, math.inf),
        varies=True,
    ),
    "flow": Column("flow", _FLOW, (0, 0.2), varies=True),
    "pressure": Column(
        "pressure", "static pressure|return pressure|holding pressure", (1e4, math.inf), varies=True
    ),
    "T_supply": _temperature("supply temperature|supply temp|flow temperature|temperature", True),
    "power": Column("power", "heat|heat output", (1e4, math.inf), varies=True, thermal=True),
    "capacity": Column("power", "max power|maximum power", (1e4, math.inf), thermal=True),
}
TANKS = {
    "name": _name("tank|storage"),
    **_PLACE,
    "volume": Column("volume", "size", required=True),
    "V_hot": Column("volume", "hot volume"),
    "flow": Column("flow", f"{_FLOW}|charging|charging flow|charge", (0, 0.2), varies=True),
    "T_hot": _temperature("hot temperature"),
    "T_cold": _temperature("cold temperature"),
    "UA": Column("conductance", "heat loss", thermal=True),
    "ambient": _AMBIENT,
    "layers": Column("ratio", thermal=True),
}
NODES = {
    "name": Column("name", _name("node|junction").synonyms, required=True),
    "x": Column("coordinate", "x position|x coordinate|easting|east|longitude|lon"),
    "y": Column("coordinate", "y position|y coordinate|northing|north|latitude|lat"),
    "elevation": Column("length", "z|height|altitude|level"),
}
SETTINGS = {
    "version": Column("ratio"),
    "thermal": _choice("", _YES_NO),
    "temperature": _temperature("fluid temperature|water temperature", thermal=False),
    "density": Column("density"),
    "viscosity": Column("viscosity", plausible=(0, 0.1)),
    "heat_capacity": Column("heat capacity", "cp", (100, math.inf)),
    "ambient": _AMBIENT,
    "soil_conductivity": Column("conductivity", thermal=True),
    "interpolation": _choice("", {"linear": "linear", "steps|step|hold": "steps"}),
    "decimal": _choice("decimal mark|decimal separator", {"point|dot": ".", "comma": ","}),
    "dates": _choice("date order", {"day first|dmy": True, "month first|mdy": False}),
}

TABLES = {
    "pipes": "pipe|pipelines|lines|edges",
    "consumers": "consumer|substations|buildings|customers|loads",
    "producers": "producer|plants|plant|sources|heating stations|heat sources",
    "tanks": "tank|storage|storages",
    "nodes": "node|junctions|coordinates",
    "settings": "options",
}
SERIES = ("series", "timeseries", "profile")
"""A table of time series has one of these in its name."""
NOTES = ("note", "comment", "remark", "description", "readme")
"""A column or a table whose name starts like this, or with "#", is for people only."""


def is_note(title: str) -> bool:
    return title.startswith("#") or word(title).startswith(NOTES)


def spellings(columns: dict[str, Column]) -> dict[str, str]:
    """Each column's name, by the `word` of any of its titles."""
    return {
        word(title): name
        for name, column in columns.items()
        for title in filter(None, [name, *column.synonyms.split("|")])
    }
