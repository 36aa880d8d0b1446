"""The district heating network of Verbier, 1,362 pipes, through a day of varying demand.

    python -m heatloop.examples.verbier FOLDER

The tables are those of OpenDHN (R. Boghetti and J. H. Kämpf, doi:10.5281/zenodo.10793816,
CC BY 4.0), and are not part of heatloop. docs/validation.md lists their columns.
"""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..components import FlowSource, Pipe, PressureSource, Pump, Water
from ..controllers import Sine
from ..network import Network
from ..solvers import simulate
from .town import Town

WATER = Water(70)
OUTPUTS = 900.0 * np.arange(1, 97)
Tables = dict[str, Any]


def read(folder: Path) -> Tables:
    """The tables by name; the measurements as a Series by station."""
    tables = {n: pd.read_csv(folder / f"{n}.csv") for n in ("pipes", "substations")}
    tables["plants"] = pd.read_csv(folder / "heating_stations.csv", index_col=0)
    for name in "mass_flow", "power", "supply_temperature", "return_temperature":
        tables[name] = pd.read_csv(folder / f"{name}.csv", index_col=0).iloc[0]
    return tables


def daily(flow: float) -> Sine:
    """A measured flow times 0.6 + 0.35 sin(2 pi t / 12 h)."""
    return Sine(mean=0.6 * flow, amplitude=0.35 * flow, period=12 * 3600)


def pipe_size(row: Any) -> dict[str, float]:
    return {"length": row.length, "diameter": row.d_int, "roughness": row.roughness / 1000}


def streets(tables: Tables) -> Town:
    """The pipes, and the plant HS0, which holds the pressure."""
    town = Town(Network(WATER))
    for row in tables["pipes"].itertuples():
        town.add(Pipe(row.pipe_id, **pipe_size(row)), row.inlet_node, row.outlet_node)
    inlet, outlet = tables["plants"].loc["HS0"]
    town.add(Pump("HS0", lift=4e5), inlet, outlet)
    town.add(PressureSource("vessel", p=4e5), inlet)
    return town


def prescribed(tables: Tables) -> list[tuple[str, str, str, float]]:
    """Name, inlet, outlet and measured flow in m3/s of each substation, and of the plant HS1."""
    stations = [*tables["substations"].values, ("HS1", *tables["plants"].loc["HS1"])]
    flows = (tables["mass_flow"] / WATER.density).to_dict()
    return [(name, inlet, outlet, flows[name]) for name, inlet, outlet in stations]


def build(tables: Tables) -> Network:
    """The hydraulic network with every station's flow prescribed."""
    town = streets(tables)
    for name, inlet, outlet, flow in prescribed(tables):
        town.add(FlowSource(name, q=daily(flow)), inlet, outlet)
    return town.joined()


def folder_from(arguments: list[str]) -> Path:
    """The folder named on the command line, or else the one under HEATLOOP_REFERENCE_DATA."""
    root = os.environ.get("HEATLOOP_REFERENCE_DATA")
    folder = Path(arguments[0]) if arguments else Path(root or ".") / "verbier"
    if not (folder / "pipes.csv").is_file():
        sys.exit(f"There is no pipes.csv in '{folder}'. Name the folder with the Verbier tables.")
    return folder


def main(arguments: list[str]) -> None:
    tables = read(folder_from(arguments))
    ode = build(tables).assemble().reduce()
    result = simulate(ode, t_eval=OUTPUTS, start="steady")
    plant = result["HS0.q"] * WATER.density
    margins = {name: result[f"{name}.dp"].min() for name in tables["substations"].sub_id}
    worst = min(margins, key=margins.__getitem__)
    print(f"{ode}\nThe day took {result.stats['seconds']:.2f} s.")
    print(f"HS0 delivers {plant.min():.1f} to {plant.max():.1f} kg/s.")
    print(f"The lowest differential pressure is {margins[worst] / 1e5:.2f} bar, at {worst}.")


if __name__ == "__main__":
    main(sys.argv[1:])
