"""The 16 buildings of IBPSA's DESTEST: a steady case at 70 degC, and a week at 50 degC."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..components import (
    Fluid,
    HeatConsumer,
    HeatSource,
    Junction,
    Pipe,
    PressureSource,
    Pump,
    Water,
    heat_loss,
)
from ..controllers import Table
from ..network import Network
from ..solvers import Result, simulate, steady_state
from .town import Town

WEEK = 7 * 86400.0
BYPASS = 5e-7
"""Each building's least flow in m3/s, about 1% of its design flow. The exercise leaves it open."""


def pipes(folder: Path, case: str, cell_length: float | None = None) -> list[dict[str, Any]]:
    """Each pair of pipes: its far and near node, and what a `Pipe` takes.

    Without a `cell_length` in m, the pipes have their default cells.
    """
    rows = []
    for _, row in pd.read_csv(
        folder / f"network/Pipe_data_16_buildings_{case}_case.csv"
    ).iterrows():
        diameter, insulation = row["Inner Diameter [m]"], row["Insulation Thickness [m]"]
        layers = [(insulation, 0.035)]
        if case == "70C":
            wall = float(row["Pipe size OD x wall [mm]"].split("x")[1]) / 1000
            layers = [(wall, 0.35), (insulation, 0.026)]
        rows.append(
            {
                "far": row["Beginning Node"],
                "near": row["Ending Node"],
                "length": row["Length [m]"],
                "diameter": diameter,
                "roughness": 7e-6,
                "heat_loss": heat_loss(diameter, layers),
                "ambient": 10 if case == "70C" else 12,
                "cells": math.ceil(row["Length [m]"] / cell_length) if cell_length else None,
            }
        )
    return rows


def build(rows: list[dict[str, Any]], fluid: Fluid, **building: Any) -> Network:
    """The plant at node i supplies water at the fluid's temperature."""
    town = Town(Network(fluid, thermal=True))
    back = fluid.temperature - building["T_drop"]
    for row in rows:
        size = dict(row)
        far, near = size.pop("far"), size.pop("near")
        town.add(Pipe(f"supply_{far}", **size), f"{near}_s", f"{far}_s")
        town.add(Pipe(f"return_{far}", T_start=back, **size), f"{far}_r", f"{near}_r")
        if far.startswith("SimpleDistrict"):
            town.add(HeatConsumer(far, T_min=row["ambient"], **building), f"{far}_s", f"{far}_r")
    town.add(Pump("pump", lift=1.5e5), "i_r", "boiler")
    town.add(HeatSource("plant", T_supply=fluid.temperature), "boiler", "i_s")
    town.add(PressureSource("vessel", p=2e5, T=back), "i_r")
    for node in list(town.nodes):
        town.add(Junction(node), node)
    return town.joined()


def steady(folder: Path, cell_length: float | None = None) -> dict[str, float]:
    """The four figures by which the exercise compares its six results."""
    water = Fluid(density=988, viscosity=5.434e-4, heat_capacity=4180, temperature=70)
    rows = pipes(folder, "70C", cell_length)
    net = build(rows, water, demand=553 / 3600 * 4180 * 30, T_drop=30)
    state = steady_state(net.assemble().reduce())
    return {
        "plant heat (kW)": state["plant.heat"] / 1e3,
        "supply drop from i to e (kPa)": (state["i_s.a.p"] - state["e_s.a.p"]) / 1e3,
        "supply at building 1 (degC)": state["SimpleDistrict_1.T_a"],
        "plant return (degC)": state["plant.T_a"],
    }


def demand(folder: Path) -> Table:
    t, power = pd.read_csv(folder / "demand/heat_profile_1_building_SFH_Network_1.csv").values.T
    return Table(t[t <= WEEK], power[t <= WEEK])


def week_network(folder: Path, cell_length: float | None = None) -> Network:
    rows = pipes(folder, "50C", cell_length)
    return build(rows, Water(50), demand=demand(folder), T_drop=20, q_min=BYPASS)


def week(folder: Path, cell_length: float | None = None, **options: Any) -> Result:
    model = week_network(folder, cell_length).assemble().reduce()
    return simulate(model, t_eval=np.arange(0, WEEK + 1, 900), **options)
