"""Every part at zero, tiny, reversed and returning flow, at its limits, and on a cold network."""

import math

import numpy as np
import pytest
from circuits import wired
from scipy.optimize import brentq

from heatloop import components as parts
from heatloop.controllers import Gain, Steps, Table
from heatloop.solvers import simulate, steady_state

# These networks are meant to be at their limits. `solvers/test_plausibility.py` tests the warnings.
pytestmark = pytest.mark.filterwarnings("ignore::heatloop.components.ModelWarning")

RHO_C = 4e6
FLOWS = [1e-3, 0.0, 1e-7, -1e-3, -1e-7, 0.0, 2e-3]
"""In m3/s: usual, none, tiny, reversed, tiny and reversed, none, and returning."""
STAGE = 2e4
"""How long each flow lasts in a run, in s."""
NETWORKS = [
    pytest.param(80.0, 30.0, id="hot"),
    pytest.param(8.0, 4.0, id="cold", marks=pytest.mark.exhaustive),
]
PIPE = {"length": 2, "diameter": 0.05}
AREA = math.pi / 4 * 0.05**2


@pytest.fixture(params=[pytest.param("dae", marks=pytest.mark.exhaustive), "ode"])
def form(request):
    """As the common fixture, but the slower form is left to the exhaustive tests."""

    def model(net, **symbolic):
        dae = net.assemble(**symbolic)
        return dae if request.param == "dae" else dae.reduce()

    return model


def stages(values):
    """A signal that takes the values in turn, and the times just before each one ends."""
    times = STAGE * np.arange(len(values))
    return Steps(dict(zip(times, values, strict=True))), times + STAGE - 1


def at_rest_and_in_a_run(model, name, values):
    """For each value of an input: that value, and the variables in a steady state and in a run."""
    signal, times = stages(values)
    run = dict(simulate(model, t_eval=times, inputs={name: signal}))
    for value in dict.fromkeys(values):
        yield value, steady_state(model, inputs={name: value})
    for k, value in enumerate(values):
        yield value, {variable: series[k] for variable, series in run.items()}


def side_by_side(table, T_a, T_b):
    """Each part of the table with a flow source of its own, all of which follow 'flow.u'."""
    ends = parts.PressureSource("in", p=9e5, T=T_a), parts.PressureSource("out", p=9e5, T=T_b)
    edges = [(ends[0], "in"), (ends[1], "out")]
    for name, (kind, values, _) in table.items():
        edges += [
            (parts.FlowSource(f"to {name}"), "in", name),
            (kind(name, **values), name, "out"),
        ]
    net = wired(*edges, p=None, thermal=True)
    flow = net.add(Gain("flow", k=1, u=0))
    for name in table:
        net.connect(flow.y, net[f"to {name}"].q)
    return net


def quadratic(theta):
    return lambda q: theta * abs(q) * q


PRESSURE_DROPS = {
    "lumped": (parts.LumpedPipe, {"inertance": 1e5, "theta": 1e9}, quadratic(1e9)),
    "pipe": (parts.Pipe, {**PIPE, "friction_factor": 0.02}, quadratic(400 / AREA**2)),
    "no length": (parts.Pipe, {**PIPE, "length": 0, "minor_loss": 2}, quadratic(1e3 / AREA**2)),
    "bend": (parts.MinorLoss, {"zeta": 2, "diameter": 0.05}, quadratic(1e3 / AREA**2)),
    "valve": (parts.Valve, {"kv": 36, "opening": 0.5, "lag": 5}, quadratic(4e9)),
    "pump": (parts.Pump, {"lift": 1e4}, lambda q: -1e4),
    "stopped": (parts.CentrifugalPump, {"curve": [(0.01, 3e5)], "speed": 0}, quadratic(1e9)),
    "running": (parts.CentrifugalPump, {"curve": [(0.01, 3e5)]}, lambda q: 1e9 * abs(q) * q - 4e5),
    "layers": (parts.StratifiedTank, {"volume": 1, "layers": 2}, None),
}


def test_pressure_drops(form):
    model = form(side_by_side(PRESSURE_DROPS, 80, 30), inputs=["flow.u"])
    for q, found in at_rest_and_in_a_run(model, "flow.u", FLOWS):
        for name, (_, _, law) in PRESSURE_DROPS.items():
            drop = -found[f"to {name}.dp"]
            assert drop == pytest.approx(law(q) if law else 0, rel=1e-4, abs=0.01), (name, q)


def up_to(power, change):
    """The heat flow of a part that only acts from a to b, within a power and a change in K."""
    return lambda q, T: min(power, RHO_C * max(q, 0) * max(change(T), 0))


def either_way(power):
    return lambda q, T: math.copysign(min(abs(power), RHO_C * abs(q) * 200), power)


HEAT_FLOWS = {
    "boiler": (parts.HeatSource, {"T_supply": 90}, up_to(math.inf, lambda T: 90 - T)),
    "small": (parts.HeatSource, {"T_supply": 90, "capacity": 5e4}, up_to(5e4, lambda T: 90 - T)),
    "too warm": (parts.HeatSource, {"T_supply": 2}, lambda q, T: 0),
    "power": (parts.HeatSource, {"power": 3e5}, up_to(3e5, lambda T: 130 - T)),
    "capped": (parts.HeatSource, {"power": 3e5, "capacity": 1e4}, up_to(1e4, lambda T: 130 - T)),
    "off": (parts.HeatSource, {"power": 0}, lambda q, T: 0),
    "sink": (parts.HeatSink, {"demand": 3e5}, up_to(3e5, lambda T: T - 20)),
    "heat pump": (parts.HeatSink, {"demand": 3e4, "T_min": 2}, up_to(3e4, lambda T: T - 2)),
    "no demand": (parts.HeatSink, {"demand": 0}, lambda q, T: 0),
    "ideal": (parts.HeaterCooler, {"T_supply": 50}, lambda q, T: RHO_C * max(q, 0) * (50 - T)),
    "heater": (parts.HeaterCooler, {"power": 1e4}, either_way(1e4)),
    "cooler": (parts.HeaterCooler, {"power": -1e4}, either_way(-1e4)),
}


@pytest.mark.parametrize(("T_a", "T_b"), NETWORKS)
def test_heat_flows_and_the_water_that_carries_them(form, T_a, T_b):
    model = form(side_by_side(HEAT_FLOWS, T_a, T_b), inputs=["flow.u"])
    for q, found in at_rest_and_in_a_run(model, "flow.u", FLOWS):
        for name, (kind, _, law) in HEAT_FLOWS.items():
            heat = law(q, T_a)
            assert found[f"{name}.heat"] == pytest.approx(heat, rel=1e-5, abs=0.01), (name, q)
            if q:
                gain = -heat if kind is parts.HeatSink else heat
                outlet = found[f"{name}.b.T_out" if q > 0 else f"{name}.a.T_out"]
                exact = (T_a if q > 0 else T_b) + gain / (RHO_C * abs(q))
                assert outlet == pytest.approx(exact, abs=1e-3), (name, q)


@pytest.mark.parametrize(("T_a", "T_b"), NETWORKS)
def test_water_that_is_held_tends_to_the_ambient_as_the_flow_stops(form, T_a, T_b):
    table = {
        "pipe": (parts.Pipe, {**PIPE, "heat_loss": 10, "wall_capacity": 500}, None),
        "tank": (parts.StratifiedTank, {"volume": 4e-3, "UA": 20, "layers": 1}, None),
    }
    model = form(side_by_side(table, T_a, T_b), inputs=["flow.u"])
    for q, found in at_rest_and_in_a_run(model, "flow.u", FLOWS):
        kept = math.exp(-20 / (RHO_C * abs(q))) if q else 0
        exact = 10 + ((T_a if q > 0 else T_b) - 10) * kept
        assert (found["pipe.T[0]"], found["tank.T[0]"]) == pytest.approx((exact, exact), abs=0.01)


@pytest.mark.parametrize(("T_a", "T_b"), NETWORKS)
def test_an_exchanger_with_one_side_at_any_flow(form, T_a, T_b):
    net = wired(
        (parts.PressureSource("first", p=3e5, T=T_a), 1),
        (parts.FlowSource("one", q=0), 1, 2),
        (parts.HeatExchanger("exchanger", UA=8e3), 2, 5, 3, 6),
        (parts.PressureSource("first end", p=3e5, T=T_a), 5),
        (parts.PressureSource("second end", p=3e5, T=T_b), 6),
        (parts.FlowSource("two", q=1e-3), 4, 3),
        (parts.PressureSource("second", p=3e5, T=T_b), 4),
        p=None,
        thermal=True,
    )
    for q, found in at_rest_and_in_a_run(form(net, inputs=["one.q"]), "one.q", FLOWS):
        small, large = sorted([RHO_C * abs(q), RHO_C * 1e-3])
        ntu, ratio = 8e3 / max(small, 1e-9), small / large
        if q < 0:
            effectiveness = (1 - math.exp(-ntu * (1 + ratio))) / (1 + ratio)
        elif ratio == 1:
            effectiveness = ntu / (1 + ntu)
        else:
            decay = math.exp(-ntu * (1 - ratio))
            effectiveness = (1 - decay) / (1 - ratio * decay)
        exact = effectiveness * small * (T_a - T_b)
        assert found["exchanger.heat"] == pytest.approx(exact, rel=1e-5, abs=0.01), q


def test_valves_that_are_shut_or_one_way_under_any_pressure(form):
    net = wired(
        (parts.Pump("pump", lift=0), 0, 1),
        (parts.Valve("shut", kv=36, opening=0), 1, 0),
        (parts.Valve("equal", kv=36, opening=0, characteristic="equal_percentage"), 1, 0),
        (parts.CheckValve("check", kv=36), 1, 0),
        (parts.ThreeWayValve("a only", kv=36, opening=1), 1, 1, 0),
        (parts.ThreeWayValve("b only", kv=36, opening=0), 1, 1, 0),
    )
    lifts = [1e5, 0, 10, -1e5, 0, 4e5]
    for lift, found in at_rest_and_in_a_run(form(net, inputs=["pump.lift"]), "pump.lift", lifts):
        fully_open = math.copysign(0.01 * math.sqrt(abs(lift) / 1e5), lift)
        for name in "a only.a.q", "b only.b.q", *["check.q"] * (lift >= 0):
            assert found[name] == pytest.approx(fully_open, rel=1e-5, abs=1e-10), (name, lift)
        for name in "shut.q", "equal.q", "a only.b.q", "b only.a.q", *["check.q"] * (lift < 0):
            assert abs(found[name]) <= 1.01e-4 * abs(fully_open) + 1e-12, (name, lift)


@pytest.mark.parametrize(
    ("kind", "values", "content", "limit", "q"),
    [
        (parts.StorageTank, {"volume": 2, "V_hot": 0}, "V_hot", 0, 1e-3),
        (parts.StorageTank, {"volume": 2, "V_hot": 2}, "V_hot", 2, -1e-3),
        (parts.OpenTank, {"area": 1, "level": 0}, "level", 0, 1e-3),
        (parts.OpenTank, {"area": 1, "level": 2, "height": 2}, "level", 2, -1e-3),
        (parts.ExpansionVessel, {"volume": 2, "precharge": 1e5, "V": 0}, "V", 0, 1e-3),
    ],
)
def test_a_tank_rests_on_its_limit_leaves_it_and_stops_on_return(
    form, kind, values, content, limit, q
):
    flow = parts.FlowSource("flow", q=Steps({0: 0, 100: q, 600: -q}))
    source, tank = parts.PressureSource("hot", p=3e5, T=80), kind("tank", **values)
    model = form(wired((source, 1), (flow, 1, 2), (tank, 2, 0), thermal=True))
    assert steady_state(model)[f"tank.{content}"] == pytest.approx(limit, abs=1e-9)
    with pytest.raises(parts.SolverError, match="'tank' ran") as stop:
        simulate(model, t_eval=[99, 600, 2000])
    run = stop.value.result
    assert run[f"tank.{content}"][:2] == pytest.approx([limit, limit + 500 * q], abs=1e-6)
    assert stop.value.time == pytest.approx(1100, abs=0.1)
    if q > 0:
        assert run["tank.T_hot" if kind is parts.StorageTank else "tank.T"][1] > 79.9


def consumer_law(demand, T, *, T_drop=None, T_return=None, flow=None, T_min=20, q_min=0, q_max=1):
    """The flow and the heat of a consumer whose supply is at T, and warmer than any T_return."""
    if flow is None:
        flow = demand / (RHO_C * (T_drop or T - T_return))
    q = min(max(flow, q_min), q_max)
    return q, min(demand, RHO_C * q * max(T - (T_min if T_return is None else T_return), 0))


@pytest.mark.parametrize(("T", "T_return"), [(80, 40), (14, 10)], ids=["hot", "cold"])
def test_consumers_from_no_demand_to_beyond_their_limits(form, T, T_return):
    controls = {"T_drop": 4}, {"T_drop": 4, "T_min": 2}, {"T_return": T_return}, {"flow": 5e-4}
    limits = {}, {"q_min": 1e-4, "q_max": 1e-3}
    settings = [control | limit for control in controls for limit in limits]
    houses = [parts.HeatConsumer(f"house{k}", **values) for k, values in enumerate(settings)]
    source = parts.PressureSource("supply", p=5e5, T=T)
    net = wired((source, 1), *((house, 1, 0) for house in houses), thermal=True)
    wanted = net.add(Gain("demand", k=1, u=0))
    for house in houses:
        net.connect(wanted.y, house.demand)
    demands = [1e5, 0, 1, -1e3, 1e6]  # a wire can give a negative one, which counts as none
    for demand, found in at_rest_and_in_a_run(form(net, inputs=["demand.u"]), "demand.u", demands):
        for house, values in zip(houses, settings, strict=True):
            q, heat = consumer_law(max(demand, 0), T, **values)
            assert found[f"{house.name}.q"] == pytest.approx(q, rel=1e-4, abs=1e-10), values
            assert found[f"{house.name}.heat"] == pytest.approx(heat, rel=1e-4, abs=0.01), values
            assert found[f"{house.name}.shortfall"] >= -0.01
            if "T_return" in values:
                assert found[f"{house.name}.T_b"] > T_return - 0.005


def test_the_limits_of_a_consumers_flow_must_be_in_order():
    with pytest.raises(parts.ModelError, match="'house.q_min' is 0.002 m3/s, which is above"):
        parts.HeatConsumer("house", demand=1, T_drop=30, q_min=2e-3, q_max=1e-3)


def street(demand, length, houses=1, T_supply=80, T_start=70, **values):
    """Consumers with a return of 50 degC, one after each `length` of supply pipe."""
    edges = [(parts.PressureSource("plant", p=9e5, T=T_supply), "after -1")]
    for k in range(houses):
        size = {"length": length, "diameter": 0.05, "cells": 8}
        pipe = parts.Pipe(f"pipe{k}", heat_loss=0.3, T_start=T_start, **size)
        house = parts.HeatConsumer(f"house{k}", demand=demand, T_return=50, **values)
        edges += [(pipe, f"after {k - 1}", f"after {k}"), (house, f"after {k}", 0)]
    return wired(*edges, thermal=True)


@pytest.mark.parametrize(
    ("demand", "length", "values"),
    [
        (1e3, 800, {}),
        pytest.param(100, 5e3, {}, marks=pytest.mark.exhaustive),
        pytest.param(30, 2e3, {"T_start": 10}, marks=pytest.mark.exhaustive),
        pytest.param(2e4, 2e4, {"q_max": 1e-2}, marks=pytest.mark.exhaustive),
    ],
)
def test_a_small_load_draws_the_flow_that_keeps_its_pipe_warm(form, demand, length, values):
    def surplus(q):
        return RHO_C * q * (10 + 70 * math.exp(-0.3 * length / (RHO_C * q)) - 50) - demand

    model, q = form(street(demand, length, **values)), brentq(surplus, 1e-6, 1)
    for found in steady_state(model), simulate(model, 1e6).final:
        assert found["house0.q"] == pytest.approx(q, rel=1e-3)
        assert found["house0.heat"] == pytest.approx(demand, rel=1e-3)


@pytest.mark.exhaustive
def test_several_small_loads_are_all_met(form):
    state = steady_state(form(street(300, 400, houses=5)))
    assert [state[f"house{k}.heat"] for k in range(5)] == pytest.approx([300] * 5)


def test_a_cold_start_begins_with_the_flow_of_a_drop_of_5_k(form):
    run = simulate(form(street(1e3, 50, houses=4, T_start=10)), 2e4)
    flows = np.array([run[f"house{k}.q"] for k in range(4)])
    usual = 1e3 / (RHO_C * 5)
    assert flows[:, 0] == pytest.approx(usual, rel=0.01)
    assert flows.max() < 3 * usual
    assert run["house3.heat"][-1] == pytest.approx(1e3, rel=1e-3)  # the pipes are still settling


@pytest.mark.parametrize(
    ("demand", "values", "q"), [(1e5, {}, 5e-3), (1e3, {}, 1e-3), (1e3, {"q_max": 2e-4}, 2e-4)]
)
def test_a_supply_that_is_too_cold_draws_a_bounded_flow(demand, values, q):
    state = steady_state(street(demand, 10, T_supply=45, **values).assemble())
    assert (state["house0.q"], state["house0.heat"]) == pytest.approx((q, 0))


def reduced_supply(draw, *behind, **values):
    """A regulator between 6 bar and a draw."""
    return wired(
        (parts.PressureSource("works", p=6e5), 1),
        (parts.Pipe("main", length=100, diameter=0.2), 1, 2),
        (parts.PressureRegulator("valve", **values), 2, 3, 0),
        (parts.Pipe("street", length=50, diameter=0.2), 3, 4),
        (parts.Offtake("draw", q=draw), 4),
        *((part, 4) for part in behind),
        p=0,
    )


@pytest.mark.parametrize(
    ("kv", "lag", "setpoint", "q", "duration"),
    [
        (40, 5, 3e5, 2e-3, 60),
        (4, 30, 5e4, 2e-3, 300),
        (400, 1, 5e5, 2e-2, 5),
        (400, 5, 3e5, 1e-4, 1),
    ],
)
def test_a_regulator_that_was_shut_follows_a_returning_flow(form, kv, lag, setpoint, q, duration):
    draw = Table([0, 900, 900 + duration], [0, 0, q])
    model = form(reduced_supply(draw, kv=kv, lag=lag, setpoint=setpoint))
    run = simulate(model, t_eval=np.r_[900 + duration * np.geomspace(1e-3, 2, 200), 3000])
    assert run["valve.held"].min() > 0.6 * setpoint
    assert run["valve.held"][-1] == pytest.approx(setpoint, rel=1e-4)


@pytest.mark.parametrize("q", [1e-5, 1e-3])
@pytest.mark.parametrize("vessel", [False, True])
def test_a_regulator_comes_to_rest_at_a_small_load(q, vessel):
    behind = [parts.ExpansionVessel("gas", volume=0.01, precharge=1.5e5)] * vessel
    net = reduced_supply(Steps({0: q / 2, 1000: q}), *behind, kv=40, setpoint=3e5)
    run = simulate(net.assemble().reduce(), t_eval=np.arange(2e4, 2.1e4, 10))
    assert run["valve.held"] == pytest.approx(3e5, rel=1e-3)
