"""Events, initial equations, and samples that change nothing; against closed forms."""

import pickle

import casadi as ca
import numpy as np
import pytest
from circuits import ring, wired

from heatloop.components import (
    Component,
    Discrete,
    FlowSource,
    HeatSource,
    Input,
    LumpedPipe,
    ModelError,
    ModelWarning,
    OpenTank,
    Parameter,
    Pipe,
    Pump,
    SolverError,
    Variable,
    der,
    when,
)
from heatloop.controllers import Lag, Sampled, Sine, Steps
from heatloop.formats import read_result, write_result
from heatloop.network import Network
from heatloop.solvers import simulate, steady_state, sweep

METHODS = pytest.mark.parametrize("step", [None, 0.01], ids=["idas", "steps"])


def alone(*parts):
    net = Network()
    for part in parts:
        net.add(part)
    return net


def part(**members):
    return type("Mine", (Component,), members)("mine")


class Room(Component):
    T = Variable("degC")
    on = Discrete(start=1)
    band = Parameter("K", default=2.0)

    def equations(self):
        return [1000 * der(self.T) == 30 * self.on - self.T]

    def initial_equations(self):
        return [self.T == 20]

    def events(self):
        return [when(self.T > 20 + self.band, {self.on: 0}), when(self.T < 20, {self.on: 1})]


SWITCHINGS = np.cumsum(1000 * np.log([10 / 8, 22 / 20] * 30))


@pytest.mark.parametrize("outputs", [2, 1000])
@pytest.mark.parametrize("step", [None, 5.0])
def test_a_thermostat_switches_at_the_times_of_its_closed_form(form, outputs, step):
    times = np.linspace(0, SWITCHINGS[-1] + 50, outputs)
    run = simulate(form(alone(Room("room"))), t_eval=times, step=step)
    np.testing.assert_allclose([event.t for event in run.events], SWITCHINGS, rtol=1e-5)
    assert [event.values for event in run.events[:2]] == [{"room.on": 0}, {"room.on": 1}]
    assert str(run.events[0]).endswith("'room' set room.on = 0")
    assert run["room.on"].tolist() == (1 - SWITCHINGS.searchsorted(times) % 2).tolist()


def test_a_run_goes_on_from_another_without_its_initial_equations():
    model = alone(Room("room")).assemble()
    first = simulate(model, t_end=300)
    second = simulate(model, t_end=700, t_start=300, start=first)
    assert [event.t for event in first.events + second.events] == pytest.approx(
        SWITCHINGS[:4], rel=1e-5
    )


def test_a_condition_that_holds_at_the_start_has_its_event_there():
    run = simulate(alone(Room("room")).assemble(), t_eval=[0, 100], start={"room.T": 25})
    assert [(event.t, event.values) for event in run.events] == [(0, {"room.on": 0})]
    assert run["room.T"] == pytest.approx(25 * np.exp([0, -0.1]))


class Ball(Component):
    h, v = Variable("m", start=1.0), Variable("m/s", start=0.0)
    e = Parameter()

    def equations(self):
        return [der(self.h) == self.v, der(self.v) == -2]

    def events(self):
        return [when(self.h < 0, {self.v: -self.e * self.v})]


@METHODS
def test_a_state_jumps_as_a_ball_bounces(step):
    run = simulate(alone(Ball("ball", e=0.5)).assemble(), t_eval=[2.9], step=step)
    assert [event.t for event in run.events] == pytest.approx([1, 2, 2.5, 2.75, 2.875], rel=1e-5)


@METHODS
@pytest.mark.parametrize("e", [0.3, 0.8])
def test_infinitely_many_bounces_end_with_an_error_and_not_below_the_floor(step, e):
    with pytest.raises(SolverError, match="'ball.v' chatters") as caught:
        simulate(alone(Ball("ball", e=e)).assemble(), t_end=20, step=step)
    assert caught.value.time == pytest.approx((1 + e) / (1 - e), rel=2e-3)
    assert caught.value.result["ball.h"].min() > -1e-6


@pytest.mark.parametrize("step", [None, 60])
@pytest.mark.parametrize("t_start", [0, 3e7])
def test_a_switch_without_hysteresis_is_named(step, t_start):
    model, times = alone(Room("room", band=0)).assemble(), {"t_start": t_start, "step": step}
    with pytest.raises(SolverError, match="'room.on' chatters.*hysteresis") as caught:
        simulate(model, t_end=t_start + 3600, start={"room.T": 15}, **times)
    assert caught.value.time - t_start == pytest.approx(1000 * np.log(1.5), rel=1e-3)
    assert len(caught.value.result.events) < 100


def test_events_that_undo_each_other_at_once_are_named():
    def events(c):
        return [when(c.on == 1, {c.on: 0}), when(c.on == 0, {c.on: 1})]

    with pytest.raises(SolverError, match="At t = 0 s the switch of 'mine.on' chatters"):
        simulate(alone(part(on=Discrete(), events=events)).assemble(), t_end=1)


class Counter(Component):
    u, above = Input(), Parameter()
    n = Discrete()

    def events(self):
        return [when(self.u > self.above, {self.n: self.n + 1})]


@METHODS
def test_a_condition_counts_each_time_that_it_rises(step):
    counter = Counter("c", u=Sine(0, 1, 1), above=0.5)
    run = simulate(alone(counter).assemble(), t_eval=[10], step=step)
    assert [event.t for event in run.events] == pytest.approx(np.arange(10) + 1 / 12, abs=1e-7)


def test_a_run_that_goes_on_counts_a_rise_only_if_the_earlier_one_has_not(tmp_path):
    model = alone(Counter("c", u=0.0, above=1)).assemble()
    for u in 0.0, 2.0:
        first = simulate(model, t_end=1, inputs={"c.u": u})
        write_result(first, tmp_path / "run.npz")
        case = sweep(model, [{"c.u": u}], t_eval=[1], workers=0, keep=["c.u"])[0]
        for start in first, first.final, read_result(tmp_path / "run.npz"), case:
            assert simulate(model, t_eval=[1], inputs={"c.u": 2.0}, start=start)["c.n"] == 1


def test_a_peak_between_two_steps_of_idas_is_seen():
    run = simulate(alone(Counter("c", u=Sine(0, 1, 1), above=0.995)).assemble(), t_eval=[30])
    assert run["c.n"][0] == 30


@METHODS
def test_a_step_of_an_input_has_its_event_at_once_also_at_the_end(step):
    counter = Counter("c", u=Steps({0: 0, 1: 2, 2: 0, 3: 2}), above=1)
    run = simulate(alone(counter).assemble(), t_eval=[0, 1, 2, 3], step=step)
    assert run["c.n"].tolist() == [0, 1, 1, 2]


@METHODS
def test_a_timer_shows_at_the_output_on_which_it_falls(step):
    def events(c):
        return [when(c.time >= c.due, {c.due: c.due + 0.25})]

    timer = part(due=Discrete(), events=events)
    run = simulate(alone(timer).assemble(), t_eval=np.arange(9) / 8, step=step)
    assert (4 * run["mine.due"]).tolist() == [1, 1, 2, 2, 3, 3, 4, 4, 5]


def test_one_event_sets_off_the_next_and_the_first_in_a_list_has_priority():
    def events(c):
        late = ca.logic_and(c.time > 1, ca.logic_not(c.b))
        return [when(late, {c.a: 1}), when(late, {c.a: 2}), when(c.a, {c.b: 10 * c.a})]

    run = simulate(alone(part(a=Discrete(), b=Discrete(), events=events)).assemble(), t_end=2)
    assert [event.values for event in run.events] == [{"mine.a": 1}, {"mine.b": 10}]
    assert run.events[0].t == run.events[1].t == pytest.approx(1)


@pytest.mark.parametrize(("beyond", "count"), [(1e-14, 0), (1e-9, 1)])
def test_rounding_does_not_switch_a_value_that_rests_on_its_threshold(beyond, count):
    mine = part(
        T=Variable(start=50),
        on=Discrete(),
        equations=lambda c: [der(c.T) == 50 * (1 - beyond) - c.T],
        events=lambda c: [when(ca.logic_and(c.T < 50, c.on == 0), {c.on: 1})],
    )
    assert len(simulate(alone(mine).assemble(), t_end=20).events) == count


class Relay(Component):
    u, low, high = Input(), Parameter(), Parameter()
    level = Parameter()
    on, y = Discrete(start=1), Variable()

    def equations(self):
        return [self.y == self.level * self.on]

    def events(self):
        return [when(self.u > self.high, {self.on: 0}), when(self.u < self.low, {self.on: 1})]


@METHODS
def test_a_switch_on_a_pressure_steps_a_flow_through_inertia(form, step):
    tank, pump = OpenTank("tank", area=1, level=1), FlowSource("pump")
    net = wired(
        (pump, 0, 1),
        (LumpedPipe("pipe", inertance=1e3, theta=0), 1, 2),
        (tank, 2),
        (FlowSource("drain", q=0.5), 2, 0),
    )
    weight = steady_state(wired((OpenTank("t", area=1, level=1), 0), p=None).assemble())["t.a.p"]
    relay = net.add(Relay("relay", low=0.5 * weight, high=1.5 * weight, level=1.5))
    net.connect(tank.a.p, relay.u)
    net.connect(relay.y, pump.q)
    run = simulate(form(net), t_eval=[7], step=step)
    assert [event.t for event in run.events] == pytest.approx([0.5, 2.5, 3.5, 5.5, 6.5], abs=1e-5)


@pytest.mark.parametrize("step", [None, 100])
def test_an_event_just_before_a_limit_prevents_it(form, step):
    tank, pump = OpenTank("tank", area=1, level=1, height=2), FlowSource("pump")
    net = wired((pump, 0, 1), (tank, 1))
    relay = net.add(Relay("relay", low=0.5, high=1.999, level=0.01))
    net.connect(tank.level, relay.u)
    net.connect(relay.y, pump.q)
    assert simulate(form(net), t_eval=[1e5], step=step)["tank.level"][0] == pytest.approx(1.999)


@pytest.mark.parametrize("step", [None, 20])
def test_an_on_off_boiler_keeps_the_energy_balance(form, step):
    pipe = Pipe("pipe", length=20, diameter=0.1, heat_loss=20, cells=3)
    net = ring(FlowSource("pump", q=2e-3), HeatSource("boiler"), pipe, thermal=True)
    relay = net.add(Relay("relay", low=40, high=50, level=5e4))
    net.connect(pipe.T_b, relay.u)
    net.connect(relay.y, net["boiler"].power)
    run = simulate(form(net), t_end=4000, step=step)
    times = np.array([0, *(event.t for event in run.events), 4000])
    assert len(run.events) > 6
    assert run.energy.produced == pytest.approx(5e4 * np.diff(times)[::2].sum(), rel=1e-5)
    assert run.energy.closure < 1e-5


def test_steady_states_and_exports_hold_the_discrete_values_and_say_so():
    model = alone(Room("room")).assemble().reduce()
    with pytest.warns(ModelWarning, match="nothing switches 'room.on'"):
        assert steady_state(model)["room.T"] == pytest.approx(30)
    with pytest.warns(ModelWarning, match="nothing switches 'room.on'"):
        assert model.function()(25, [], [], 0) == pytest.approx(0.005)
    assert model.x.default == pytest.approx([20])
    assert "when room.T < 20: room.on = 1" in model.equations()


def test_events_are_stored_with_a_result_and_with_a_sweep(tmp_path):
    model = alone(Room("room")).assemble()
    run = simulate(model, t_eval=[700])
    write_result(run, tmp_path / "run.npz")
    for _ in range(2):  # the second reads the folder
        cases = sweep(model, [{"room.band": 2}], t_eval=[700], workers=0, out=tmp_path / "cases")
    assert read_result(tmp_path / "run.npz").events == run.events
    assert pickle.loads(pickle.dumps(run)).events == run.events
    assert [event.t for event in cases[0].events] == pytest.approx(SWITCHINGS[:4], rel=1e-5)


@pytest.mark.parametrize("step", [None, 0.05])
def test_a_sample_that_changes_nothing_costs_no_restart(form, step):
    seen = []

    def switch(t, q):
        seen.append((t, q))
        return 1e4 * (t < 4.95)

    net = ring(Pump("pump"), LumpedPipe("pipe", inertance=1e6, theta=1e8))
    block = net.add(Sampled("switch", switch, period=0.1))
    net.connect(net["pipe"].q, block.u)
    net.connect(block.y, net["pump"].lift)
    run = simulate(form(net), t_eval=np.arange(41) / 4, step=step)
    t, q = np.array(seen).T
    exact = np.where(t < 5, np.tanh(t), 1 / (1 / np.tanh(5) + np.abs(t - 5))) / 100
    np.testing.assert_allclose(t, np.arange(100) / 10)
    np.testing.assert_allclose(q, exact, atol=3e-6)
    assert run["switch.y"].tolist() == [1e4] * 20 + [0] * 21
    assert run.stats["restarts"] <= 8


# Initial equations


class Wall(Component):
    inside = Input("degC")
    T = Variable("degC", size=3)

    def equations(self):
        row = ca.vertcat(self.inside, self.T, 0)
        return [1e5 * der(self.T) == row[:-2] - 2 * row[1:-1] + row[2:]]

    def initial_equations(self):
        return [der(self.T) == 0]


def test_initial_equations_move_their_own_states_and_not_their_neighbours(form):
    net = alone(Wall("wall"), Lag("air", time_constant=1e9, u=0.0, y=20.0))
    net.connect(net["air"].y, net["wall"].inside)
    assert simulate(form(net), t_eval=[0, 1])["wall.T"][0] == pytest.approx([15, 10, 5])


def test_an_initial_equation_of_a_part_without_states_moves_those_of_the_network(form):
    class Started(Pump):
        def initial_equations(self):
            return [self.work == 20]

    pipes = [LumpedPipe(name, inertance=1e6, theta=1e8) for name in "ab"]
    run = simulate(form(ring(Started("pump", lift=1e4), *pipes)), t_eval=[0, 1])
    assert run["b.q"][0] == pytest.approx(2e-3)
    with pytest.raises(ModelError, match="'pump' cannot be met"):
        simulate(form(ring(Started("pump", lift=0), *pipes)), t_end=1)


def test_an_initial_equation_gives_a_discrete_variable_its_value():
    mine = part(
        x=Variable(),
        on=Discrete(),
        u=Input(default=3.0),
        equations=lambda c: [der(c.x) == 5 * c.on - c.x],
        initial_equations=lambda c: [c.on == (c.u > 2), der(c.x) == 0],
    )
    assert simulate(alone(mine).assemble(), t_eval=[0, 1])["mine.x"] == pytest.approx(5)


def test_a_start_on_any_variable_determines_the_states(form):
    net = wired((OpenTank("tank", area=2), 1), (LumpedPipe("pipe", inertance=1e6, theta=0), 1, 0))
    run = simulate(form(net), t_eval=[0, 1], start={"pipe.dp": 1e4})
    assert run["tank.a.p"][0] == pytest.approx(3.1e5)


def with_events(events, **more):
    fields = {"x": Variable(), "y": Variable(), "on": Discrete(), **more}
    mine = part(equations=lambda c: [der(c.x) == 1, c.y == 2 * c.x], events=events, **fields)
    return simulate(alone(mine).assemble(), t_end=2)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (lambda c: when(c.x > 1, {c.on: 1}), "must return a list"),
        (lambda c: [c.x > 1], "list of when"),
        (lambda c: [when(c.x > 1, c.on == 1)], "as a mapping"),
        (lambda c: [when(c.x - 1, {c.on: 1})], "must be a comparison"),
        (lambda c: [when(c.time == 1, {c.on: 1})], "only for an instant"),
        (lambda c: [when(c.x > 1 and c.y > 1, {c.on: 1})], "logic_and"),
        (lambda c: [when((c.x > 1) & (c.y > 1), {c.on: 1})], "For &.*logic_and"),
        (lambda c: [when(~(c.x > 1), {c.on: 1})], "For &.*logic_not"),
        (lambda c: [when(c.x > 1, {c.y: 1})], "'y', which is not a state"),
        (lambda c: [when(c.x > 1, {"on": 1})], "Name the variable itself"),
        (lambda c: [when(c.x > 1, {2 * c.x: 1})], "not a variable"),
        (lambda c: [when(c.x > 1, {c.on: "off"})], "one expression"),
        (lambda c: [when(der(c.y) > 1, {c.on: 1})], r"der\(y\).*Only a state"),
    ],
)
def test_a_wrong_event_is_refused_by_name(events, words):
    with pytest.raises(ModelError, match=words):
        with_events(events)


def test_other_mistakes_with_events_and_starts_are_refused():
    with pytest.raises(SolverError, match="'mine.on' a value that is not a finite"):
        with_events(lambda c: [when(c.x > 1, {c.on: ca.sqrt(-c.x)})])
    with pytest.raises(ModelError, match="Did you mean 'events'"):
        alone(part(on=Discrete(), event=lambda c: [when(c.time > 1, {c.on: 1})])).assemble()
    with pytest.raises(ModelError, match="'room' contradict the start of 'room.T'"):
        simulate(alone(Room("room", T=25)).assemble(), t_end=1)


def test_a_class_may_keep_its_own_meaning_of_the_word_events():
    def equations(c):
        return [der(c.x) == 1]

    for events in lambda c: [3.0, 4.0], lambda c, day: [], [1, 2]:
        mine = part(x=Variable(), equations=equations, events=events)
        assert simulate(alone(mine).assemble(), t_eval=[1])["mine.x"] == pytest.approx(1)
