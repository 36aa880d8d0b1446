"""A year of a pump that fills a tank under level control, against the same year without events."""

import numpy as np
from timing import race, show, timed

from heatloop.components import CentrifugalPump, CheckValve, Offtake, OpenTank, Pipe, PressureSource
from heatloop.controllers import Hysteresis, Sine
from heatloop.network import Network
from heatloop.solvers import simulate

DAY = 86400.0

LEVELS, NEVER_REACHED = {"low": 1, "high": 4}, {"low": 10, "high": 100}
"""In m: where the pump starts and where it stops."""


def water_tower(levels):
    net = Network()
    pump = net.add(CentrifugalPump("pump", curve=[(0.015, 2.8e5)]))
    check = net.add(CheckValve("check", kv=100))
    pipe = net.add(Pipe("pipe", length=800, diameter=0.15, rise=25))
    tank = net.add(OpenTank("tank", area=20, level=2))
    net.connect(net.add(PressureSource("well", p=5e4)).a, pump.a)
    net.connect(pump.b, check.a)
    net.connect(check.b, pipe.a)
    net.connect(pipe.b, tank.a, net.add(Offtake("town", q=Sine(0.009, 0.003, DAY))).a)
    if levels:
        switch = net.add(Hysteresis("switch", **levels, y_low=1, y_high=0))
        net.connect(tank.level, switch.u)
        net.connect(switch.y, pump.speed)
    return net


def year(levels, **options):
    model = water_tower(levels).assemble().reduce(inertia="step" not in options)
    return simulate(model, t_eval=np.arange(0, 365 * DAY + 1, 3600), progress=False, **options)


def measure():
    (plain, _), (watched, _) = race(3, lambda: year(None), lambda: year(NEVER_REACHED))
    yield "A year of a pump that always runs", f"{plain:.1f} s"
    yield "  with a switch that never acts", f"{watched:.1f} s, {watched / plain:.2f} times"
    for title, options in ("IDAS", {}), ("steps of 1800 s, without inertia", {"step": 1800}):
        seconds, run = timed(lambda options=options: year(LEVELS, **options))
        each = f"{1e3 * seconds / len(run.events):.1f} ms for each"
        yield (
            f"  under level control, {title}",
            f"{seconds:.1f} s; {len(run.events)} events, {each}",
        )


if __name__ == "__main__":
    show(measure())
