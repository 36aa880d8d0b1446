"""A network from tables of pipes, consumers, producers, tanks, nodes and time series."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from ..components import ModelError, Subsystem
from ..components.language.cell_count import CellCount
from ..components.laws.constants import GRAVITY
from ..components.pipe import STEEL_ROUGHNESS
from ..components.support.errors import warn
from ..components.support.messages import listing
from ..network import Network
from . import columns, parts
from .columns import is_note, word
from .plan import SIDES, Plan, name_rows
from .records import Context, Record, Records
from .series import TimeSeries
from .settings import read_settings
from .sheets import Sheet

PRESSURE = 2e5
"""What a circuit's highest node has at rest, unless a producer gives a pressure."""

_KINDS = {
    "producer": columns.PRODUCERS,
    "consumer": columns.CONSUMERS,
    "tank": columns.TANKS,
    "pipe": columns.PIPES,
    "node": columns.NODES,
}
_DEFAULTS = (
    ("pipe", ("roughness", "friction_factor"), f"{1e3 * STEEL_ROUGHNESS:g} mm"),
    ("pipe", ("heat_loss", "insulation_thickness"), "no loss"),
    ("consumer", ("T_drop", "T_return", "flow", "kv"), f"a drop of {parts.T_DROP:g} K"),
    ("producer", ("lift", "flow"), f"a lift of {parts.LIFT / 1e5:g} bar"),
)
Rows = dict[str, list[Record]]


def from_tables(sheets: list[Sheet], where: str) -> Network:
    named, timed = _sorted(sheets, where)
    settings = read_settings(named.get("settings"))
    series = TimeSeries(timed, settings)
    context = Context(settings.get("decimal"), settings["fluid"].density, frozenset(series.series))
    rows: Rows = {
        kind: Records.of(named[f"{kind}s"], known, context).rows if f"{kind}s" in named else []
        for kind, known in _KINDS.items()
    }
    for kind in (kind for kind in rows if not rows[kind] and f"{kind}s" in named):
        if kind in ("pipe", "producer"):
            raise ModelError(f"{named[kind + 's'].where} has no {kind}s.")
        if kind != "tank":
            warn(f"{named[kind + 's'].where} has no {kind}s.")
    nodes = rows.pop("node")
    series.check_size(rows["consumer"])
    for kind, records in rows.items():
        for record in records:
            series.apply(record, main="demand" if kind == "consumer" else None)
            if "name" in record and record.records.places.keys().isdisjoint(("node", "from", "to")):
                record["node"] = record["name"]
    net = Network(settings["fluid"], _is_thermal(rows, settings))
    paired = any("node" in r or r.get("side") == "pair" for table in rows.values() for r in table)
    name_rows(rows, paired)
    plan = Plan(nodes, rows["pipe"], paired)
    _add_pipes(net, plan, rows["pipe"], settings)
    _add_stations(net, plan, rows, settings)
    plan.finish(net)
    series.report_unused()
    _report_gaps(rows)
    return net


def _sorted(sheets: list[Sheet], where: str) -> tuple[dict[str, Sheet], list[Sheet]]:
    """The tables by what they hold, and those of time series."""
    titles = {word(t): name for name, o in columns.TABLES.items() for t in [name, *o.split("|")]}
    named: dict[str, Sheet] = {}
    timed, unknown = [], []
    for sheet in sheets:
        kind = titles.get(word(sheet.name).lstrip("0123456789"))
        if is_note(sheet.name):
            continue
        if kind in named:
            raise ModelError(f"{named[kind].where} and {sheet.where} both hold {kind}. Keep one.")
        if kind:
            named[kind] = sheet
        elif any(part in word(sheet.name) for part in columns.SERIES):
            timed.append(sheet)
        elif not sheet.is_empty():
            unknown.append(sheet.name)
    for kind in "pipes", "producers":
        if kind not in named:
            others = listing((sheet.name for sheet in sheets), 12) or "no tables"
            raise ModelError(f"{where} needs a table named '{kind}', but has {others}.")
    if unknown:
        warn(
            f"{where}: heatloop does not know the table {listing(unknown)}, and left that out. It "
            f"reads {listing([*columns.TABLES, 'series'], 9)}. Start a table's name with # to "
            "leave it out without this warning."
        )
    return named, timed


def _is_thermal(rows: Rows, settings: dict[str, Any]) -> bool:
    if "thermal" in settings:
        return bool(settings["thermal"])
    if any(record.some("T_supply", "power") for record in rows["producer"]):
        return True
    idle = [key for key in settings if key != "fluid" and columns.SETTINGS[key].thermal]
    for kind, records in rows.items():
        idle += {key: 0 for record in records for key in record if _KINDS[kind][key].thermal}
    if idle:
        warn(
            f"{rows['producer'][0].records.table.where} gives no 'T_supply', so the network has "
            f"no heat and {listing(idle)} has no effect. If that is meant, set 'thermal' to 'no' "
            "in the settings table."
        )
    return False


def _report_gaps(rows: Rows) -> None:
    """A blank among filled cells is as likely an oversight as a wish for the default."""
    for kind, keys, default in _DEFAULTS:
        blank = [record for record in rows[kind] if record.keys().isdisjoint(keys)]
        if blank and (titled := [key for key in keys if key in blank[0].records.places]):
            table = blank[0].records.table
            numbers = listing((str(table.numbers[record.row]) for record in blank), quote=False)
            plural = "s" * (len(blank) > 1)
            warn(
                f"{table.where}, row{plural} {numbers}: no '{titled[0]}', so {default} is assumed."
            )


def _made(make: Callable[..., Any], record: Record, *arguments: Any) -> Any:
    """Build a row's part. Its own objections get the row, and the column that they name."""
    try:
        return make(record, *arguments)
    except ModelError as error:
        if str(error).startswith(record.records.table.where):
            raise
        field = re.search(r"[.'`](\w+)['`] (?:is|cannot|of|needs)", str(error))
        key = field and {"q": "flow", "thickness": "insulation_thickness"}.get(field[1], field[1])
        raise record.error(key, str(error)) from None


def _add_pipes(net: Network, plan: Plan, records: list[Record], settings: dict[str, Any]) -> None:
    for record in records:
        for name, a, b in plan.pipe_ends(record):
            rise = plan.elevation(b) - plan.elevation(a)
            pipe = net.add(_made(parts.pipe, record, name, rise, settings))
            plan.join(a, pipe.a, pipe.b, b)


def _add_stations(net: Network, plan: Plan, rows: Rows, settings: dict[str, Any]) -> None:
    placed: dict[str, list[tuple[Record, Any, str]]] = defaultdict(list)
    ends = []
    cells = CellCount(net.thermal)

    def tank(record: Record) -> Subsystem:
        # A tank lists a start value for each layer, so the count cannot wait for the last one.
        group = parts.tank(record, net, settings)
        cells.add(group.parts.values())
        cells.check_limits()
        return group

    makers: dict[str, tuple[Any, ...]] = {
        "tank": (tank, SIDES),
        "producer": (lambda record: parts.producer(record, net), SIDES[::-1]),
        "consumer": (lambda record: parts.consumer(record, net), SIDES),
    }
    for kind, (make, sides) in makers.items():
        for record in rows[kind]:
            a, b = plan.station_ends(record, sides)
            part = net.add(_made(make, record))
            plan.join(a, part.a, part.b, b)
            placed[kind].append((record, part, a))
            ends.append((record, a, b))
    for end in ends:
        plan.check_reached(*end)
    plants: dict[str, list[tuple[Record, Subsystem, str]]] = defaultdict(list)
    for entry in placed["producer"]:
        plants[plan.circuits[entry[2]]].append(entry)
    for record, _, inlet in placed["consumer"] + placed["tank"]:
        if plan.circuits[inlet] not in plants:
            key = "node" if "node" in record else "from"
            raise record.error(key, f"no pipes lead from '{record[key]}' to a producer.")
    _hold_pressures(net, plan, plants)


def _hold_pressures(
    net: Network, plan: Plan, plants: dict[str, list[tuple[Record, Subsystem, str]]]
) -> None:
    top: dict[str, float] = {}
    for junction in plan.ports:
        circuit, height = plan.circuits[junction], plan.elevation(junction)
        top[circuit] = max(top.get(circuit, height), height)
    for circuit, entries in plants.items():
        holders = [entry for entry in entries if "pressure" in entry[0]]
        for record, plant, _ in holders:
            _made(lambda row, p: parts.hold_pressure(p, row["pressure"]), record, plant)
        if not holders:
            _, plant, inlet = min(entries, key=lambda entry: "flow" in entry[0])
            column = net.fluid.density * GRAVITY * (top[circuit] - plan.elevation(inlet))
            parts.hold_pressure(plant, PRESSURE + column)
