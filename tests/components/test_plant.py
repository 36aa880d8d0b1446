"""Pumps, valves and vessels against their closed forms."""

import math

import numpy as np
import pytest
from circuits import ring, wired
from scipy.optimize import brentq

from heatloop.components import (
    CentrifugalPump,
    CheckValve,
    ExpansionVessel,
    FlowSource,
    LumpedPipe,
    MinorLoss,
    OpenTank,
    Pipe,
    PressureRegulator,
    PressureSource,
    Producer,
    Pump,
    StorageTank,
    ThreeWayValve,
    Valve,
    ValveConsumer,
)
from heatloop.controllers import Ramp, Steps
from heatloop.solvers import simulate, steady_state

PARABOLA = [(0, 3e5), (0.01, 2.5e5), (0.02, 1e5)]


def forced(part, q):
    """The steady state of a part with the flow `q` through it."""
    return steady_state(ring(FlowSource("flow", q=q), part, p=5e6).assemble())


@pytest.mark.parametrize("speed", [1, 0.6])
@pytest.mark.parametrize("curve", [PARABOLA, PARABOLA[1:], [(0.015**0.5 / 10, 2.25e5)]])
def test_a_pump_meets_its_system_curve(form, curve, speed):
    pump = CentrifugalPump("pump", curve=curve, speed=speed, efficiency=0.8)
    state = steady_state(form(ring(pump, LumpedPipe("pipe", inertance=1e6, theta=2.5e9))))
    q = speed * math.sqrt(3e5 / (5e8 + 2.5e9))
    assert state["pump.q"] == pytest.approx(q, rel=1e-5)
    assert state["pump.power"] == pytest.approx(2.5e9 * q**3 / 0.8, rel=1e-4)


def test_a_pump_passes_through_its_points_and_falls_all_the_way():
    curve = [(0, 3e5), (0.004, 2.99e5), (0.01, 2.9e5), (0.015, 2.2e5), (0.02, 0.6e5)]
    flow = FlowSource("flow", q=Ramp(-0.01, 0.03, duration=400))
    for speed in 0, 0.5, 1:
        pump = CentrifugalPump("pump", curve=curve, speed=speed)
        run = simulate(ring(flow, pump, p=5e6).assemble(), t_eval=range(401))
        assert (np.diff(run["pump.lift"]) < 0).all()
    flows, lifts = zip(*curve, strict=True)
    assert np.interp(flows, run["pump.q"], run["pump.lift"]) == pytest.approx(lifts, rel=1e-5)


@pytest.mark.parametrize(
    ("settings", "share"),
    [
        ({}, 1),
        ({"opening": 0.3}, 0.3),
        ({"opening": 0.5, "characteristic": "equal_percentage", "rangeability": 25}, 0.2),
    ],
)
def test_a_valve_passes_its_kv_at_one_bar(settings, share):
    valve = Valve("valve", kv=36, **settings)
    assert forced(valve, -0.01 * share)["valve.dp"] == pytest.approx(-1e5, rel=1e-5)


def test_a_shut_valve_leaks_as_told(form):
    state = steady_state(
        form(ring(Pump("pump", lift=1e5), Valve("v", kv=36, opening=0, leakage=1e-3)))
    )
    assert state["v.q"] == pytest.approx(1e-5, rel=0.12)


def test_an_actuator_lags(form):
    valve = Valve("valve", kv=36, opening=Steps({0: 0.2, 1: 1}), lag=4)
    run = simulate(form(ring(Pump("pump", lift=1e5), valve)), 20)
    exact = 1 - 0.8 * np.exp(-np.maximum(run.t - 1, 0) / 4)
    assert run["valve.q"] == pytest.approx(0.01 * exact, rel=1e-4)


def test_a_check_valve_opens_one_way_only(form):
    lift = Steps({0: -1e5, 10: 1e5, 30: -1e5})
    parts = LumpedPipe("pipe", inertance=1e7, theta=0), CheckValve("valve", theta=1e9)
    run = simulate(form(ring(Pump("pump", lift=lift), *parts)), t_eval=[9, 11, 30.5, 40])
    assert run["valve.q"][1:3] == pytest.approx(
        0.01 * np.array([np.tanh(1), np.tan(np.pi / 4 - 0.5)]), rel=1e-3
    )
    assert run["valve.q"][[0, 3]] == pytest.approx(-1e-6, rel=0.01)
    assert run["valve.dp"][[0, 3]] == pytest.approx(-1e5, rel=1e-4)


def test_a_three_way_valve_shares_the_flow_by_its_opening(form):
    net = wired(
        (ThreeWayValve("valve", kv=36, opening=0.7), 1, 1, 0), (FlowSource("f", q=0.01), 0, 1)
    )
    state = steady_state(form(net))
    assert (state["valve.a.q"], state["valve.b.q"]) == pytest.approx((0.007, 0.003))
    assert state["f.dp"] == pytest.approx(-1e5)


def test_a_regulator_holds_its_branch_until_the_pressure_falls_short(form):
    net = wired(
        (Pump("pump", lift=Steps({0: 2e5, 200: 4e5, 400: 4e4})), 0, 1),
        (PressureRegulator("regulator", theta=1e8, setpoint=5e4), 1, 2, 0),
        (LumpedPipe("branch", inertance=1e6, theta=3e8), 2, 0),
    )
    run = simulate(form(net), t_eval=[199, 399, 900])
    assert run["branch.dp"] == pytest.approx([5e4, 5e4, 3e4], rel=1e-4)


def test_minor_losses_are_velocity_heads():
    q = 2 * math.pi / 4 * 0.1**2
    assert forced(MinorLoss("bend", zeta=1.5, diameter=0.1), q)["bend.dp"] == pytest.approx(3000)
    pipe = Pipe("pipe", length=10, diameter=0.1, friction_factor=0.02, minor_loss=1.5)
    assert forced(pipe, q)["pipe.dp"] == pytest.approx(7000)


def test_a_rise_is_hydrostatic_and_drives_nothing_round_a_loop(form):
    up, down = (Pipe(n, length=50, diameter=0.1, rise=h) for n, h in (("up", 20), ("down", -20)))
    run = simulate(form(ring(up, down)), 10)
    assert run["up.dp"] == pytest.approx(1000 * 9.80665 * 20)
    assert np.abs(run["up.q"]).max() < 1e-12


def test_an_open_tank_drains_by_torricelli(form):
    net = wired((OpenTank("tank", area=2, level=4), 1), (Valve("hole", theta=1e8), 1, 0), p=0)
    run = simulate(form(net), 600)
    exact = (2 - math.sqrt(9806.65 / 1e8) * run.t / 4) ** 2
    assert run["tank.level"] == pytest.approx(exact, abs=1e-4)


def test_an_expansion_vessel_follows_boyle(form):
    vessel = ExpansionVessel("gas", volume=2, precharge=1e5)
    state = steady_state(form(wired((vessel, 1), (Pipe("pipe", length=9, diameter=0.05), 0, 1))))
    assert (2 - state["gas.V"]) * 401_325 == pytest.approx(2 * 201_325)


def test_two_vessels_on_one_node_share_their_water(form):
    net = wired(
        (FlowSource("fill", q=1e-3), 0, 1),
        (ExpansionVessel("one", volume=2, precharge=1e5), 1),
        (ExpansionVessel("two", volume=3, precharge=1.5e5), 1),
    )
    run = simulate(form(net), 500, rtol=1e-8)
    p = brentq(lambda p: 5 - (2 * 201_325 + 3 * 251_325) / p - 5 / 3 - 0.5, 1e5, 1e7)
    assert run["one.a.p"][-1] == pytest.approx(p - 101_325, rel=1e-5)


def test_a_producer_without_a_tank_feeds_a_valve_consumer_and_a_standalone_tank(form):
    size = {"length": 20, "diameter": 0.1, "friction_factor": 0}
    net = wired(
        (Producer("plant", lift=2e5, theta=1e9 / 9, **size), 0, 1),
        (ValveConsumer("house", theta=1e9 / 16, opening=0.5, **size), 1, 0),
        (Valve("charge", theta=1e9), 1, 2),
        (StorageTank("tank", volume=100, V_hot=10), 2, 0),
    )
    run = simulate(form(net), t_eval=[100, 1100])
    assert run["house.q"] == pytest.approx(0.02, rel=1e-5)
    assert np.diff(run["tank.V_hot"]) == pytest.approx(10, rel=1e-5)


def test_a_pressure_source_may_follow_a_signal_into_a_store(form):
    source = PressureSource("source", p=Ramp(1e4, 2e4, duration=100))
    run = simulate(form(wired((source, 0), (OpenTank("tank", area=3), 0), p=None)), 90)
    assert run["tank.a.q"] == pytest.approx(3 * 100 / 9806.65)
