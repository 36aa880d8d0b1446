"""The case study of Machado et al. (arXiv:2103.06568): 3 producers with tanks, 9 consumers.

The numbers of parts, the gains and the day are the paper's. It gives no pipe data, so the street
plan and all dimensions are our own. Supply and return both follow this plan, with a consumer at
every crossing:

    tank1 - 1 --- 2 --- 3 - tank2
            |     :     :
            4 --- 5 --- 6            : marks the pipes with a loop pump
            |     |     :
            7     8 --- 9
                  |
                tank3
"""

from __future__ import annotations

import math
from typing import Any

from ..components import (
    Consumer,
    Junction,
    Pipe,
    PressureSource,
    Producer,
    Pump,
    StorageTank,
    Subsystem,
    Valve,
    Water,
)
from ..controllers import PI, AdaptiveVolume, Steps
from ..network import Model, Network
from ..solvers import steady_state

HOUR = 3600.0
DAY = 24 * HOUR
WATER = Water(70)
FLOW_GAIN = 1e5
DEMAND = {0.0: 0.25, 12 * HOUR: 0.95}
VOLUME = {0.0: 200.0, 6 * HOUR: 800.0, 18 * HOUR: 200.0}

CONSUMERS = (0.020, 0.026, 0.022, 0.024, 0.028, 0.018, 0.021, 0.025, 0.026)
"""The flows at full demand, in m3/s."""
STREETS = {
    (1, 2): 400, (2, 3): 450, (1, 4): 350, (4, 5): 500, (5, 6): 420, (4, 7): 380, (5, 8): 300,
    (8, 9): 460, (2, 5): 360, (3, 6): 330, (6, 9): 400,
}  # fmt: skip
"""Lengths in m."""
LOOP_FLOWS = {(2, 5): 0.012, (3, 6): 0.024, (6, 9): 0.008}
TANKS = {1: (1, 0.072), 2: (3, 0.070), 3: (8, 0.068)}
"""Each tank's crossing, and its outflow at full demand."""
EXCHANGERS = {1: 25.0, 2: 22.0, 3: 28.0}
"""The length of each producer's pipe."""
PRODUCER_VALVES = {1: 8e6, 2: 9e6, 3: 7e6}
_DIAMETER, _FRICTION, _TANK_VALVE = 0.25, 0.02, 5e5


def producer_constants(k: int) -> tuple[float, float]:
    """The true inertance and theta of producer `k`'s loop, from its dimensions."""
    area = math.pi / 4 * _DIAMETER**2
    inertance = WATER.density * EXCHANGERS[k] / area
    pipe = _FRICTION * inertance / (2 * _DIAMETER * area)
    return inertance, pipe + PRODUCER_VALVES[k] + 2 * _TANK_VALVE


def chord_flows() -> dict[str, float]:
    """The 17 parts whose `pump` has a flow controller, and their flows at full demand."""
    flows = {f"consumer{n}": q for n, q in enumerate(CONSUMERS, 1)}
    for layer in "supply", "return":
        flows |= {f"{layer}{a}{b}": q for (a, b), q in LOOP_FLOWS.items()}
    return flows | {f"outlet{k}": TANKS[k][1] for k in (2, 3)}


def _main(name: str, length: float, diameter: float, pumped: bool) -> Subsystem:
    main = Subsystem(name)
    pipe = main.add(Pipe("pipe", length=length, diameter=diameter, friction_factor=_FRICTION))
    main.a, main.b, main.q = pipe.a, pipe.b, pipe.q
    if pumped:
        pump = main.add(Pump("pump"))
        main.connect(pump.b, pipe.a)
        main.a, main.lift = pump.a, pump.lift
    return main


def plant() -> Network:
    """The open loop. The `lift` of the producers and of `chord_flows()` is not yet set."""
    net = Network(WATER)
    hot = {n: net.add(Junction(f"hot{n}")).a for n in range(1, 10)}
    cold = {n: net.add(Junction(f"cold{n}")).a for n in range(1, 10)}
    net.connect(net.add(PressureSource("pressure", p=6e5)).a, cold[1])

    def between(start: Any, part: Any, end: Any) -> None:
        net.connect(start, net.add(part).a)
        net.connect(part.b, end)

    for (a, b), length in STREETS.items():
        pumped = (a, b) in LOOP_FLOWS
        diameter = 0.125 if pumped else 0.2
        between(hot[a], _main(f"supply{a}{b}", length, diameter, pumped), hot[b])
        between(cold[b], _main(f"return{a}{b}", length, diameter, pumped), cold[a])
    for n in hot:
        size: dict[str, Any] = {
            "length": 30 + 2 * n,
            "diameter": 0.125,
            "friction_factor": _FRICTION,
        }
        between(hot[n], Consumer(f"consumer{n}", theta=1.5e8, **size), cold[n])
    for k, (n, _) in TANKS.items():
        tank = net.add(StorageTank(f"tank{k}", volume=1000, V_hot=VOLUME[0]))
        hot_in, hot_out, cold_in, cold_out = (
            net.add(Valve(f"tank{k}_{valve}", theta=_TANK_VALVE))
            for valve in ("hot_in", "hot_out", "cold_in", "cold_out")
        )
        net.connect(tank.top, hot_in.b, hot_out.a)
        net.connect(tank.bottom, cold_in.b, cold_out.a)
        size = {"length": EXCHANGERS[k], "diameter": _DIAMETER, "friction_factor": _FRICTION}
        between(cold_out.b, Producer(f"producer{k}", theta=PRODUCER_VALVES[k], **size), hot_in.a)
        between(hot_out.b, _main(f"outlet{k}", 150, 0.25, pumped=k > 1), hot[n])
        between(cold[n], _main(f"inlet{k}", 150, 0.25, pumped=False), cold_in.a)
    return net


def control_flows(net: Network, demand: dict[float, float] = DEMAND) -> None:
    """Give each chord the paper's flow controller, following a fraction of full demand."""
    for name, flow in chord_flows().items():
        setpoint = Steps({t: share * flow for t, share in demand.items()})
        pi = net.add(PI(f"{name}_pi", kp=FLOW_GAIN, ki=FLOW_GAIN, setpoint=setpoint))
        net.connect(net[name].q, pi.measured)
        net.connect(pi.u, net[name].lift)


def control_volumes(net: Network, volume: dict[float, float] = VOLUME, clip: bool = True) -> None:
    """Give each producer the adaptive controller, wired to its own flow and tank alone."""
    for k, (_, outflow) in TANKS.items():
        inertance, theta = producer_constants(k)
        full = theta * outflow**2
        limits = {"u_min": 0.03 * full, "u_max": 1.15 * full} if clip else {}
        control = net.add(
            AdaptiveVolume(f"control{k}", inertance=inertance, setpoint=Steps(volume), **limits)
        )
        net.connect(net[f"producer{k}"].q, control.q)
        net.connect(net[f"tank{k}"].V_hot, control.V)
        net.connect(net[f"tank{k}_hot_out"].q, control.outflow)
        net.connect(control.u, net[f"producer{k}"].lift)


def build() -> Network:
    """The closed loop, with the setpoints of the paper's day."""
    net = plant()
    control_flows(net)
    control_volumes(net)
    return net


def start(model: Model, estimate: float = 0.8) -> dict[str, float]:
    """The equilibrium at the first setpoints, but with theta estimated at 80% of the truth.

    An estimate 20% too high also converges, but at low flow it first cancels the loop's damping,
    and the pump swings between its limits for an hour.
    """
    rest = steady_state(model)
    values = {name: rest[name] for name in model.states}
    for k in TANKS:
        values[f"control{k}.x_b"] = estimate * producer_constants(k)[1]
    return values
