"""Cells by transit time, and the model without inertia."""

import random

import casadi as ca
import heated_checks
import heated_towns
import numpy as np
import pytest
from circuits import meshed, ring, wired

from heatloop.components import (
    Component,
    FlowSource,
    HeatConsumer,
    HeatSource,
    LumpedPipe,
    ModelError,
    ModelWarning,
    OpenTank,
    Pipe,
    PressureSource,
    Pump,
    TwoPort,
    Variable,
    der,
)
from heatloop.controllers import Sine, Steps, Table
from heatloop.solvers import compare, simulate, steady_state

AREA = np.pi / 4 * 0.1**2


def cells(model, pipe="pipe"):
    return sum(name.startswith(f"{pipe}.T[") for name in model.states)


def line(flow, length=1000, **values):
    pipe = Pipe("pipe", length=length, diameter=0.1, heat_loss=0.2, **values)
    return ring(FlowSource("pump", q=flow), HeatSource("plant", T_supply=80), pipe, thermal=True)


@pytest.mark.parametrize(
    "flow, resolution, expected",
    [
        (AREA, 300, 4),  # 1 m/s, and so 1,000 s
        (-AREA, 300, 4),
        (AREA / 4, 300, 14),
        (AREA, 1e4, 1),
        (AREA, 7, 143),  # more than the default
        (0.0, 300, 95),  # the default
        (Steps({0: 0, 60: 2 * AREA}), 300, 4),
        (Table([0, 1e6], [AREA, AREA / 10]), 300, 4),
    ],
)
def test_a_pipe_gets_a_cell_for_each_resolution_of_its_transit(flow, resolution, expected):
    assert cells(line(flow).assemble(resolution=resolution)) == expected


def test_given_cells_stay_and_so_does_the_network():
    assert cells(line(AREA, cells=9).assemble(resolution=300)) == 9
    net = line(AREA)
    net.assemble(resolution=300)
    assert cells(net.assemble()) == 95


def test_the_flows_are_those_that_the_network_sets_and_the_steady_state_is_unchanged():
    size = {"length": 500, "diameter": 0.1, "heat_loss": 0.3}
    net = wired(
        (Pump("pump", lift=3e5), 0, 1),
        (HeatSource("plant", T_supply=80), 1, 2),
        (Pipe("main", **size), 2, 3),
        (HeatConsumer("near", demand=6e5, T_return=40), 3, 0),
        (Pipe("far", **size), 3, 4),
        (HeatConsumer("last", demand=1e5, T_return=40), 4, 0),
        thermal=True,
    )
    coarse, state = net.assemble(["near.demand"], resolution=300), steady_state(net.assemble())
    for pipe in "main", "far":
        assert cells(coarse, pipe) == np.ceil(500 * AREA / state[f"{pipe}.q"] / 300)
    assert steady_state(coarse)["last.T_a"] == pytest.approx(state["last.T_a"], abs=1e-6)


class Runaway(Component):
    y = Variable(start=1.0)

    def equations(self):
        return [der(self.y) == 2 + ca.sin(self.y)]


def test_a_resolution_that_cannot_be_applied_says_why():
    for wrong in 0, -300, "5min", np.inf:
        with pytest.raises(ModelError, match="'resolution'"):
            line(AREA).assemble(resolution=wrong)
    with pytest.raises(ModelError, match="`resolution` of 1e-06 s is too fine"):
        line(AREA).assemble(resolution=1e-6)
    with pytest.raises(ModelError, match="'pump.q' has no value, but `resolution`"):
        line(None).assemble(["pump.q"], resolution=300)
    net = line(AREA, length=10)
    net.add(Runaway("runaway"))
    with pytest.warns(ModelWarning, match="keep their default cells.*No steady state"):
        assert cells(net.assemble(resolution=300)) == 5


def loop(lift, inertance=1e6, theta=1e8):
    return ring(Pump("pump", lift=lift), LumpedPipe("pipe", inertance=inertance, theta=theta))


@pytest.mark.parametrize("step", [None, 0.5])
def test_without_inertia_the_flow_follows_the_lift_at_once_and_through_reversal(step):
    lift = Sine(0, 1e4, 20, phase=0.1)
    ode = loop(lift).assemble().reduce(inertia=False)
    run = simulate(ode, t_eval=np.arange(41), step=step)
    assert ode.states == [] and ode.chords == ["pipe.q"] and "no inertia" in repr(ode)
    np.testing.assert_allclose(1e8 * np.abs(run["pipe.q"]) * run["pipe.q"], lift(run.t), rtol=1e-4)


def test_a_prescribed_ramp_needs_no_pressure_to_accelerate():
    flow = Table([0, 10], [0, 0.01])
    dae = ring(FlowSource("pump", q=flow), LumpedPipe("pipe", inertance=1e7, theta=1e8)).assemble()
    both = compare(dae, dae.reduce(inertia=False), t_eval=[2.0, 5.0])
    np.testing.assert_allclose(both.ode["pipe.dp"], 1e8 * flow(both.ode.t) ** 2)
    np.testing.assert_allclose(both.dae["pipe.dp"] - both.ode["pipe.dp"], 1e7 * 0.001)
    assert repr(both).split()[:3] == ["DAE", "no", "inertia"]


def test_the_difference_is_in_proportion_to_the_inertia():
    def gap(inertance):
        dae = loop(Sine(1e4, 3e3, 200), inertance).assemble()
        forms = dae.reduce(), dae.reduce(inertia=False)
        return compare(*forms, t_end=200, start="steady", rtol=1e-8).differences["pipe.q"]

    assert gap(1e6) / gap(1e5) == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_mesh_has_the_same_loops_and_is_at_once_where_it_would_come_to_rest(seed):
    dae = meshed(seed).assemble()
    ode, static = dae.reduce(), dae.reduce(inertia=False)
    assert sorted(static.chords) == sorted(ode.chords)
    state, run = steady_state(ode), simulate(static, t_eval=[1.0])
    for name in state.select("*.q", "*.p"):
        assert run[name][0] == pytest.approx(state[name], rel=1e-7, abs=1e-10)


class Tube(TwoPort):
    """A user's part whose state is its momentum, and not its flow."""

    momentum = Variable(nominal=1e4)

    def equations(self):
        return [self.momentum == 1e6 * self.q, der(self.momentum) == self.dp - 1e6 * self.q]


def test_a_users_own_momentum_is_dropped_and_a_start_for_it_is_no_contradiction():
    ode = ring(Pump("pump", lift=1e4), Tube("tube", momentum=5)).assemble().reduce(inertia=False)
    assert simulate(ode, t_eval=[0, 1], start={"tube.momentum": 7})["tube.q"] == pytest.approx(0.01)


def test_it_exports_and_takes_other_values_as_torricellis_law_says():
    tank, pipe = OpenTank("tank", area=2, level=4), LumpedPipe("pipe", inertance=1e9, theta=1e8)
    net = wired((tank, 1), (pipe, 1, 2), (PressureSource("river", p=0), 2), p=None)
    ode = net.assemble(parameters=["pipe.theta"]).reduce(inertia=False)

    def level(t, theta=1e8):
        return (2 - np.sqrt(1000 * 9.80665 / theta) * t / 4) ** 2

    assert ode.states == ["tank.level"]
    assert float(ode.discretize(100)(4, ca.DM(0, 1), 1e8, 0)) == pytest.approx(level(100), rel=1e-3)
    run = simulate(ode, t_eval=[100], parameters={"pipe.theta": 4e8, "pipe.inertance": 1e12})
    assert run["tank.level"][0] == pytest.approx(level(100, 4e8), rel=1e-3)


def test_a_loop_without_friction_needs_its_inertia():
    with pytest.raises(ModelError, match="needs its inertia.*'pipe'"):
        loop(1e4, theta=0).assemble().reduce(inertia=False)


@pytest.mark.filterwarnings("ignore::heatloop.components.ModelWarning")
@pytest.mark.parametrize(
    "seed", [7, *(pytest.param(k, marks=pytest.mark.exhaustive) for k in (3, 4, 5, 27, 31))]
)
def test_random_heated_towns_run_without_inertia_and_rest_where_they_do_with_it(seed):
    dae = heated_towns.Town(random.Random(seed)).net.assemble()
    static = dae.reduce(inertia=False)
    assert simulate(static, t_eval=heated_checks.TIMES).energy.closure < 1e-4
    states = [steady_state(model) for model in (dae.reduce(), static)]
    heated_checks.check_pair("rest", states, heated_checks.FLOWS, 1e-6)
