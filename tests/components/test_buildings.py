"""Lumped heat transfer, radiators, thermostatic valves and buildings."""

import numpy as np
import pytest
from circuits import FLUID, wired
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq
from variants import DAE_IS_EXHAUSTIVE, also_in_steps

from heatloop.components import (
    Building,
    FlowSource,
    HeatCapacity,
    ModelWarning,
    PrescribedHeatFlow,
    PrescribedTemperature,
    PressureSource,
    Radiator,
    ThermalConductance,
    ThermostaticValve,
)
from heatloop.controllers import Ramp, Sine, Steps
from heatloop.solvers import simulate, steady_state

pytestmark = DAE_IS_EXHAUSTIVE

HOUR = 3600.0
RHO_C = FLUID.heat_density
RATED_FLOW = 1000 / (RHO_C * 10)


@pytest.mark.parametrize(("thermal", "step"), [(False, None), (True, None), (True, 5)])
def test_a_heated_body_warms_exponentially(form, thermal, step):
    net = wired(
        (PrescribedHeatFlow("heater", Q=300), 1),
        (HeatCapacity("body", C=4e3, T=5), 1),
        (HeatCapacity("lid", C=1e3), 1),
        (ThermalConductance("wall", UA=10), 1, 2),
        (PrescribedTemperature("outside", T=5), 2),
        p=None,
        thermal=thermal,
    )
    model = form(net)
    run = simulate(model, t_eval=np.linspace(0, 1500, 7), step=step)
    np.testing.assert_allclose(run["lid.T"], 35 - 30 * np.exp(-run.t / 500), atol=2e-3)
    assert run.energy.closure < 1e-4
    assert steady_state(model)["outside.Q"] == pytest.approx(-300)
    if thermal:
        assert run.energy.produced == pytest.approx(300 * 1500)


def test_a_prescribed_temperature_supplies_what_a_capacity_stores(form):
    source = PrescribedTemperature("source", T=Ramp(20, 30, duration=100))
    net = wired((source, 1), (HeatCapacity("body", C=500), 1), p=None, thermal=True)
    run = simulate(form(net), t_eval=[50, 150])
    np.testing.assert_allclose(run["source.Q"], [50, 0], atol=1e-6)
    assert run.energy.exchanged == pytest.approx(5000, rel=1e-4)


HOUSE = {"UA": 150, "UA_direct": 50, "C_air": 2e6, "C_envelope": 3e7}


@also_in_steps(300)
def test_a_building_follows_the_matrix_exponential_of_its_network(form, step):
    house = Building("house", T_outdoor=Steps({0: 0, HOUR: -10}), gains=500, **HOUSE)
    net = wired((house, 1), (PrescribedHeatFlow("stove", Q=3500), 1), p=None, thermal=True)
    run = simulate(form(net), t_eval=HOUR * np.array([0, 1, 3, 12, 48]), step=step)

    # It starts at rest, and then every temperature falls by 10 K.
    inner, outer = 150 / 0.1, 150 / 0.9
    A = np.array([[-inner - 50, inner], [inner, -inner - outer]]) / [[2e6], [3e7]]
    expected = [10 + (expm(A * max(t - HOUR, 0)) @ [10, 10])[0] for t in run.t]
    np.testing.assert_allclose(run["house.T_air"], expected, atol=2e-3)
    assert run.energy.closure < 1e-5 and run.energy.lost == 0


def radiator_rig(q, T=75, **values):
    return wired(
        (PressureSource("supply", p=3e5, T=T), 0),
        (FlowSource("flow", q=q), 0, 1),
        (Radiator("radiator", nominal_power=1000, **values), 1, 2, 3),
        (PressureSource("drain", p=3e5, T=T), 2),
        (PrescribedTemperature("room", T=20), 3),
        thermal=True,
        p=None,
    )


@pytest.mark.parametrize(("sections", "exponent"), [(1, 1.3), (5, 1.0), (8, 2.0)])
def test_a_radiator_gives_its_nominal_power_at_the_rated_point(form, sections, exponent):
    state = steady_state(form(radiator_rig(RATED_FLOW, sections=sections, exponent=exponent)))
    assert state["radiator.heat"] == pytest.approx(1000, rel=1e-6)
    assert state["radiator.T_b"] == pytest.approx(65, abs=1e-5)


def test_a_radiator_agrees_with_the_power_law_of_en_442_at_55_45_20(form):
    expected = 1000 * (10 / np.log(35 / 25) / (10 / np.log(55 / 45))) ** 1.3
    state = steady_state(form(radiator_rig(expected / (RHO_C * 10), T=55)))
    assert state["radiator.heat"] == pytest.approx(expected, rel=2e-3)


def outlet(q, T, K):
    """The local power law, integrated numerically along the water's path."""

    def slope(x, u):
        return -K * np.sign(u) * np.abs(u) ** 1.3 / (RHO_C * abs(q))

    return 20 + solve_ivp(slope, (0, 1), [T - 20], rtol=1e-10, atol=1e-10).y[0, -1]


K = brentq(lambda K: outlet(RATED_FLOW, 75, K) - 65, 1, 20)


def test_a_radiator_at_rest_is_exact_at_small_and_reversed_flows(form):
    model = form(radiator_rig(RATED_FLOW, sections=2))
    for share, T in (3, 75), (0.1, 75), (0.01, 50), (-0.05, 75), (0.2, 8):
        q = share * RATED_FLOW
        state = steady_state(model, inputs={"flow.q": q, "supply.T": T, "drain.T": T})
        expected = RHO_C * abs(q) * (T - outlet(q, T, K))
        assert state["radiator.heat"] == pytest.approx(expected, rel=1e-5)
    assert steady_state(model, inputs={"flow.q": 0})["radiator.T"] == pytest.approx(20, abs=1e-3)


@also_in_steps(30)
def test_a_radiator_without_flow_cools_by_the_power_law(form, step):
    net = radiator_rig(0, T_start=70, volume=5e-3, wall_capacity=1e4)
    run = simulate(form(net), t_eval=np.linspace(0, 3 * HOUR, 7), step=step)
    expected = 20 + (50**-0.3 + 0.3 * K * run.t / 3e4) ** (-1 / 0.3)
    np.testing.assert_allclose(run["radiator.T"][:, 2], expected, atol=5e-3)


@also_in_steps(60)
def test_a_radiator_keeps_its_balance_and_its_range_while_the_flow_reverses(form, step):
    net = radiator_rig(Sine(0, RATED_FLOW, 2 * HOUR))
    run = simulate(form(net), t_eval=np.linspace(0, 3 * HOUR, 50), step=step)
    assert run.energy.closure < 1e-4
    assert run["radiator.T"].min() >= 20 - 1e-6 and run["radiator.T"].max() < 75


@also_in_steps(10)
def test_a_thermostatic_valve_closes_over_its_band_after_its_lag(form, step):
    valve = ThermostaticValve("valve", kv=0.36, T_room=Steps({0: 20.2, 600: 23}), lag=600)
    ends = (PressureSource("supply", p=2e5), 0), (PressureSource("drain", p=1e5), 1)
    run = simulate(form(wired((valve, 0, 1), *ends, p=None)), t_eval=[0, 900, 3000], step=step)
    sensor = 23 - 2.8 * np.exp(-0.5)
    np.testing.assert_allclose(run["valve.q"] / 1e-4, [0.9, (22 - sensor) / 2, 0], atol=3e-4)


def test_a_heated_room_rests_where_valve_radiator_and_building_agree(form):
    house = Building("house", T_outdoor=0, **HOUSE | {"UA": 20, "UA_direct": 10})
    valve = ThermostaticValve("valve", kv=0.1)
    net = wired(
        (PressureSource("supply", p=3.1e5, T=75), 0),
        (valve, 0, 1),
        (Radiator("radiator", nominal_power=1000), 1, 2, 3),
        (PressureSource("drain", p=3e5), 2),
        (house, 3),
        thermal=True,
        p=None,
    )
    net.connect(house.T_air, valve.T_room)

    def surplus(T):
        q = 0.1 / HOUR * np.sqrt(0.1) * (22 - T) / 2
        return RHO_C * q * (95 - T - outlet(q, 95 - T, K)) - 30 * T

    state = steady_state(form(net))
    assert state["house.T_air"] == pytest.approx(brentq(surplus, 20, 21.9), abs=1e-4)
    assert state.energy.delivered == pytest.approx(state["radiator.heat"])


def test_a_radiator_without_a_room_gives_a_warning(form):
    net = wired(
        (PressureSource("supply", p=3e5, T=75), 0),
        (FlowSource("flow", q=RATED_FLOW), 0, 1),
        (Radiator("radiator", nominal_power=1000), 1, 2),
        (PressureSource("back", p=3e5), 2),
        p=None,
        thermal=True,
    )
    for solve in steady_state, lambda model: simulate(model, 600):
        with pytest.warns(ModelWarning, match="Nothing is connected to 'radiator.room', so"):
            solve(form(net))


def test_a_wall_with_an_open_side_is_reported_but_not_an_unheated_house(form):
    net = wired((HeatCapacity("body", C=1e3), 1), p=None)
    net.add(Building("house", T_outdoor=0, **HOUSE))
    net.connect(net["body"].a, net.add(ThermalConductance("wall", UA=10)).a)
    with pytest.warns(ModelWarning, match="Nothing is connected to 'wall.b', so"):
        simulate(form(net), 600)


def test_a_radiator_that_cannot_heat_its_house_without_a_thermal_network_says_so(form):
    net = wired(
        (FlowSource("flow", q=RATED_FLOW), 0, 1),
        (Radiator("radiator", nominal_power=1000), 1, 0, 2),
        (Building("house", T_outdoor=0, **HOUSE), 2),
    )
    with pytest.warns(ModelWarning, match="No heat passes 'radiator.room'.*thermal=True"):
        simulate(form(net), 600)
