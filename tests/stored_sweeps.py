"""The sweeps whose folders of format version 1 are kept in `released/sweeps_version_1`.

heatloop 0.1 wrote them from this very code, which is part of their digests. Do not change it.
"""

from circuits import ring

from heatloop.components import (
    FlowSource,
    Parameter,
    Pipe,
    Producer,
    Pump,
    StorageTank,
    TwoPort,
    Valve,
    der,
)
from heatloop.controllers import MPC, Sampled, Sine
from heatloop.solvers import steady_state, sweep

TIMES = [0, 5, 10]


class Filter(TwoPort):
    resistance = Parameter("Pa s/m3", default=lambda part: 1e7, positive=True)

    def equations(self):
        return [self.dp == 1e6 * der(self.q) + self.resistance * self.q]


class FouledPipe(Pipe):
    fouling = Parameter(default=0.1)


def heated(out, change=1.0):
    """Built-in parts with heat. The second case has more cells than the model."""
    net = ring(
        Producer("plant", lift=Sine(1e5, 1e4, 20), length=2, diameter=0.05, kv=10, T_supply=80),
        Pipe("pipe", length=4, diameter=0.05 * change),
        StorageTank("tank", volume=1),
        thermal=True,
    )
    cases = [{"pipe.heat_loss": 5}, {"pipe.length": 9}, {"plant.T_supply": 60}]
    return sweep(net.assemble().reduce(), cases, t_eval=TIMES, keep="pipe.T", out=out, workers=0)


def steady(out, change=1.0):
    """Steady states of a DAE, from an earlier result."""
    model = ring(FlowSource("source", q=1e-3 * change), Valve("valve", kv=10)).assemble()
    cases, start = {"a": {"valve.kv": 5}, "b": {"valve.opening": 0.2}}, steady_state(model)
    return sweep(model, cases, steady=True, start=start, out=out, workers=0)


def own_code(out, change=1.0):
    """A user's component and a user's function."""
    net = ring(Pump("pump"), Filter("filter"))
    block = net.add(Sampled("block", lambda t: change * 1e4 * (1 + t), 5, inputs=()))
    net.connect(block.y, net["pump"].lift)
    cases = [{"filter.resistance": 2e7}, {}]
    return sweep(net.assemble().reduce(), cases, t_eval=TIMES, keep="*.q", out=out, workers=0)


def subclass(out, change=1.0):
    net = ring(Pump("pump", lift=1e5), FouledPipe("pipe", length=100 * change, diameter=0.05))
    cases = [{"pump.lift": lift} for lift in (1e4, 2e4, 3e4)]
    return sweep(net.assemble().reduce(), cases, t_eval=TIMES, keep="pipe.q", out=out, workers=0)


def predictive(out, change=1.0):
    net = ring(Pump("pump"), Pipe("pipe", length=100, diameter=0.05))
    mpc = MPC(
        "mpc",
        net.assemble(inputs=["pump.lift"]),
        period=5,
        horizon=10,
        controls={"pump.lift": (0, 2e5)},
        cost=lambda v: (1e3 * v["pipe.q"] - 2 * change) ** 2,
    )
    net.connect(net.add(mpc).output("pump.lift"), net["pump"].lift)
    cases = [{"pipe.length": length} for length in (90, 110, 120)]
    return sweep(net.assemble(), cases, t_eval=TIMES, keep="pipe.q", out=out, workers=0)


class Orifice(TwoPort):
    area = Parameter("m2")
    resistance = Parameter("Pa s/m3", default=lambda part: 1e4 / part.area)

    def equations(self):
        return [self.dp == self.resistance * self.q]


def derived(out, change=1.0):
    """A default that follows from a swept parameter. Only the middle case shows the valve."""
    net = ring(
        Pump("pump", lift=1e5), Orifice("orifice", area=1e-3), Valve("valve", kv=30 * change)
    )
    cases = [{"valve.kv": 10}, {"orifice.area": 2e-3}, {"valve.kv": 20}]
    return sweep(net.assemble(), cases, steady=True, keep="valve.q", out=out, workers=0)
