"""Verbier with heat: its measured steady state, and a day of varying demand."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pandas as pd

from ..components import (
    FlowSource,
    HeatConsumer,
    HeatSource,
    Pipe,
    PressureSource,
    Pump,
    heat_loss,
    wall_capacity,
)
from ..network import Network
from ..solvers import steady_state
from .town import Town
from .verbier import WATER, Tables, pipe_size, prescribed

SOIL = -2.5


def loss_of(row: Any) -> float:
    layers = [(row.t_int, 45), (row.t_ins, row.lambda_ins), (row.t_ext, 0.4)]
    return heat_loss(row.d_int, layers, depth=0.8, soil=2.4)


def build(
    tables: Tables, course: Callable[[float], Any] = float, walls: bool = True, **pipe: Any
) -> Network:
    """`course` turns each measured flow and power into a number or a signal."""
    town = Town(Network(WATER, thermal=True))
    for row in tables["pipes"].itertuples():
        wall = wall_capacity(row.d_int, row.t_int) * walls
        heat = {"heat_loss": loss_of(row), "ambient": SOIL, "wall_capacity": wall, **pipe}
        town.add(Pipe(row.pipe_id, **pipe_size(row), **heat), row.inlet_node, row.outlet_node)
    *substations, (_, _, _, second) = prescribed(tables)
    for name, inlet, outlet, flow in substations:
        demand = course(tables["power"][name])
        town.add(HeatConsumer(name, flow=course(flow), demand=demand, T_min=1), inlet, outlet)
    pumps = Pump("HS0_pump", lift=4e5), FlowSource("HS1_pump", q=course(second))
    for pump, (name, (inlet, outlet)) in zip(pumps, tables["plants"].iterrows(), strict=True):
        town.add(pump, inlet, name)
        town.add(HeatSource(name, T_supply=tables["supply_temperature"][name]), name, outlet)
    town.add(PressureSource("vessel", p=4e5), tables["plants"].inlet_node["HS0"])
    return town.joined()


def inlets(tables: Tables, **pipe: Any) -> Any:
    """The steady temperature that reaches each substation and each plant, and the measured one."""
    state = steady_state(build(tables, **pipe).assemble().reduce())
    measured = tables["supply_temperature"].copy()
    measured[["HS0", "HS1"]] = tables["return_temperature"][["HS0", "HS1"]]
    simulated = [state[f"{name}.T_a"] for name in measured.index]
    return pd.DataFrame({"measured": measured, "heatloop": simulated})


def errors(table: Any) -> dict[str, float]:
    """Simulated minus measured, in K, in the figures that OpenDHN's authors publish."""
    error = table.heatloop - table.measured
    supply = error.drop(["HS0", "HS1"])
    low, high = supply.quantile([0.05, 0.95])
    return {
        "return at HS0": error["HS0"],
        "return at HS1": error["HS1"],
        "supply, median": supply.median(),
        "supply, trimmed deviation": supply[supply.between(low, high)].std(),
        "supply, 5th percentile": low,
        "supply, 95th percentile": high,
    }
