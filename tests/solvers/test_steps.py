"""Runs with `step`, against closed forms and against IDAS."""

import random

import heated_checks
import heated_towns
import numpy as np
import pytest
from circuits import FLUID, ring, wired

from heatloop.components import (
    Component,
    FlowSource,
    HeatConsumer,
    HeatSource,
    Input,
    LumpedPipe,
    ModelError,
    ModelWarning,
    OpenTank,
    Pipe,
    PressureSource,
    Pump,
    SolverError,
    StratifiedTank,
    Valve,
    Variable,
    der,
)
from heatloop.controllers import Gain, Lag, Sampled, Sine, Steps, Table
from heatloop.network import Network
from heatloop.solvers import simulate, sweep
from heatloop.solvers.stepping.sdirk import GAMMA, Stage, error_after_step

HOUR = 3600.0


def starting_flow():
    """Its flow is 0.01 tanh(t)."""
    return ring(Pump("pump", lift=1e4), LumpedPipe("pipe", inertance=1e6, theta=1e8))


def alone(part):
    net = Network()
    net.add(part)
    return net.assemble()


def street(demand):
    size = {"length": 400, "diameter": 0.05, "heat_loss": 0.3, "wall_capacity": 1500, "cells": 6}
    return ring(
        Pump("pump", lift=5e5),
        HeatSource("plant", T_supply=Sine(80, 5, 6 * HOUR)),
        Pipe("supply", **size),
        HeatConsumer("house", demand=demand, T_drop=30),
        Pipe("back", **size),
        thermal=True,
    )


def test_the_error_is_of_second_order_and_its_estimate_is_near_it(form):
    model, errors = form(starting_flow()), []
    for step in 0.1, 0.05, 0.025:
        run = simulate(model, t_eval=np.arange(1, 9) / 2, step=step, rtol=1e-9)
        errors.append(np.abs(run["pipe.q"] / 0.01 - np.tanh(run.t)).max())
        assert run.stats["steps"] == round(4 / step)
        assert errors[-1] / 2 < run.stats["error"] < 2 * errors[-1]
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 4, rtol=0.05)


@pytest.mark.parametrize("time_constant", [0.01, 0.1, 1, 100])
def test_the_estimate_holds_for_a_fast_state_that_follows_a_slow_input(time_constant):
    gain = 1 / (1 + time_constant**2)
    lag = Lag("lag", time_constant=time_constant, u=Sine(0, 1, 2 * np.pi), y=-gain * time_constant)
    run = simulate(alone(lag), t_eval=np.arange(1, 13), step=0.2, rtol=1e-10)
    exact = gain * (np.sin(run.t) - time_constant * np.cos(run.t))
    assert 0.8 < run.stats["error"] / np.abs(run["lag.y"] - exact).max() < 2


def test_a_valve_that_opens_late_in_a_step_does_not_flush_a_pipe(form):
    pipe = Pipe("pipe", length=10, diameter=0.03, cells=4, T_start=70)
    valve, ramp = Valve("valve", kv=1), Lag("ramp", time_constant=1e4, u=1.0, y=-0.028)
    net = ring(Pump("pump", lift=1e5), HeatSource("plant", T_supply=90), valve, pipe, thermal=True)
    gain = net.add(Gain("gain", k=400))
    net.connect(net.add(ramp).y, gain.u)
    net.connect(gain.y, valve.opening)
    run, exact = (simulate(form(net), t_eval=[300], step=step) for step in (300, None))
    np.testing.assert_allclose(run["pipe.T"], exact["pipe.T"], atol=2)
    assert exact["pipe.T"][0, -1] < 75 < exact["pipe.T"][0, 0]


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::heatloop.components.ModelWarning")
@pytest.mark.parametrize(("seed", "step"), [(62196, 15), (62196, 60), (62123, 60), (63012, 300)])
def test_a_loop_at_standstill_stays_on_the_solution_that_idas_follows(seed, step, form):
    model = form(heated_towns.Town(random.Random(seed)).net)
    runs = (simulate(model, t_eval=heated_checks.TIMES, step=h) for h in (None, step))
    assert heated_checks.difference(*runs, heated_checks.TEMPERATURES)[0] < 0.02


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::heatloop.components.ModelWarning")
@pytest.mark.parametrize("seed", [80231, 81283, 81395])
def test_no_single_step_spoils_the_water_behind_a_valve_or_a_pump(seed, form):
    model = form(heated_towns.Town(random.Random(seed)).net)
    runs = (simulate(model, t_eval=heated_checks.TIMES, step=h) for h in (None, 60))
    assert heated_checks.difference(*runs, heated_checks.TEMPERATURES)[0] < 0.005


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::heatloop.components.ModelWarning")
def test_a_loop_that_swings_at_standstill_is_warned_of_by_name(form):
    model = form(heated_towns.Town(random.Random(83076)).net)
    with pytest.warns(ModelWarning) as caught:
        simulate(model, t_eval=heated_checks.TIMES[:8], step=60)
    assert any("leaps again and again" in str(warning.message) for warning in caught)


def test_water_that_starts_to_move_carries_its_front_the_right_way(form):
    """The flow is 0.01 tanh(t / 4 s), so 0.04 ln 2 m3 less has passed than at the full flow."""
    net = wired(
        (Pump("pump", lift=1e4), 0, 1),
        (HeatSource("plant", T_supply=90), 1, 2),
        (StratifiedTank("tank", volume=3, layers=1, T_start=20), 2, 3),
        (LumpedPipe("pipe", inertance=4e6, theta=1e8), 3, 0),
        thermal=True,
    )
    run = simulate(form(net), t_eval=[120], step=60)
    passed = 0.01 * 120 - 0.04 * np.log(2)
    assert run["tank.T"][0, 0] == pytest.approx(90 - 70 * np.exp(-passed / 3), abs=0.1)


def test_one_step_damps_a_mode_that_is_a_million_times_faster():
    run = simulate(alone(Lag("lag", time_constant=1e-3, u=1.0, y=0.0)), t_eval=[1e3], step=1e3)
    assert run["lag.y"][0] == pytest.approx(1, abs=1e-5)
    assert run.stats["steps"] == 1


def test_steps_land_on_breakpoints_so_that_a_volume_is_exact(form):
    flow = Table([0, 70, 130, 131, 400], [0, 0.02, 0.02, -0.01, 0.01])
    net = wired((FlowSource("fill", q=flow), 0, 1), (OpenTank("tank", area=2, level=1), 1))
    run = simulate(form(net), t_eval=[400], step=1000)
    assert run["tank.level"][0] == pytest.approx(1 + (0.7 + 1.2 + 0.005) / 2, rel=1e-9)


def test_steps_land_on_samples():
    seen = []

    def note(t, q):
        seen.append((t, q))
        return 0.0

    net = starting_flow()
    net.connect(net["pipe"].q, net.add(Sampled("logger", note, period=0.7)).u)
    simulate(net.assemble().reduce(), t_eval=[3], step=0.06)
    t, q = np.array(seen).T
    np.testing.assert_allclose(t, 0.7 * np.arange(5))
    np.testing.assert_allclose(q, 0.01 * np.tanh(t), atol=3e-6)


def test_a_metered_street_agrees_with_idas_and_keeps_its_heat(form):
    hours = HOUR * np.arange(13)
    model = form(street(Table(hours, np.random.default_rng(0).uniform(4e4, 9e4, len(hours)))))
    exact = simulate(model, t_eval=hours, start="steady", rtol=1e-8)
    run = simulate(model, t_eval=hours, start="steady", step=150)
    error = max(np.abs(run[name] - exact[name]).max() for name in model.states)
    assert error < 0.05
    assert error / 3 < 100 * run.stats["error"] < 3 * error
    assert run.energy.closure < 1e-5
    assert run.energy.lost == pytest.approx(exact.energy.lost, rel=1e-4)


def error_of_hourly_steps(T_supply):
    model, times = street(6e4).assemble().reduce(), HOUR * np.arange(5)
    settings = {"t_eval": times, "inputs": {"plant.T_supply": T_supply}, "start": "steady"}
    run, exact = (simulate(model, step=step, **settings) for step in (HOUR, None))
    return np.abs(run["supply.T"] - exact["supply.T"]).max()


def test_a_step_that_is_too_long_is_warned_of_by_name():
    with pytest.warns(ModelWarning, match=r"Steps of 3600 s are too long.*'(supply|back)\.T.* K "):
        assert error_of_hourly_steps(Sine(90, 20, 4 * HOUR)) > 1


def test_steps_stay_short_until_a_steep_front_has_passed_and_the_run_says_so():
    with pytest.warns(ModelWarning, match=r"3600 s are too long.*had to halve them \d+ times"):
        assert error_of_hourly_steps(Steps({0: 55, HOUR: 130})) < 0.5


def test_a_valve_that_opens_is_not_hidden_by_an_old_jacobian(form):
    opening = Table([0, 100, 110, 300, 310], [0, 0, 1, 1, 0])
    pipe = Pipe("pipe", length=20, diameter=0.1)
    model = form(ring(Pump("pump", lift=1e5), pipe, Valve("valve", kv=10, opening=opening)))
    run, exact = (simulate(model, t_eval=[90, 200, 400], step=step) for step in (10, None))
    np.testing.assert_allclose(run["pipe.q"], exact["pipe.q"], rtol=1e-3)
    np.testing.assert_allclose(run["valve.dp"], exact["valve.dp"], rtol=2e-3)


def test_water_that_has_stopped_cools_at_its_own_rate_and_not_an_old_jacobians(form):
    pipe = Pipe("pipe", length=10, diameter=0.1, heat_loss=0.01, ambient=10, cells=2, T_start=80)
    parts = FlowSource("pump", q=Steps({0: 0.05, HOUR: 0})), HeatSource("plant", T_supply=80), pipe
    run = simulate(form(ring(*parts, thermal=True)), t_eval=[HOUR, 11 * HOUR], step=600)
    decay = np.exp(-10 * HOUR * 0.01 / (FLUID.heat_density * np.pi / 4 * 0.1**2))
    before, after = run["pipe.T[1]"] - 10
    assert before == pytest.approx(70, abs=0.01)  # the boiler's corner is that wide
    assert after == pytest.approx(before * decay, abs=2e-3)


class Growth(Component):
    """y = 1 / (1 - rate t), which has a pole."""

    rate = Input(default=1.0)
    y = Variable(start=1.0)

    def equations(self):
        return [der(self.y) == self.rate * self.y**2]


@pytest.mark.filterwarnings("ignore:Steps of")
def test_a_step_without_a_solution_is_halved():
    run = simulate(alone(Growth("g")), t_eval=[0.8], step=0.8)
    assert run.stats["halvings"] > 0
    assert run["g.y"][0] == pytest.approx(5, rel=0.5)


def test_a_run_that_cannot_go_on_names_the_state_and_keeps_its_result():
    with pytest.raises(SolverError, match="could not go on.*'g.y'") as caught:
        simulate(alone(Growth("g")), t_eval=np.arange(20) / 10, step=0.01)
    run = caught.value.result
    assert caught.value.time == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(run["g.y"][:9], 1 / (1 - run.t[:9]), rtol=1e-2)


def test_a_limit_is_located_within_a_step(form):
    tank, river = OpenTank("tank", area=2, level=1.5), PressureSource("river", p=0)
    net = wired((tank, 1), (FlowSource("drain", q=0.01), 1, 2), (river, 2), p=None)
    with pytest.raises(SolverError, match="'tank' ran empty") as caught:
        simulate(form(net), t_eval=[0, 250, 3600], step=1000)
    assert caught.value.result.t == pytest.approx([0, 250, 300], abs=1e-3)


def test_a_small_change_passes_through_a_step_as_its_stability_function_says():
    z = -3.0

    def stage(change):
        return change / (1 - GAMMA * z)

    at_rest = Stage(*np.zeros((3, 1)))
    factor = error_after_step(np.ones(1), np.zeros(1), (at_rest, at_rest), 1.0, stage)[0]
    runs = [alone(Lag("lag", time_constant=1 / 3, u=0.0, y=y)) for y in (0.010, 0.011)]
    ends = [simulate(model, t_eval=[1], step=1)["lag.y"][0] for model in runs]
    assert factor == pytest.approx((ends[1] - ends[0]) / 0.001)


@pytest.mark.parametrize("step", [0, -1, np.nan, "15min", 1e-9])
def test_a_bad_step_is_refused(step):
    with pytest.raises(ModelError, match="step"):
        simulate(starting_flow().assemble(), t_end=10, step=step)


def test_a_sweep_takes_steps_too_and_knows_them_from_other_settings(tmp_path):
    dae, settings = starting_flow().assemble(), {"t_eval": [1.0], "workers": 0, "out": tmp_path}
    run = sweep(dae.reduce(), [{"pump.lift": 1e4}], step=0.1, **settings)[0]
    assert run["pipe.q"] == pytest.approx(simulate(dae, t_eval=[1], step=0.1)["pipe.q"], rel=1e-6)
    with pytest.raises(ModelError, match="settings"):
        sweep(dae.reduce(), [{"pump.lift": 1e4}], step=0.2, **settings)
    with pytest.raises(ModelError, match="model"):
        sweep(dae.reduce(inertia=False), [{"pump.lift": 1e4}], step=0.1, **settings)


def test_a_long_run_says_at_once_what_would_make_it_fast(capsys):
    def stop(t):
        raise KeyboardInterrupt

    net = ring(
        Pump("pump", lift=1e5), Pipe("pipe", length=99, diameter=0.1), fluid=FLUID, thermal=True
    )
    net.add(Sampled("stop", stop, period=HOUR, inputs=[]))
    for days, progress, says in (3650, None, True), (3650, False, False), (1, None, False):
        with pytest.raises(KeyboardInterrupt):
            simulate(net.assemble().reduce(), t_end=24 * HOUR * days, progress=progress)
        text = capsys.readouterr().err
        assert all((word in text) == says for word in ("step=900", "resolution=", "inertia=False"))


@pytest.mark.parametrize(
    "seed", [7, *(pytest.param(k, marks=pytest.mark.exhaustive) for k in (3, 4, 27, 29, 31))]
)
def test_random_heated_towns_run_in_steps(seed):
    heated_checks.check(heated_towns.Town(random.Random(seed)).net, step=60)
