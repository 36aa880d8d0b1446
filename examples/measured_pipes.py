"""Two laboratory pipes with measured steps in temperature, from Graz and from Liège.

A coarse grid smooths a temperature front. This numerical diffusion can hide an error of the model,
so the pipes are run on finer and finer grids, and are judged on the finest.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..components import FlowSource, Pipe, PressureSource, Water
from ..controllers import Table
from ..network import Network
from ..solvers import simulate

GRIDS = 10, None, 50, 250, 500
"""Numbers of cells, from coarse to fine. `None` is the default: 24 at Graz, and 19 at Liège."""


def outlet(t: Any, flow: Any, inlet: Any, measured: Any, water: Water, **pipe: Any) -> Any:
    """A table of the temperatures by time, with the pipe starting at its outlet's."""
    net = Network(water, thermal=True)
    source = net.add(PressureSource("source", p=2e5, T=Table(t, inlet)))
    pump = net.add(FlowSource("pump", q=Table(t, flow)))
    line = net.add(Pipe("pipe", T_start=measured.iloc[0], **pipe))
    net.connect(source.a, pump.a)
    net.connect(pump.b, line.a)
    net.connect(line.b, net.add(PressureSource("drain", p=2e5)).a)
    result = simulate(net.assemble().reduce(), t_eval=t)
    columns = {"inlet": inlet.values, "measured": measured.values, "heatloop": result["pipe.T_b"]}
    return pd.DataFrame(columns, index=result.t)


def graz(folder: Path, cells: int | None = None) -> Any:
    """60 m of 20 mm copper, over the 1,838 s that the other tools were compared on."""
    data = pd.read_csv(folder / "case1_measured.csv").query("time_s <= 1838")
    return outlet(
        data.time_s,
        data.flow_l_per_h / 3.6e6,
        data.T_in_C,
        data.T_out_C,
        Water(data.T_in_C.mean()),
        length=60.33,
        diameter=0.02,
        wall_capacity=227.6,
        heat_loss=0.278,
        ambient=Table(data.time_s, data.T_amb_C),
        cells=cells,
    )


def liege(folder: Path, cells: int | None = None) -> Any:
    """39 m of 52 mm steel."""
    data = pd.read_csv(folder / "ULg151202.csv")
    water = Water(data.T_water_in_C.mean())
    return outlet(
        data.time_s,
        data.m_flow_kg_s / water.density,
        data.T_water_in_C,
        data.T_water_out_C,
        water,
        length=39,
        diameter=0.05248,
        wall_capacity=2593,
        heat_loss=0.462,
        ambient=18,
        cells=cells,
    )


def rmse(table: Any) -> float:
    return _root_mean_square(table.heatloop - table.measured)


def refine(
    pipe: Callable[[Path, int | None], Any], folder: Path, grids: Sequence[int | None] = GRIDS
) -> dict[str, Any]:
    """The table of `graz` or `liege` on each grid, by the grid's name."""
    return {f"{cells or 'default'} cells": pipe(folder, cells) for cells in grids}


def grid_errors(tables: dict[str, Any]) -> dict[str, float]:
    """The RMS difference in K of each outlet from that on the last grid. It uses no measurement."""
    *coarser, finest = tables
    return {
        grid: _root_mean_square(tables[grid].heatloop - tables[finest].heatloop) for grid in coarser
    }


def _root_mean_square(values: Any) -> float:
    return float((values**2).mean() ** 0.5)
