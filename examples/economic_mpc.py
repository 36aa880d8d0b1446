"""Economic MPC of the paper's three tanks under a day's price of heat.

The paper's flow controllers serve the consumers. The MPC replaces its volume controllers: it
sets the producers' pumps, and so chooses when the heat is made. Prices and demand are made up.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..components import Pipe, Valve
from ..controllers import MPC, Constraint, Steps
from ..network import Model, Network
from ..solvers import Result, Snapshot, simulate, steady_state
from . import paper
from .paper import DAY, HOUR

PRICES = (
    32, 28, 26, 25, 27, 36, 58, 84, 92, 74, 55, 46, 42, 40, 44, 53, 72, 98, 105, 88, 66, 50, 42, 36,
)  # fmt: skip
"""EUR/MWh, hour by hour."""
PRICE = Steps({hour * HOUR: PRICES[hour % 24] for hour in range(72)})
DEMAND = {
    day * DAY + hour * HOUR: share
    for day in range(3)
    for hour, share in {0: 0.35, 6: 0.7, 10: 0.5, 16: 0.75, 22: 0.4}.items()
}
HEAT = paper.WATER.density * paper.WATER.heat_capacity * 40 / 3.6e9
"""MWh in a cubic metre that is heated by 40 K."""
LOW, START, HIGH = 100.0, 500.0, 900.0
"""The limits of each tank's hot volume in m3, and where it begins and ends the day."""
MARGIN = 50.0
"""The MPC plans this far inside the limits, in m3, to allow for its model's error."""
PUMPS = {
    f"producer{k}.lift": (0.03 * full, 1.15 * full)
    for k, (_, outflow) in paper.TANKS.items()
    for full in [paper.producer_constants(k)[1] * outflow**2]
}
"""The paper's limits on the producers' pumps."""


def cost(v: Any, price: Any) -> Any:
    """EUR/s for the heat and the producers' pumping, from symbols or from a run."""
    flows, works = ([v[f"producer{k}.{name}"] for k in paper.TANKS] for name in ("q", "pump.work"))
    return price * (HEAT * sum(flows) + sum(works) / 3.6e9)


def network(friction: float = 1.0) -> Network:
    """The plant under flow control, with every resistance multiplied by `friction`."""
    net = paper.plant()
    paper.control_flows(net, DEMAND)
    for _, part in net.walk():
        if isinstance(part, Pipe):
            part.friction_factor = friction * part.friction_factor
        elif isinstance(part, Valve):
            part.theta = friction * part.theta
    for k in paper.TANKS:
        net[f"tank{k}"].V_hot = START
    return net


def controller(period: float = HOUR) -> MPC:
    # The band closes to the starting volume at each midnight, so that costs compare fairly.
    lower, upper = (
        Steps(
            {0: limit} | {day * DAY + dt: V for day in (1, 2) for dt, V in ((0, START), (1, limit))}
        )
        for limit in (LOW + MARGIN, HIGH - MARGIN)
    )
    return MPC(
        "mpc",
        network().assemble(inputs=list(PUMPS)),
        period=period,
        horizon=DAY,
        controls=PUMPS,
        forecasts={"price": PRICE},
        cost=lambda v: cost(v, v["price"]),
        constraints=[
            Constraint("tank?.V_hot", lower, upper, soft=0.1),
            Constraint("tank?.V_hot", lower=START, soft=100.0, terminal=True),
        ],
    )


class Day(NamedTuple):
    result: Result
    cost: float
    """In EUR."""

    @property
    def volumes(self) -> Any:
        return np.array([self.result[f"tank{k}.V_hot"] for k in paper.TANKS])


def _day(plant: Model) -> Day:
    edges = np.linspace(0, DAY, 24 * 60 + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    result = simulate(plant, t_eval=np.r_[middles, DAY], start=first_state())
    return Day(result, float(cost(result, PRICE(result.t))[:-1] @ np.diff(edges)))


def _holding() -> Model:
    net = network()
    paper.control_volumes(net, {0.0: START})
    return net.assemble()


def first_state() -> Snapshot:
    """The steady state in which each producer exactly replaces the outflow of its tank."""
    return steady_state(_holding())


def constant_volumes() -> Day:
    """The paper's adaptive controllers, holding each tank at its start."""
    return _day(_holding())


def predictive(mpc: MPC, friction: float = 1.0) -> Day:
    """The MPC in closed loop on the unreduced plant."""
    net = network(friction)
    net.add(mpc)
    for name in PUMPS:
        net.connect(mpc.output(name), net[name.removesuffix(".lift")].lift)
    return _day(net.assemble())


def main() -> None:
    mpc, days = controller(), {"constant volumes": constant_volumes()}
    for title, friction in {
        "MPC": 1.0,
        "MPC, friction +20%": 1.2,
        "MPC, friction -20%": 0.8,
    }.items():
        days[title] = predictive(mpc, friction)
    print(f"{'':20}{'cost (EUR)':>12}{'least (m3)':>12}{'most (m3)':>12}{'stored at 24 h':>16}")
    for title, day in days.items():
        V = day.volumes
        print(f"{title:20}{day.cost:12,.0f}{V.min():12.1f}{V.max():12.1f}{V[:, -1].sum():16.1f}")


if __name__ == "__main__":
    main()
