"""FMUs in FMPy, against closed forms and against `simulate`."""

import ctypes
import re
from fractions import Fraction
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from circuits import ring, wired
from fmu_runs import KINDS, NEEDS_COMPILER, Unit, assert_agrees, fmpy

from heatloop.cli import main
from heatloop.components import (
    Component,
    Discrete,
    FlowSource,
    Input,
    LumpedPipe,
    OpenTank,
    Parameter,
    Pipe,
    Pump,
    SolverError,
    Valve,
    Variable,
    der,
    when,
)
from heatloop.controllers import Gain, Sine, Steps, Table
from heatloop.examples import paper
from heatloop.formats import write_network
from heatloop.formats.fmu.compiler import runtime_sources
from heatloop.network import Network
from heatloop.solvers import linearize, simulate, steady_state

pytestmark = NEEDS_COMPILER
exhaustive = pytest.mark.exhaustive


def alone(*parts):
    net = Network()
    for part in parts:
        net.add(part)
    return net


def pipe(name, length=100):
    return Pipe(name, length=length, diameter=0.1, friction_factor=0.02)


# A network with a step of each kind, and names that C and XML must escape

ODD = 'Süd "1" <&> ??/ 100%s'


@pytest.fixture(scope="module")
def split(tmp_path_factory):
    """Two prescribed flows divide between a pipe, and a pipe with a lagging valve."""
    net = wired(
        (FlowSource("built_in", q=Steps({0: 0.01, 25: 0.02})), 0, 1),
        (FlowSource("feed", q=0.005), 0, 1),
        (pipe(ODD), 1, 0),
        (pipe("long", 300), 1, 2),
        (Valve("valve", kv=200, opening=0.5, lag=5), 2, 0),
    )
    model = net.assemble(inputs=["feed.q", "valve.opening"], parameters=["valve.kv"])
    outputs = [f"{ODD}.q", "long.q", "valve.dp", "feed.b.p"]
    return Unit(model, tmp_path_factory.mktemp("split"), outputs, "2 Städte.fmu")


def test_the_description_is_valid_and_has_names_units_and_causalities(split):
    assert split.problems() == []
    listed = {n: (v.causality, v.variability, v.unit) for n, v in split.variables.items()}
    assert listed["feed.q"] == ("input", "discrete", "m3/s")
    assert listed["valve.opening"] == ("input", "continuous", None)
    assert listed["valve.kv"][:2] == ("parameter", "fixed")
    assert listed[f"{ODD}.q"] == ("output", "continuous", "m3/s")
    pascal = next(unit for unit in split.description.unitDefinitions if unit.name == "Pa").baseUnit
    assert (pascal.kg, pascal.m, pascal.s) == (1, -1, -2)


def test_an_output_behind_a_lag_does_not_depend_on_the_input(split):
    reads = {o.variable.name: {v.name for v in o.dependencies} for o in split.description.outputs}
    assert "feed.q" in reads["valve.dp"] and "valve.opening" not in reads["valve.dp"]


@KINDS
@pytest.mark.parametrize("values", [{}, {"feed.q": 0.02, "valve.opening": 0.2, "valve.kv": 90}])
def test_the_start_and_the_jump_are_those_of_simulate(split, kind, values):
    inputs = {name: value for name, value in values.items() if name != "valve.kv"}
    parameters = {name: values[name] for name in values.keys() - inputs.keys()}
    times = np.linspace(0, 60, 13)
    run = simulate(split.model, t_eval=times, inputs=inputs, parameters=parameters, rtol=1e-9)
    assert_agrees(split.run(kind, 60, 12, values), run, 5e-5)


@KINDS
def test_a_step_of_an_input_divides_by_the_inertances(split, kind):
    flow = split.references("long.q")
    with split.instance(kind) as fmu:
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        before = fmu.getFloat64(flow)[0]
        fmu.setFloat64(split.references("feed.q"), [0.005 + 0.04])
        fmu.doStep(0, 1e-9) if kind == "CoSimulation" else fmu.updateDiscreteStates()
        assert fmu.getFloat64(flow)[0] - before == pytest.approx(0.04 * 100 / 400, rel=1e-6)


@KINDS
def test_a_start_that_the_importer_sets_and_a_later_start_time(split, kind):
    start = dict.fromkeys(split.model.reduce().states[:1], 0.004)
    run = simulate(split.model, t_eval=np.linspace(30, 60, 4), t_start=30, start=start, rtol=1e-9)
    assert_agrees(split.run(kind, 60, 3, start, start_time=30), run, 5e-5)


def test_a_valve_that_shuts_has_the_pressure_of_simulate(split):
    opening, times = Steps({0: 0.5, 10: 0, 200: 1}), np.linspace(0, 300, 31)
    run = simulate(split.model, t_eval=times, inputs={"valve.opening": opening}, rtol=1e-9)
    with split.instance("CoSimulation") as fmu:
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        for t, expected in zip(times[:-1], run["valve.dp"][1:], strict=True):
            fmu.setFloat64(split.references("valve.opening"), [opening(t)])
            fmu.doStep(t, 10)
            assert fmu.getFloat64(split.references("valve.dp")) == pytest.approx([expected], 1e-4)


def test_directional_derivatives_are_those_of_linearize(split):
    ode = split.model.reduce()
    rest, linear = steady_state(ode), linearize(ode, ["valve.dp"])
    states = split.references(*ode.states)
    unknowns = split.references(*(f"der({name})" for name in ode.states), "valve.dp")
    with split.instance("ModelExchange") as fmu:
        fmu.setFloat64(states, [rest[name] for name in ode.states])
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        knowns = states + split.references("valve.opening")
        columns = [fmu.getDirectionalDerivative(unknowns, [known], [1.0]) for known in knowns]
    expected = np.block([[linear.A, linear.B[:, 1:]], [linear.C, linear.D[:, 1:]]])
    np.testing.assert_allclose(np.transpose(columns), expected, rtol=1e-7, atol=1e-12)


def test_instances_are_independent_and_states_can_be_restored(split):
    outputs = split.references("long.q", "valve.dp")

    def begin(fmu):
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        fmu.doStep(0, 20)

    def finish(fmu):
        fmu.doStep(20, 10)
        return fmu.getFloat64(outputs)

    with split.instance("CoSimulation") as first, split.instance("CoSimulation") as second:
        second.setFloat64(split.references("valve.kv"), [20])
        begin(first), begin(second)
        state = first.getFMUState()
        end = finish(first)
        assert finish(second) != pytest.approx(end, rel=0.1)
        first.setFMUState(state)
        assert finish(first) == end
        copy = ctypes.c_void_p()
        serialised = first.serializeFMUState(state)
        buffer = (ctypes.c_ubyte * len(serialised)).from_buffer_copy(serialised)
        assert (
            second.dll.fmi3DeserializeFMUState(
                second.component,
                ctypes.cast(buffer, second.dll.fmi3DeserializeFMUState.argtypes[1]),
                len(buffer),
                ctypes.byref(copy),
            )
            == 0
        )
        second.setFMUState(copy)
        assert finish(second) == end
        second.reset()
        begin(second)
        assert finish(second) == pytest.approx(end, rel=1e-9)
        first.freeFMUState(state), second.freeFMUState(copy)


def test_wrong_values_and_calls_are_errors_by_name(split):
    message = split.error("CoSimulation", 1, 1, {"valve.opening": 2})
    assert message.startswith("'valve.opening' cannot be 2")
    assert "'valve.kv' must be a finite" in split.error("CoSimulation", 1, 1, {"valve.kv": np.nan})
    for name, expected in {"valve.kv": "only before the run", f"{ODD}.q": ODD}.items():
        with split.instance("CoSimulation") as fmu:
            fmu.enterInitializationMode()
            fmu.exitInitializationMode()
            with pytest.raises(Exception, match="status 3"):
                fmu.setFloat64(split.references(name), [1])
            assert expected in split.messages[0]
            with pytest.raises(Exception, match="status 3"):
                fmu.getFloat64(split.references("long.q"))


# Events, initial equations and failures


class Room(Component):
    T_first = Parameter("degC", default=20.0)
    band = Parameter("K", default=2.0, min=0)
    T = Variable("degC")
    on = Discrete()
    count = Discrete(start=0)
    last = Discrete(start=0)

    def equations(self):
        return [1000 * der(self.T) == 30 * self.on - self.T]

    def initial_equations(self):
        return [self.T == self.T_first, self.on == (self.T < 21)]

    def events(self):
        note = {self.count: self.count + 1, self.last: self.time}
        return [
            when(self.T > 20 + self.band, {self.on: 0} | note),
            when(self.T < 20, {self.on: 1} | note),
        ]


class Bucket(Component):
    """It leaks, and is emptied at once when it is full. `root` exists while `level` < `top`."""

    inflow = Input(default=0.0)
    size = Parameter(default=4.0)
    top = Parameter(default=100.0)
    level = Variable(start=lambda bucket: bucket.size / 4)
    root = Variable(start=1)

    def equations(self):
        return [der(self.level) == self.inflow, ca.exp(self.root) == self.top - self.level]

    def events(self):
        return [when(self.level > self.size, {self.level: 0})]

    def limits(self):
        return {"ran dry": self.level}


@pytest.fixture(scope="module")
def switching(tmp_path_factory):
    parameters = ["room.T_first", "room.band", "eimer.size", "eimer.top"]
    model = alone(Room("room"), Bucket("eimer")).assemble(["eimer.inflow"], parameters)
    outputs = ["room.T", "room.on", "room.count", "room.last", "eimer.level", "eimer.root"]
    return Unit(model, tmp_path_factory.mktemp("switching"), outputs)


@KINDS
@pytest.mark.parametrize("intervals", [1, 1000])
def test_a_thermostat_switches_at_the_times_of_its_closed_form(switching, kind, intervals):
    times = np.cumsum(1000 * np.log([10 / 8, 22 / 20] * 30))
    end = switching.run(kind, times[-1] + 50, intervals, relative_tolerance=1e-8)[-1]
    assert end["room.count"] == 60
    assert end["room.last"] == pytest.approx(times[-1], rel=1e-5)
    assert switching.problems() == []


@KINDS
def test_starts_follow_the_parameters_and_an_event_sets_a_state(switching, kind):
    values = {"room.T_first": 21.5, "eimer.size": 8, "eimer.inflow": 1}
    table = switching.run(kind, 20, 4, values)
    np.testing.assert_allclose(table["room.T"], 21.5 * np.exp(-table["time"] / 1000), rtol=1e-6)
    np.testing.assert_allclose(table["eimer.level"], (2 + table["time"]) % 8, rtol=1e-6)
    np.testing.assert_allclose(table["eimer.root"], np.log(100 - table["eimer.level"]), rtol=1e-9)


@KINDS
def test_a_limit_and_a_chattering_switch_end_the_run_by_name(switching, kind):
    message = switching.error(kind, 100, 1, {"eimer.inflow": -0.1})
    t = re.fullmatch(r"Bucket 'eimer' ran dry at t = (\S+) s\.", message)[1]
    assert float(t) == pytest.approx(10, abs=1e-4)
    assert re.search("'room.on' chatters.*'room'", switching.error(kind, 100, 1, {"room.band": 0}))


class RisingRate(Component):
    """With a `rise`, Newton's method leaves the start in the wrong direction, and stalls there."""

    rise = Parameter(default=0.0)
    x = Variable(start=0.0, nominal=1.0, settled=True)

    def equations(self):
        x = ca.fmax(self.x, -0.2)
        return [der(self.x) == 1 + self.rise * ca.fmin(x, 0.5) - x]


@exhaustive
def test_a_start_that_runs_away_from_its_rest_is_an_error_by_name(tmp_path):
    net = Network()
    net.add(RisingRate("own"))
    unit = Unit(net.assemble(parameters=["own.rise"]), tmp_path)
    assert unit.run("CoSimulation", 1, 1, {"own.rise": 0.5})["own.x"] == pytest.approx(1.25)
    assert "'own.x' rests" in unit.error("CoSimulation", 1, 1, {"own.rise": 2})


def test_an_equation_without_a_solution_is_an_error_by_name(switching):
    at_start = switching.error("ModelExchange", 1, 1, {"eimer.top": 0.5})
    assert "no solution was found for 'eimer.root'" in at_start
    later = switching.error("CoSimulation", 10, 1, {"eimer.top": 3, "eimer.inflow": 1})
    assert "'eimer.root'" in later
    assert float(re.search(r"t = (\S+) s", later)[1]) == pytest.approx(2, abs=1e-4)


def test_the_coefficients_of_the_integrator_have_their_orders():
    source = runtime_sources()["runge_kutta.c"]

    def numbers(text):
        pairs = (entry.partition("/")[::2] for entry in text.split(",") if entry.strip())
        return [float(Fraction(top.strip()) / int(bottom or 1)) for top, bottom in pairs]

    def table(name):
        return re.search(rf"double {name}\[.*? = {{(.*?)}};", source, re.DOTALL)[1]

    A = np.diag([0] + [0.25] * 5)
    for i, row in enumerate(re.findall("{(.*?)}", table("A"), re.DOTALL)):
        A[i, :i] = numbers(row)[:i]
    c = np.array(numbers(table("STAGE_TIMES")))
    np.testing.assert_allclose(A.sum(axis=1), c, atol=1e-15)
    trees = np.array([c**0, 2 * c, 3 * c**2, 6 * A @ c, 4 * c**3, 8 * c * (A @ c)])
    trees = np.vstack([trees, 12 * A @ c**2, 24 * A @ A @ c])
    np.testing.assert_allclose(trees @ A[-1], 1, rtol=1e-14)
    np.testing.assert_allclose(trees[:4] @ numbers(table("EMBEDDED_WEIGHTS")), 1, rtol=1e-14)


# Whole networks


@exhaustive
def test_the_papers_day(tmp_path):
    ode = paper.build().assemble().reduce()
    unit = Unit(ode, tmp_path, [*ode.states, "producer?.pump.lift"], start=paper.start(ode))
    assert unit.problems() == []
    run = simulate(ode, t_eval=np.linspace(0, paper.DAY, 97), start=paper.start(ode))
    for kind in "CoSimulation", "ModelExchange":
        assert_agrees(unit.run(kind, paper.DAY, 96), run, 2e-3)


@exhaustive
@pytest.mark.parametrize("inertia", [True, False])
def test_a_heated_town(tmp_path, inertia):
    from town_control import ring_town

    ode = ring_town(10, "thermostatic").assemble().reduce(inertia=inertia)
    unit = Unit(ode, tmp_path, [*ode.states, "*.heat"])
    assert unit.problems() == []
    run = simulate(ode, t_eval=np.linspace(0, 86400, 97))
    for kind in "CoSimulation", "ModelExchange":
        assert_agrees(unit.run(kind, 86400, 96), run, 2e-3)


@exhaustive
def test_a_model_without_states_follows_its_signals(tmp_path):
    lift, opening = Sine(1e5, 5e4, 40), Table([12, 30], [1, 0.2])
    valves = Valve("first", kv=10, opening=opening), Valve("second", kv=10)
    unit = Unit(ring(Pump("pump", lift=lift), *valves).assemble(), tmp_path, "pump.q")
    assert unit.problems() == []
    run = simulate(unit.model, t_eval=np.linspace(0, 60, 21))
    for kind in "CoSimulation", "ModelExchange":
        assert_agrees(unit.run(kind, 60, 20), run, 1e-6)


@exhaustive
def test_a_tank_runs_empty_when_it_does_in_simulate(tmp_path):
    drain = LumpedPipe("drain", inertance=1e5, theta=1e7)
    net = wired((OpenTank("Nörd", area=1, height=3, level=2), 1), (drain, 1, 0), p=-1e4)
    with pytest.raises(SolverError) as stop:
        simulate(net.assemble(), 1000)
    unit = Unit(net.assemble(), tmp_path)
    for kind in "CoSimulation", "ModelExchange":
        t = re.fullmatch(r"OpenTank 'Nörd' ran empty at t = (\S+) s\.", unit.error(kind, 1000, 2))[
            1
        ]
        assert float(t) == pytest.approx(stop.value.time, rel=1e-4)


class Pulse(Component):
    """Its condition holds for 0.02 rad around each peak of the sine."""

    u = Input()
    count = Discrete(start=0)
    y = Variable()

    def equations(self):
        return [self.y == ca.interpolant("table", "linear", [[0, 100]], [0, 200])(self.count)]

    def events(self):
        return [when(self.u > np.cos(0.01), {self.count: self.count + 1})]


@exhaustive
def test_co_simulation_finds_a_brief_condition_and_calls_an_interpolant(tmp_path):
    unit = Unit(alone(Pulse("pulse", u=Sine(period=10))).assemble(), tmp_path, "pulse.y")
    assert unit.run("CoSimulation", 500, 1)["pulse.y"][-1] == pytest.approx(100)


class Cubic(Component):
    """With u = y ln |y| - y^2 / 2 grows as t does, until y leaps from 1 to -2 at a fold."""

    u = Input()
    y = Variable(start=2.0)
    x = Variable(start=2 / 3)

    def equations(self):
        return [self.y**3 / 3 == self.u + self.x, der(self.x) == -self.y]


@exhaustive
def test_co_simulation_never_takes_the_unstable_solution_of_a_feedback_loop(tmp_path):
    net = alone(plant := Cubic("plant"), wire := Gain("wire", k=1))
    net.connect(plant.y, wire.u)
    net.connect(wire.y, plant.u)
    unit = Unit(net.assemble(), tmp_path, "plant.y")
    fold = 1.5 - np.log(2)
    for end in 0.75, 1, 1.5:
        try:
            y = unit.run("CoSimulation", end, 1)["plant.y"][-1]
        except (
            fmpy.fmi1.FMICallException
        ):  # it need not find the other solution, but must then say so
            t = re.search(r"t = (\S+) s", unit.messages[0])[1]
            assert float(t) == pytest.approx(fold, abs=1e-4)
        else:
            assert y > 1 if end < fold else y < -1
            assert np.log(abs(y)) - y**2 / 2 == pytest.approx(end % fold + np.log(2) - 2, abs=1e-4)


@exhaustive
def test_a_unit_goes_on_from_an_earlier_run(tmp_path):
    model = alone(Room("room")).assemble()
    earlier = simulate(model, 250)
    unit = Unit(model, tmp_path, ["room.T", "room.count"], start=earlier)
    run = simulate(model, t_eval=np.linspace(0, 1000, 5), start=earlier)
    assert_agrees(unit.run("CoSimulation", 1000, 4), run, 1e-5)


@exhaustive
def test_the_code_in_the_manual(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "fmu.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    exec(re.search("```py\n(.*?)```", page, re.DOTALL)[1], names := {})
    rest = steady_state(names["model"], inputs={"pump.lift": 2e5})
    assert float(capsys.readouterr().out) == pytest.approx(rest["pipe.q"], rel=1e-4)


@exhaustive
def test_the_command_writes_a_unit_that_starts_steady(tmp_path, capsys):
    net = ring(Pump("pump", lift=1e5), pipe("pipe"))
    write_network(net, tmp_path / "net.json")
    out = tmp_path / "new" / "town.fmu"
    options = ["--inputs", "pump.lift", "--outputs", "pipe.dp", "--start", "steady"]
    assert main(["export", str(tmp_path / "net.json"), "--out", str(out), *options]) == 0
    assert f"wrote {out}" in capsys.readouterr().out
    table = fmpy.simulate_fmu(str(out), stop_time=10)
    np.testing.assert_allclose(table["pipe.dp"], 1e5, rtol=1e-6)
