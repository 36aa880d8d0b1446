"""A year of a town with hourly meter data: its load, its losses and its coldest supply.

    python -m heatloop.examples.town_year [PICTURE]

One plant feeds a main street, and each side street has a row of houses. The weather and the meter
readings are made up. Three options make the year quick: `resolution`, `inertia` and `step`.
"""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..components import HeatConsumer, HeatSource, Pipe, PressureSource, Pump, Water
from ..controllers import Table
from ..network import Network
from ..solvers import Result, simulate
from .town import Town

HOUR, DAY = 3600.0, 86400.0
STREETS, HOUSES = 6, 8
DESIGN_LOAD, T_DROP = 30e3, 30.0
"""Of one house, in W at -12 degC outside, and in K."""


def network(days: int) -> Network:
    """The town, with readings for so many days from the first of January."""
    random, t = np.random.default_rng(0), HOUR * np.arange(24 * days + 1)
    winter = np.cos(2 * np.pi * (t / DAY - 20) / 365)
    weather = np.interp(t, DAY * np.arange(0, days + 4, 3), random.normal(0, 3, (days + 6) // 3))
    outside = 9 - 10 * winter - 3 * np.cos(2 * np.pi * (t / DAY - 0.15)) + weather
    heating = np.clip((16 - outside) / 28, 0, 1)
    soil = Table(t, 9 - 5 * winter)

    town = Town(Network(Water(70), thermal=True))

    def lay(name: str, near: str, length: float, houses: int) -> None:
        """Supply and return from `near` to the place `name`, for 1 m/s at the design load."""
        flow = houses * DESIGN_LOAD / (town.net.fluid.heat_density * T_DROP)
        diameter = max(0.025, np.sqrt(4 * flow / np.pi))
        size = {"length": length, "diameter": diameter, "heat_loss": 0.1 + diameter}
        town.add(Pipe(f"supply_{name}", **size, ambient=soil), f"s{near}", f"s{name}")
        town.add(Pipe(f"return_{name}", **size, ambient=soil), f"r{name}", f"r{near}")

    for street in range(1, STREETS + 1):
        near = str(street)
        lay(near, str(street - 1), 150, HOUSES * (STREETS + 1 - street))
        for house in range(1, HOUSES + 1):
            place = f"{street}_{house}"
            lay(place, near, 25, HOUSES + 1 - house)
            meter = DESIGN_LOAD * (0.08 + 0.92 * heating) * random.uniform(0.8, 1.2, len(t))
            consumer = HeatConsumer(f"house{place}", demand=Table(t, meter), T_drop=T_DROP)
            town.add(consumer, f"s{place}", f"r{place}")
            near = place
    town.add(Pump("pump", lift=6e5), "r0", "plant")
    town.add(HeatSource("plant", T_supply=Table(t, 75 + 15 * heating)), "plant", "s0")
    town.add(PressureSource("vessel", p=3e5), "r0")
    return town.joined()


def run(days: int = 365) -> Result:
    """Hourly values of the plant's heat, the pipes' losses and the houses' supply."""
    ode = network(days).assemble(resolution=300).reduce(inertia=False)
    hours, wanted = HOUR * np.arange(24 * days), ["plant.heat", "*.loss", "house*.T_a"]
    return simulate(ode, days * DAY, hours, start="steady", step=900, keep=wanted)


def draw(result: Result, figure: Figure) -> None:
    """The load duration curve, the monthly losses, and the supply of the coldest house."""
    table = result.to_dataframe()
    table.index = pd.Timestamp("2025-01-01") + pd.to_timedelta(table.index, "s")
    axes = figure.subplot_mosaic([["load", "loss"], ["supply", "supply"]])

    axes["load"].plot(np.sort(result["plant.heat"])[::-1] / 1e6)
    axes["load"].set(xlabel="hours with at least this load", ylabel="plant (MW)", ylim=(0, None))
    monthly = table[result.select("*.loss")].sum(axis=1).resample("MS").sum() / 1e6  # an hour each
    axes["loss"].bar(monthly.index.month, monthly)
    axes["loss"].set(xlabel="month", ylabel="heat lost (MWh)", xticks=monthly.index.month)
    worst = table[result.select("house*.T_a")].min().idxmin()
    axes["supply"].plot(result.t / DAY, table[worst], linewidth=0.5)
    axes["supply"].set(xlabel="day", ylabel=f"{worst} (°C)", xmargin=0)


def main(arguments: list[str]) -> None:
    result, picture = run(), arguments[0] if arguments else "town_year.png"
    energy, figure = result.energy, Figure(figsize=(9, 6), layout="constrained")
    draw(result, figure)
    figure.savefig(picture)
    print(f"The year took {result.stats['seconds']:.0f} s.")
    print(f"Of {energy.produced / 3.6e9:,.0f} MWh, {energy.lost / energy.produced:.1%} were lost.")
    print(f"wrote {picture}")


if __name__ == "__main__":
    main(sys.argv[1:])
