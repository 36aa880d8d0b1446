"""The components that one row of a table stands for, with the defaults for its blank cells."""

from __future__ import annotations

from typing import Any

from ..components import (
    Component,
    FlowSource,
    HeatConsumer,
    HeatSink,
    HeatSource,
    Pipe,
    PressureSource,
    Pump,
    StorageTank,
    StratifiedTank,
    Subsystem,
    Valve,
    heat_loss,
    wall_capacity,
)
from ..components.support.messages import listing
from ..network import Network
from .records import Record

T_DROP = 30.0
LIFT = 3e5
FOAM = 0.027
STEEL = 45.0


def _needs(record: Record, needed: str, *keys: str) -> None:
    for key in record.some(*keys):
        if needed not in record:
            raise record.error(key, f"'{key}' has no effect without '{needed}'.")


def _series(name: str, *parts: Any, **exposed: Any) -> Subsystem:
    """Two-ports in a row, as one."""
    group = Subsystem(name)
    for part in parts:
        group.add(part)
    for first, second in zip(parts, parts[1:], strict=False):
        group.connect(first.b, second.a)
    for local, end in ({"a": parts[0].a, "b": parts[-1].b, "q": parts[0].q} | exposed).items():
        setattr(group, local, end)
    return group


def _ends(part: Component, *names: str) -> dict[str, Any]:
    return {name: getattr(part, name) for name in names}


def pipe(record: Record, name: str, rise: float, settings: dict[str, Any]) -> Pipe:
    values = {"ambient": settings["ambient"]} if "ambient" in settings else {}
    values |= {key: value for key, value in record.items() if key in Pipe.fields}
    record.one_of("heat_loss", "insulation_thickness")
    _needs(record, "insulation_thickness", "insulation_conductivity", "depth")
    diameter, wall = record["diameter"], record.get("wall_thickness")
    if "insulation_thickness" in record:
        foam = record["insulation_thickness"], record.get("insulation_conductivity", FOAM)
        soil = {"soil": settings["soil_conductivity"]} if "soil_conductivity" in settings else {}
        layers = [(wall or 0.0, STEEL), foam]
        values["heat_loss"] = heat_loss(diameter, layers, depth=record.get("depth"), **soil)
    if wall and "wall_capacity" not in record:
        values["wall_capacity"] = wall_capacity(diameter, wall)
    return Pipe(name, **values, rise=rise or None)


def consumer(record: Record, net: Network) -> Any:
    name, law = record["name"], record.one_of("T_drop", "T_return", "flow", "kv")
    _needs(record, "kv", "opening")
    if "demand" not in record and (net.thermal or law not in ("flow", "kv")):
        other = "" if net.thermal else ", a 'flow' or a 'kv'"
        raise record.error("demand", f"the consumer needs a 'demand'{other}.")
    limits = record.some("q_min", "q_max")
    if law == "kv":
        if limits:
            raise record.error("kv", f"{listing(limits)} cannot limit the flow through a 'kv'.")
        valve = Valve("valve", **record.some("kv", "opening"))
        if "demand" not in record:
            return _series(name, valve, **_ends(valve, "dp", "opening"))
        sink = HeatSink("exchanger", **record.some("demand", "T_min"))
        heat = _ends(sink, "demand", "heat", "shortfall", "T_a", "T_b")
        return _series(name, valve, sink, **_ends(valve, "dp", "opening"), **heat)
    values = record.some("demand", "T_drop", "T_return", "flow", "T_min") | limits
    return HeatConsumer(name, **{"demand": 0.0, "T_drop": None if law else T_DROP} | values)


def producer(record: Record, net: Network) -> Subsystem:
    pump: Any
    if record.one_of("lift", "flow") == "flow":
        pump, exposed = FlowSource("pump", q=record["flow"]), {}
    else:
        pump = Pump("pump", lift=record.get("lift", LIFT))
        exposed = _ends(pump, "lift")
    if not net.thermal:
        return _series(record["name"], pump, **exposed)
    given = record.one_of("T_supply", "power")
    if given is None:
        raise record.error("T_supply", "with heat, a producer needs a 'T_supply' or a 'power'.")
    boiler = HeatSource("exchanger", **record.some(given, "capacity"))
    heat = _ends(boiler, given, "heat", "T_a", "T_b")
    return _series(record["name"], pump, boiler, **exposed, **heat)


def hold_pressure(plant: Subsystem, pressure: Any) -> None:
    vessel = plant.add(PressureSource("vessel", p=pressure))
    plant.connect(vessel.a, plant.a)
    plant.p = vessel.p


def tank(record: Record, net: Network, settings: dict[str, Any]) -> Subsystem:
    """A tank is one pressure node, so across the mains it needs a set flow that charges it."""
    values = {"ambient": settings["ambient"]} if "ambient" in settings else {}
    values |= record.some("volume", "UA", "ambient")
    hot = record.get("T_hot", net.fluid.temperature)
    cold = record.get("T_cold", hot - T_DROP)
    store: Component = StorageTank("store", **values, **record.some("V_hot"))
    shown = ["V_hot", "V_cold", "T_hot", "T_cold", "heat", "loss"]
    if "layers" in record and net.thermal:
        store = StratifiedTank("store", **values, layers=record["layers"])
        hot_layers = store.layers * record.get("V_hot", store.volume / 2) / store.volume
        shares = (min(max(hot_layers - k, 0), 1) for k in range(store.layers))
        store.T, shown = [cold + share * (hot - cold) for share in shares], ["heat", "loss"]
    elif net.thermal:
        store.T_hot, store.T_cold = hot, cold
    group = Subsystem(record["name"])
    group.add(store)
    ends = {"a": store.top, "b": store.bottom, "q": store.top.q, **_ends(store, *shown)}
    if "flow" in record or "node" in record:
        pump = group.add(FlowSource("pump", q=record.get("flow", 0.0)))
        group.connect(pump.b, store.top)
        ends |= _ends(pump, "a", "q")
    for local, end in ends.items():
        setattr(group, local, end)
    return group
