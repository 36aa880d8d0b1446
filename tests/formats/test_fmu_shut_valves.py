"""Model exchange where valves shut completely, which misleads an importer's integrator."""

import numpy as np
import pytest
from circuits import wired
from fmu_runs import NEEDS_COMPILER, Unit, assert_agrees

from heatloop.components import CheckValve, Pipe, Pump, Valve
from heatloop.controllers import Sine, Table
from heatloop.solvers import simulate

pytestmark = NEEDS_COMPILER

KIND, END = "ModelExchange", 600


def pipe(name, length):
    return Pipe(name, length=length, diameter=0.1, friction_factor=0.02)


@pytest.fixture(scope="module")
def booster(tmp_path_factory):
    """A tight check valve opens at each peak of a booster's lift, and shuts in between.

    Left to itself, CVODE fails on this or misses the booster's flow by 7%.
    """
    net = wired(
        (Pump("pump", lift=1e5), 0, 1),
        (pipe("main", 100), 1, 2),
        (pipe("bypass", 300), 2, 0),
        (pipe("branch", 500), 2, 3),
        (Valve("valve", kv=50, opening=0.5), 3, 0),
        (Pump("booster", lift=Sine(7e4, 5e4, 200)), 0, 4),
        (CheckValve("check", kv=20, leakage=1e-6), 4, 5),
        (pipe("feeder", 200), 5, 2),
    )
    outputs = ["bypass.q", "branch.q", "feeder.q", "valve.dp", "check.dp"]
    return Unit(net.assemble(["valve.opening"]), tmp_path_factory.mktemp("booster"), outputs)


def simulated(unit, intervals, opening):
    times = np.linspace(0, END, intervals + 1)
    return simulate(unit.model, t_eval=times, inputs={"valve.opening": opening}, rtol=1e-9)


@pytest.mark.parametrize(("opening", "intervals"), [(0.5, 6), (0, 6), (0, 1200)])
def test_flows_and_pressures_are_right_with_few_outputs_and_with_many(booster, opening, intervals):
    table = booster.run(KIND, END, intervals, {"valve.opening": opening})
    assert_agrees(table, simulated(booster, intervals, opening), 2e-4)


def test_they_are_right_with_a_loose_tolerance(booster):
    table = booster.run(KIND, END, 60, relative_tolerance=1e-3)
    assert_agrees(table, simulated(booster, 60, 0.5), 2e-4)


def test_one_output_interval_may_have_thousands_of_steps(booster):
    table = booster.run(KIND, 10 * END, 1)
    run = simulate(booster.model, t_eval=[0, 10 * END], rtol=1e-9)
    assert_agrees(table, run, 2e-4)


@pytest.mark.exhaustive
def test_a_valve_that_the_importer_opens_and_shuts(booster):
    """FMPy holds an input over each step, so the flows are a little late."""
    times, openings = [0, 100, 160, 300, 360, END], [0, 0, 1, 1, 0, 0]
    columns = np.rec.fromarrays([times, openings], [("time", float), ("valve.opening", float)])
    table = booster.run(KIND, END, 60, input=columns)
    run = simulated(booster, 60, Table(times, openings))
    assert_agrees(table[["time", "branch.q", "feeder.q"]], run, 2e-3)


def test_wrong_steps_are_corrected_until_the_importer_is_told_that_it_is_stuck(booster):
    """This importer takes steps of 1 ms, and each ends with the same wrong flow."""
    flow, indicator = booster.references("branch.q"), booster.references("indicator1")
    times, flows = 1e-3 * np.arange(1, 1000), []
    with booster.instance(KIND) as fmu, pytest.raises(Exception, match="status 3"):
        fmu.enterInitializationMode(stopTime=END)
        fmu.exitInitializationMode()
        for t in times:
            fmu.updateDiscreteStates()
            fmu.enterContinuousTimeMode()
            fmu.setTime(t)
            fmu.setFloat64(flow, [1.0])
            assert fmu.getFloat64(indicator)[0] > 0
            needs_event, _ = fmu.completedIntegratorStep()
            assert needs_event
            fmu.enterEventMode()
            flows += fmu.getFloat64(flow)
    assert "cannot follow 'branch.q'" in booster.messages[0]
    run = simulate(booster.model, t_eval=times[: len(flows)], rtol=1e-9)
    assert len(flows) > 100
    np.testing.assert_allclose(flows, run["branch.q"], rtol=1e-4)
