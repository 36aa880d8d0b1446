"""Networks that trouble other tools. Each runs, and settles where `steady_state` says."""

import math
import random

import numpy as np
import pytest
from circuits import ring, wired
from hypothesis import HealthCheck, given, settings, strategies
from random_networks import Generator, check

from heatloop.components import (
    CentrifugalPump,
    CheckValve,
    FlowSource,
    LumpedPipe,
    ModelWarning,
    Pipe,
    PressureSource,
    Pump,
    StorageTank,
    Valve,
)
from heatloop.controllers import PI, Ramp, Steps, Sum
from heatloop.solvers import simulate, steady_state

CURVE = [(0, 3e5), (0.01, 2.5e5), (0.02, 1e5)]


def pipe(name, length=100, diameter=0.1):
    return Pipe(name, length=length, diameter=diameter)


def lump(name, theta=1e9):
    return LumpedPipe(name, inertance=1e7, theta=theta)


def settles(model, expected, t_end=400, rel=1e-4, abs=1e-8):
    for state in simulate(model, t_end).final, steady_state(model, t=t_end):
        assert {name: state[name] for name in expected} == pytest.approx(expected, rel, abs)


def test_nothing_moves_without_a_cause(form):
    net = wired(
        (Pump("pump", lift=0), 0, 1),
        (pipe("a"), 1, 2),
        (Valve("b", kv=9), 2, 0),
        (Valve("c", kv=5), 2, 0),
    )
    settles(form(net), {"a.q": 0, "b.q": 0, "b.a.p": 3e5})


def test_demand_falls_to_zero(form):
    net = wired(
        (FlowSource("demand", q=Ramp(0.01, 0, duration=50)), 0, 1),
        (pipe("a", diameter=0.02, length=1), 1, 2),
        (Valve("b", kv=90), 2, 0),
        (Valve("c", kv=50), 2, 0),
        (pipe("d", diameter=0.02), 2, 0),
    )
    settles(form(net), {"b.q": 0, "d.q": 0, "a.a.p": 3e5}, t_end=3000)


def test_the_flow_reverses(form):
    pump = Pump("pump", lift=Ramp(2e5, -2e5, duration=100))
    net = wired(
        (pump, 0, 1),
        (lump("a"), 1, 2),
        (Valve("b", theta=4e9), 2, 0),
        (Valve("c", theta=4e9), 2, 0),
    )
    settles(form(net), {"a.q": -0.01, "b.q": -0.005})


def test_dead_ends_and_a_connection_of_no_length(form):
    net = wired(
        (Pump("pump", lift=1e5), 0, 1),
        (pipe("link", length=0), 1, 2),
        (lump("main"), 2, 0),
        (pipe("stub"), 2, 3),
        (Valve("tap", kv=1), 3, 4),
    )
    settles(form(net), {"link.q": 0.01, "link.dp": 0, "stub.q": 0, "tap.b.p": 4e5})


def test_a_bridge_of_valves_alone_has_no_states(form):
    arms = (1, 2, 1e9), (2, 0, 1e9), (1, 3, 4e9), (3, 0, 4e9), (2, 3, 1e9)
    valves = [(Valve(f"v{a}{b}", theta=theta), a, b) for a, b, theta in arms]
    model = form(wired((Pump("pump", lift=Ramp(0, 2e5, duration=100)), 0, 1), *valves))
    assert model.states == []
    settles(model, {"pump.q": 0.015, "v23.q": 0})


@pytest.mark.parametrize("check_valves", [True, False])
def test_one_of_two_parallel_pumps_stops(form, check_valves):
    edges = [(lump("load", 2.5e9), 1, 0)]
    for name, speed in ("on", 1), ("off", Steps({0: 1, 50: 0})):
        edges.append(
            (CentrifugalPump(name, curve=CURVE, speed=speed), 0, name if check_valves else 1)
        )
        if check_valves:
            edges.append((CheckValve(f"{name}_valve", theta=1e8), name, 1))
    if check_valves:
        q = math.sqrt(3e5 / 3.1e9)
        leak = 1e-4 * math.sqrt(1e5 / 1e8) * 2.5e9 * q**2 / 1e5
        settles(form(wired(*edges)), {"load.q": q, "off.q": -leak}, rel=1e-3)
    else:  # the stopped pump is a resistance of 5e8 beside the load
        both = 1 / (2.5e9**-0.5 + 5e8**-0.5) ** 2
        settles(form(wired(*edges)), {"on.q": math.sqrt(3e5 / (5e8 + both))}, rel=1e-3)


def test_a_pump_against_shut_valves_gives_its_shutoff_lift(form):
    valves = Valve("one", kv=40, opening=0), Valve("two", kv=40, opening=0)
    net = ring(CentrifugalPump("pump", curve=CURVE), valves[0], pipe("pipe"), valves[1])
    settles(form(net), {"pump.lift": 3e5, "one.dp": 1.5e5})


@pytest.mark.filterwarnings("ignore:.*vapour pressure")
@pytest.mark.parametrize("opening", [Steps({0: 1, 100: 0}), Ramp(1, 0, duration=30, start=100)])
def test_valves_cut_off_a_district(form, opening):
    net = wired(
        (Pump("pump", lift=1e5), 0, 1),
        (lump("town"), 1, 0),
        (Valve("in", kv=40, opening=opening), 1, 2),
        (pipe("north"), 2, 3),
        (pipe("south", 300), 2, 3),
        (Valve("out", kv=40, opening=opening), 3, 0),
    )
    settles(form(net), {"town.q": 0.01, "north.a.p": 3.5e5, "in.q": 0}, abs=1e-6)


def test_several_sources_and_separate_circuits_and_no_reference(form):
    net = wired(
        (PressureSource("high", p=5e5), 1),
        (lump("a"), 1, 2),
        (lump("b"), 2, 0),
        (Pump("pump", lift=4e5), 5, 6),
        (lump("c"), 6, 5),
    )
    with pytest.warns(ModelWarning, match="pump.a"):
        settles(form(net), {"a.q": 0.01, "a.b.p": 4e5, "c.q": 0.02})


@pytest.mark.parametrize("limits", [{}, {"u_min": 0, "u_max": 5e5}])
@pytest.mark.parametrize("kp", [0.5, 20])
def test_a_pump_holds_the_worst_consumers_pressure(form, kp, limits):
    net = wired(
        (Pump("pump"), 0, 1),
        (lump("out"), 1, 2),
        (Valve("near", theta=2e9), 2, 4),
        (lump("on"), 2, 3),
        (lump("far"), 3, 4),
        (lump("back"), 4, 0),
    )
    dp, pi = (
        net.add(Sum("dp", k2=-1)),
        net.add(PI("pi", kp=kp, ki=kp / 2, setpoint=2.5e4, **limits)),
    )
    net.connect(net["far"].a.p, dp.u1)
    net.connect(net["far"].b.p, dp.u2)
    net.connect(dp.y, pi.measured)
    net.connect(pi.u, net["pump"].lift)
    settles(form(net), {"far.dp": 2.5e4, "pump.lift": 2.5e5})


def test_pipes_of_extreme_sizes_in_one_network(form):
    net = wired(
        (Pump("pump", lift=100), 0, 1),
        (pipe("main", 2e4, 1.2), 1, 2),
        (pipe("spool", 0.1, 1.2), 2, 0),
        (pipe("stub", 0.1, 0.01), 1, 3),
        (pipe("hose", 2e4, 0.01), 3, 0),
    )
    poiseuille = 100 * math.pi * 0.01**4 / (128 * 1e-3 * 20000.1)
    settles(form(net), {"hose.q": poiseuille, "main.dp": 100}, t_end=1e5, abs=0)


def test_a_filling_tank_is_held_in_a_steady_state_with_a_warning(form):
    net = ring(Pump("pump", lift=1e5), lump("pipe"), StorageTank("tank", volume=10, V_hot=3))
    with pytest.warns(ModelWarning, match="'tank.V_hot' cannot come to rest"):
        state = steady_state(form(net))
    assert (state["pipe.q"], state["tank.V_hot"]) == pytest.approx((0.01, 3))


@settings(
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(strategies.integers(0, 2**32))
def test_random_networks_solve_conserve_and_agree(seed):
    check(Generator(random.Random(seed)).net)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_a_check_valve_reopens_however_long_it_was_shut(form, rtol):
    lift = Ramp(-1e5, 1e5, duration=2e4)
    run = simulate(
        form(ring(Pump("pump", lift=lift), lump("pipe"), CheckValve("valve", theta=1e9))),
        2e4,
        rtol=rtol,
    )
    quasi_steady = np.sqrt(np.maximum(lift(run.t), 0) / 2e9)
    assert run["pipe.q"] == pytest.approx(quasi_steady, abs=7e-5)


@pytest.mark.parametrize(
    "seed",
    [543, 826, 909, 1354],
    ids=[
        "a state at rest",
        "a wide link between vessels",
        "a leak beside a varying flow",
        "a vessel near its pole",
    ],
)
def test_rare_kinds_of_random_network(seed):
    check(Generator(random.Random(seed)).net)
