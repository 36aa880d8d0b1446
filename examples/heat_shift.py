"""Shift heat production to cheap hours, with a tank and with the water in a long main.

A boiler feeds a town through 3 km of pipe, which delays its heat by an hour. The MPC sets
the boiler's flow and temperature. Flow beyond the town's fills the tank, and a higher temperature
stores heat in the tank and in the main, at the price of higher losses. All figures are made up.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..components import (
    FlowSource,
    HeatConsumer,
    HeatSource,
    Pipe,
    PressureSource,
    Pump,
    StorageTank,
    Water,
)
from ..controllers import MPC, Constraint, Steps
from ..network import Network
from ..solvers import Result, Snapshot, simulate, steady_state

HOUR = 3600.0
DAY = 24 * HOUR
PRICE = Steps(
    {
        day * DAY + hour * HOUR: price
        for day in range(3)
        for hour, price in {0: 30, 6: 90, 10: 45, 16: 100, 21: 30}.items()
    }
)
"""EUR/MWh."""
FLOW, DEMAND = 0.015, 2e6
"""What the town takes, in m3/s and W."""
T_PLAIN = 75.0
"""The boiler's temperature without MPC, which is also the least that the MPC may choose."""


def network(cells: int | None = None, mpc: MPC | None = None) -> Network:
    """`cells` for each main: few for a prediction model, and the default for the plant."""
    net = Network(Water(70), thermal=True)
    charge = net.add(FlowSource("charge"))
    boiler = net.add(HeatSource("boiler"))
    tank = net.add(StorageTank("tank", volume=200, V_hot=100))
    supply, back = (
        net.add(Pipe(name, length=3000, diameter=0.15, heat_loss=0.3, cells=cells))
        for name in ("supply", "back")
    )
    pump = net.add(Pump("pump", lift=3e5))
    town = net.add(HeatConsumer("town", flow=FLOW, demand=DEMAND))
    net.connect(charge.b, boiler.a)
    net.connect(boiler.b, tank.top, pump.a)
    net.connect(pump.b, supply.a)
    net.connect(supply.b, town.a)
    net.connect(town.b, back.a)
    net.connect(back.b, tank.bottom, charge.a, net.add(PressureSource("vessel", p=6e5)).a)
    if mpc is None:
        charge.q, boiler.T_supply = FLOW, T_PLAIN
    else:
        net.connect(net.add(mpc).output("charge.q"), charge.q)
        net.connect(mpc.output("boiler.T_supply"), boiler.T_supply)
    return net


def controller(cells: int = 8, hottest: float = 95.0) -> MPC:
    """The MPC. Its model has `cells` for each main, and its supply is at most `hottest` degC."""

    def averaged(name: str) -> Any:
        """The model's coarse cells from the plant's fine ones."""
        return lambda t, now: [part.mean() for part in np.array_split(now[name], cells)]

    return MPC(
        "mpc",
        network(cells).assemble(),
        period=HOUR,
        horizon=DAY,
        controls={"charge.q": (0.2 * FLOW, 2 * FLOW), "boiler.T_supply": (T_PLAIN, hottest)},
        forecasts={"price": PRICE},
        cost=lambda v: (
            v["price"] * v["boiler.heat"] / 3.6e9 + 1e-6 * v.change("boiler.T_supply") ** 2
        ),
        constraints=[Constraint("tank.V_hot", 20, 180, soft=1e-2)],
        measured={name: averaged(name) for name in ("supply.T", "back.T")},
    )


def first_state() -> Snapshot:
    return steady_state(network().assemble().reduce())


def day(mpc: MPC | None = None) -> Result:
    """A day on the fine plant, with an output in the middle of each minute."""
    net = network(mpc=mpc)
    return simulate(net.assemble().reduce(), DAY, np.arange(30, DAY, 60), start=first_state())


def cost(run: Result) -> float:
    """In EUR, with any heat that is missing from the stores bought back at the closing price."""
    bought = PRICE(run.t) @ run["boiler.heat"] * 60
    return float(bought - PRICE(DAY) * run.energy.stored) / 3.6e9


def main() -> None:
    runs = {
        "steady production": day(),
        "tank alone": day(controller(hottest=T_PLAIN)),
        "tank and temperature": day(controller()),
    }
    print(f"{'':22}{'cost (EUR)':>12}{'lost (MWh)':>12}{'stored (MWh)':>14}{'coldest (degC)':>16}")
    for title, run in runs.items():
        lost, stored = run.energy.lost / 3.6e9, run.energy.stored / 3.6e9
        print(
            f"{title:22}{cost(run):12,.0f}{lost:12.2f}{stored:14.2f}{run['town.T_a'].min():16.1f}"
        )


if __name__ == "__main__":
    main()
