"""The do-mpc and Opti examples, on towers whose functions solve algebraic equations inside."""

import numpy as np
import pytest
from circuits import wired

from heatloop.components import (
    FlowSource,
    HeatSource,
    Junction,
    OpenTank,
    Pipe,
    PressureSource,
    Pump,
    ThreeWayValve,
    Valve,
)
from heatloop.controllers import Steps
from heatloop.examples import opti, with_do_mpc
from heatloop.solvers import simulate

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore:The .* feature is not available"
)


def parallel():
    return [(Valve("large", kv=200), 2, 3), (Valve("small", kv=50), 2, 3)]


def bridge():
    ends = (2, "left"), (2, "right"), ("left", "right"), ("left", 3), ("right", 3)
    sizes = 200, 50, 80, 60, 250
    return [(Valve(f"valve{k}", kv=kv), *ends[k]) for k, kv in enumerate(sizes)]


def three_way():
    return [
        (Valve("branch", kv=100), 2, "branch"),
        (ThreeWayValve("mixer", kv=300, opening=0.6), "branch", 2, 3),
        (Valve("drain_cock", kv=5), "branch", "dead end"),
    ]


def heated():
    return [(HeatSource("boiler", T_supply=60), 2, "warm"), (Valve("valve", kv=250), "warm", 3)]


def tower(middle):
    """The examples' tower, with more parts after the pump, and a junction at every node."""
    edges = [
        (PressureSource("well", p=0), 1),
        (Pump("pump", lift=2.4e5), 1, 2),
        *middle(),
        (Pipe("pipe", length=800, diameter=0.15, rise=20, cells=1), 3, 4),
        (OpenTank("tank", area=100, level=3, height=6), 4),
        (FlowSource("town", q=Steps({0: 0.005, 7 * opti.HOUR: 0.015})), 4, 5),
        (PressureSource("drain", p=0), 5),
        *((Junction(f"node{k}"), k) for k in range(1, 6)),
    ]
    return wired(*edges, p=None, thermal=middle is heated).assemble(["pump.lift"]).reduce()


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.exhaustive) for value in values]


@pytest.mark.parametrize("middle", [parallel, *slow(heated, bridge, three_way)])
def test_do_mpc_brings_the_tower_to_its_level(middle):
    pytest.importorskip("do_mpc")
    ode = tower(middle)
    mpc, plant = with_do_mpc.controller(ode), ode.discretize(with_do_mpc.PERIOD)
    x = ode.x.default
    for k in range(10):
        x = plant(x, mpc.make_step(x), [], k * with_do_mpc.PERIOD).full()
        assert mpc.solver_stats["success"]
    assert ode.x.unpack(x)["tank.level"] == pytest.approx(with_do_mpc.TARGET, abs=0.01)


@pytest.mark.parametrize("middle", [parallel, *slow(heated, bridge, three_way)])
def test_optis_plan_holds_in_a_run(middle):
    ode, times = tower(middle), 2 * opti.HOUR * np.arange(13)
    plan = opti.plan(ode)
    lift = Steps(dict(zip(times, plan["pump.lift"], strict=False)))
    run = simulate(ode, t_eval=times, inputs={"pump.lift": lift})
    assert run["tank.level"] == pytest.approx(plan["tank.level"], rel=1e-3)
    assert run["tank.level"][-1] == pytest.approx(3, rel=1e-3)
