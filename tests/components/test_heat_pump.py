"""The heat pump, also as a chiller."""

import numpy as np
import pytest
from circuits import FLUID, wired
from scipy.optimize import brentq
from variants import DAE_IS_EXHAUSTIVE, also_in_steps

from heatloop.components import FlowSource, HeatPump, ModelError, ModelWarning, PressureSource
from heatloop.controllers import Sine, Steps
from heatloop.solvers import simulate, steady_state

pytestmark = DAE_IS_EXHAUSTIVE

RHO_C = FLUID.heat_density
HELD_BACK = "A limit holds the heat pump back"


def rig(source=(2e-3, 12), sink=(1e-3, 35), **values):
    """Each side has a flow, and the same temperature at both of its ends."""
    edges = [(HeatPump("machine", **{"capacity": 6e4} | values), 1, 2, 4, 5)]
    for name, (q, T), node in ("source", source, 0), ("sink", sink, 3):
        edges += [
            (PressureSource(f"{name}_in", p=3e5, T=T), node),
            (FlowSource(name, q=q), node, node + 1),
            (PressureSource(f"{name}_out", p=3e5, T=T), node + 2),
        ]
    return wired(*edges, thermal=True, p=None)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_heat_pump_meets_its_setpoint_with_a_fraction_of_carnots_cop(form, direction):
    state = steady_state(form(rig((direction * 2e-3, 12), (direction * 1e-3, 35), T_supply=45)))

    def imbalance(power):
        T_cold = 12 - (4e4 - power) / (RHO_C * 2e-3)
        return 4e4 / power - 0.45 * 318.15 / (45 - T_cold)

    power = brentq(imbalance, 1e3, 4e4)
    assert state["machine.T_hot"] == pytest.approx(45)
    assert state["machine.power"] == pytest.approx(power)
    assert state["machine.cop"] == pytest.approx(4e4 / power)
    assert state.energy.produced == pytest.approx(power) and state.energy.closure < 1e-9


def test_a_chiller_meets_its_setpoint_with_a_fraction_of_carnots_cop(form):
    state = steady_state(form(rig(mode="cooling", T_supply=6)))

    def imbalance(power):
        T_hot = 35 + (4.8e4 + power) / (RHO_C * 1e-3)
        return 4.8e4 / power - 0.45 * 279.15 / (T_hot - 6)

    assert state["machine.b.T"] == pytest.approx(6)
    assert state["machine.power"] == pytest.approx(brentq(imbalance, 1e3, 4e4))


def test_an_ideal_heat_pump_makes_no_entropy(form):
    state = steady_state(form(rig(carnot_fraction=1, modulation=0.8)))
    given = state["machine.heat"] / (state["machine.T_hot"] + 273.15)
    assert given == pytest.approx(state["machine.cooling"] / (state["machine.T_cold"] + 273.15))


@also_in_steps(0.5)
def test_a_modulated_heat_pump_warms_its_outlet_like_a_mixed_volume(form, step):
    net = rig(modulation=Steps({0: 0, 10: 0.5}), T_supply=80, T_start=35, volume=0.02)
    run = simulate(form(net), t_eval=[5, 20, 40, 90], step=step)
    expected = 35 + 7.5 * (1 - np.exp(-np.maximum(run.t - 10, 0) / 20))
    np.testing.assert_allclose(run["machine.T_hot"], expected, atol=2e-3)
    assert run["machine.power"][0] == 0 and run.energy.closure < 1e-4


@pytest.mark.parametrize(("mode", "T_source"), [("heating", 36), ("heating", 70), ("cooling", 70)])
def test_the_cop_is_bounded_at_a_small_or_negative_lift(form, mode, T_source):
    state = steady_state(form(rig((2e-3, T_source), mode=mode, modulation=0.1)))
    assert state["machine.power"] == pytest.approx(6e3 / 12)


def test_a_cold_source_limits_the_heat_and_gives_a_warning(form):
    with pytest.warns(ModelWarning, match=f"{HELD_BACK} at 'machine'.*evaporator is at `T_min`"):
        state = steady_state(form(rig((1e-3, 5), T_supply=45)))
    assert state["machine.cooling"] == pytest.approx(RHO_C * 1e-3 * 3)


@pytest.mark.filterwarnings(f"ignore:{HELD_BACK}")
@also_in_steps(20)
@pytest.mark.parametrize("side", ["source", "sink"])
def test_it_stops_at_its_limit_when_a_flow_stops(form, side, step):
    model = form(rig(**{side: (Steps({0: 2e-3, 600: 0}), 20)}))
    run = simulate(model, t_eval=np.linspace(0, 3600, 13), step=step)
    assert run["machine.T_cold"].min() > 1.5 and run["machine.T_hot"].max() < 96
    assert run["machine.power"][-1] < 1 and run.energy.closure < 1e-4
    assert steady_state(model, t=3600)["machine.power"] < 1


@pytest.mark.filterwarnings(f"ignore:{HELD_BACK}")
@pytest.mark.filterwarnings("ignore:Steps of 60 s are too long")
@pytest.mark.parametrize(
    ("side", "name", "limit", "words"),
    [("source", "T_cold", 2, "evaporator is below"), ("sink", "T_hot", 95, "condenser is above")],
)
def test_a_long_step_that_passes_a_limit_gives_a_warning(form, side, name, limit, words):
    model = form(rig(**{side: (0, 20)}))
    with pytest.warns(ModelWarning, match=f"{words} .* at 'machine'.*a long `step`") as caught:
        run = simulate(model, t_eval=np.linspace(0, 3600, 13), step=60)
    excess = abs(run[f"machine.{name}"][-1] - limit)
    assert any(f"by up to {excess:.4g} K" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings(f"ignore:{HELD_BACK}")
def test_a_source_that_is_colder_than_the_limit_is_no_fault_of_the_machine(form):
    assert steady_state(form(rig((1e-3, 1))))["machine.T_cold"] == pytest.approx(1)


@pytest.mark.filterwarnings(f"ignore:{HELD_BACK}")
@also_in_steps(30)
def test_its_balance_closes_while_both_flows_reverse(form, step):
    net = rig((Sine(0, 2e-3, 1500), 12), (Sine(0, 1e-3, 2500), 35), T_supply=45)
    assert simulate(form(net), 3000, step=step).energy.closure < 1e-4


def test_limits_that_contradict_are_refused():
    with pytest.raises(ModelError, match=r"'machine\.T_min' is 50 degC, but must be below"):
        HeatPump("machine", capacity=1e4, T_min=50, T_max=40)
