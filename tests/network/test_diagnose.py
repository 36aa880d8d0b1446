"""Ill-posed networks are explained in the user's names."""

import pytest
from circuits import ring, wired

from heatloop.components import (
    Component,
    FlowSource,
    Input,
    ModelError,
    ModelWarning,
    OpenTank,
    Pipe,
    Port,
    PressureSource,
    Pump,
    TwoPort,
    Valve,
    Variable,
    der,
)
from heatloop.controllers import Gain, Sine
from heatloop.solvers import simulate


def pipe(name, **more):
    return Pipe(name, length=100, diameter=0.1, **more)


class Short(TwoPort):
    clogging = Variable()

    def equations(self):
        return [self.dp == self.clogging * self.q]


class Long(TwoPort):
    def equations(self):
        return [self.dp == 1e6 * self.q, self.q == 0.01]


class Muddled(TwoPort):
    spare = Variable()

    def equations(self):
        return [self.dp == 1e4, self.dp == 2e4]


class Piston(Component):
    """Its prescribed volume needs two differentiations to give the pipe's acceleration."""

    a = Port()
    stroke = Input()
    V = Variable()

    def equations(self):
        return [der(self.V) == self.a.q, self.V == 2 * self.stroke]


def closed_wire():
    net = ring(Pump("pump"), pipe("pipe"))
    gain = net.add(Gain("gain", k=1))
    net.connect(net["pump"].lift, gain.u)
    net.connect(gain.u, net["pump"].lift)
    return net


ILL_POSED = {
    "'east' and 'west' form a loop.*in parallel.*Put a pipe": lambda: wired(
        (Pump("east", lift=1e5), 1, 2),
        (Pump("west", lift=1e5), 1, 2),
        (pipe("a"), 2, 0),
        (pipe("b"), 0, 1),
    ),
    "'east' and 'west' form a loop": lambda: wired(
        (Pump("east", lift=1e5), 0, 2), (Pump("west", lift=2e5), 0, 2), (pipe("a"), 2, 0)
    ),
    "'first' and 'second' all prescribe.*in series.*Replace one": lambda: ring(
        FlowSource("first", q=0.01), pipe("pipe"), FlowSource("second", q=0.01)
    ),
    "'lonely' prescribes a flow that has nowhere to go": lambda: wired(
        (FlowSource("lonely", q=0.01), 0, 1), (Valve("valve", kv=1), 1, 2)
    ),
    r"'plant' \(2.0 bar\) and 'vessel' \(3.0 bar\) both fix .* at pipe.b. Remove": lambda: wired(
        (PressureSource("plant", p=2e5), 0), (Pump("pump", lift=1), 0, 1), (pipe("pipe"), 1, 0)
    ),
    "'plant'.*'vessel'.*through 'pump'": lambda: wired(
        (PressureSource("plant", p=2e5), 1), (Pump("pump", lift=1), 0, 1)
    ),
    "'mine' .Short. has 1 equation, 1 too few.*mine.clogging": lambda: ring(
        Pump("pump", lift=1), Short("mine")
    ),
    "(?s)'mine' .Long. has 2 equations, 1 too many.*mine.q == 0.01": lambda: ring(
        Pump("pump", lift=1), Long("mine")
    ),
    "(?s)'mine' ask for too much.*nothing determines 'mine.spare'": lambda: ring(
        pipe("pipe"), Muddled("mine")
    ),
    "(?s)'piston'.*higher index.*Prescribe a cause": lambda: wired(
        (pipe("pipe"), 0, 1), (Piston("piston", stroke=Sine()), 1)
    ),
    "loop through 'down', 'up'.*sum to 2 m": lambda: ring(
        Pump("pump", lift=1), pipe("up", rise=10), pipe("down", rise=-8)
    ),
    "'pump' and 'gain' ask for too much:\n +pump.lift == gain.u": closed_wire,
}


@pytest.mark.parametrize("words", ILL_POSED)
def test_an_ill_posed_network_is_explained(words):
    with pytest.raises(ModelError, match=words):
        ILL_POSED[words]().assemble()


def test_sources_at_different_heights_are_no_loop_of_rises():
    net = wired((PressureSource("hill", p=1e5), 1), (pipe("pipe", rise=10), 0, 1))
    assert simulate(net.assemble(), 50)["pipe.q"][-1] > 0


@pytest.mark.parametrize(
    ("words", "edges"),
    [
        (
            "'one.q' = 0.01.* contradict|'two.q' = 0.02.* contradict",
            lambda: ring(pipe("one", q=0.01), pipe("two", q=0.02)),
        ),
        (
            "'pipe.q' = 0.02 contradicts.*0.01",
            lambda: ring(FlowSource("f", q=0.01), pipe("pipe", q=0.02)),
        ),
        ("'tank.level' = 2 contradicts", lambda: wired((OpenTank("tank", area=1, level=2), 0))),
    ],
)
def test_contradicting_starts_are_named(form, words, edges):
    with pytest.raises(ModelError, match=words):
        simulate(form(edges()), 1)


def test_a_value_in_the_wrong_unit_gets_a_warning():
    with pytest.warns(ModelWarning, match="'main.diameter' is 100 m.*Check the unit") as caught:
        Pipe("main", length=10, diameter=100)
    assert caught[0].filename == __file__
