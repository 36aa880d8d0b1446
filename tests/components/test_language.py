import copy
import math

import casadi as ca
import numpy as np
import pytest
from circuits import ring, wired

from heatloop.components import (
    Component,
    Consumer,
    FlowSource,
    Input,
    LumpedPipe,
    ModelError,
    ModelWarning,
    Parameter,
    Pipe,
    Port,
    PressureSource,
    Pump,
    Subsystem,
    TwoPort,
    Valve,
    Variable,
    der,
)
from heatloop.controllers import Sine, Steps, Table
from heatloop.network import Network
from heatloop.solvers import simulate, steady_state


class Filter(TwoPort):
    resistance = Parameter(unit="Pa s/m3")

    def equations(self):
        return [self.dp == self.resistance * self.q]


class Accumulator(Component):
    a = Port()
    compliance = Parameter(unit="m3/Pa")
    V = Variable(unit="m3", start=0.0)

    def equations(self):
        return [der(self.V) == self.a.q, self.V == self.compliance * self.a.p]


class Slug(Component):
    """Inertia written without TwoPort, with the mass flow as its state."""

    a = Port()
    b = Port()
    m = Variable(unit="kg/s")

    def equations(self):
        return [
            self.a.q == -self.b.q,
            self.m == 1000 * self.a.q,
            der(1e4 * self.m) + self.b.p == self.a.p,
        ]


def test_a_users_parts_ring_like_an_rlc_circuit(form):
    J, R, C = 1e7, 2e6, 1e-8
    net = wired(
        (LumpedPipe("pipe", inertance=J, theta=0), 0, 1),
        (Filter("filter", resistance=R), 1, 2),
        (Accumulator("store", compliance=C), 2),
        p=1e5,
    )
    result = simulate(form(net), t_end=10, rtol=1e-9)
    decay = R / (2 * J)
    w = math.sqrt(1 / (J * C) - decay**2)
    t = result.t
    exact = 1e5 * (1 - np.exp(-decay * t) * (np.cos(w * t) + decay / w * np.sin(w * t)))
    assert result["store.a.p"] == pytest.approx(exact, abs=1)
    assert result.unit("store.V") == "m3"


def test_a_users_inertia_reduces_like_a_pipes(form):
    net = ring(Pump("pump", lift=1e4), Slug("one"), Slug("two"), Filter("filter", resistance=1e7))
    result = simulate(form(net), t_end=10, rtol=1e-9)
    assert result["filter.q"] == pytest.approx(1e-3 * (1 - np.exp(-result.t / 2)), abs=1e-9)
    ode = net.assemble().reduce()
    assert len(ode.states) == 1
    assert ode.loop_inertia == pytest.approx(np.array([[2e7]]))


def test_a_users_block_may_use_time_and_rates(form):
    class Block(Component):
        u = Input()
        y = Variable()
        total = Variable(start=1.0)

        def equations(self):
            return [self.y == der(self.u), der(self.total) == ca.cos(self.time)]

    net = Network()
    net.add(Block("block", u=Sine(amplitude=2, period=2 * math.pi)))
    result = simulate(form(net), t_end=7, rtol=1e-9)
    assert result["block.y"] == pytest.approx(2 * np.cos(result.t))
    assert result["block.total"] == pytest.approx(1 + np.sin(result.t), abs=1e-6)


def test_instances_that_differ_in_plain_attributes_or_by_name_do_not_share_equations():
    class Scaled(TwoPort):
        def __init__(self, name, k):
            super().__init__(name)
            self.k = k

        def equations(self):
            return [self.dp == self.k * self.q]

    class Named(TwoPort):
        def equations(self):
            return [self.dp == {"c": 3e6, "d": 4e6}[self.name] * self.q]

    parts = Scaled("a", 1e6), Scaled("b", 2e6), Named("c"), Named("d")
    state = steady_state(ring(FlowSource("flow", q=1e-3), *parts).assemble())
    assert [state[f"{name}.dp"] for name in "abcd"] == pytest.approx([1e3, 2e3, 3e3, 4e3])


def test_a_jump_in_a_law_is_not_mistaken_for_linearity(form):
    class Sticky(TwoPort):
        def equations(self):
            return [self.dp == 1e7 * self.q + 1e3 * ca.sign(self.q)]

    state = steady_state(form(ring(Pump("pump", lift=1.1e4), Sticky("part"))))
    assert state["part.q"] == pytest.approx(1e-3)


def test_subsystems_nest_with_dotted_names(form):
    street = Subsystem("street")
    house = street.add(Consumer("house", length=10, diameter=0.05, friction_factor=0, theta=1e9))
    street.a, street.b = house.a, house.b
    house.lift = 1e5
    net = ring(street, Filter("filter", resistance=0))
    state = steady_state(form(copy.deepcopy(net)))
    assert state["street.house.pipe.q"] == state["street.house.q"] == pytest.approx(0.01)
    assert state["street.a.p"] == 3e5


def test_a_model_is_not_changed_by_later_changes_to_its_network():
    net = ring(Pump("pump", lift=1e5), Valve("valve", theta=1e9))
    before = net.assemble()
    net["valve"].theta = 4e9
    assert steady_state(before, inputs={"pump.lift": 1e5})["valve.q"] == pytest.approx(0.01)
    assert steady_state(net.assemble())["valve.q"] == pytest.approx(0.005)


def test_equations_print_in_the_users_names():
    dae = ring(Pump("pump", lift=1), Filter("filter", resistance=2), Slug("slug")).assemble()
    assert "filter.dp == filter.resistance*filter.q" in dae.equations("filter")
    assert "10000*der(slug.m) + slug.b.p == slug.a.p" in str(dae.equations())


def loop(lift=1e5):
    return ring(Pump("pump", lift=lift), Pipe("pipe", length=10, diameter=0.1))


def stranger():
    net = loop()
    net.connect(net["pipe"].a, loop()["pump"].b)


def law(equations):
    part = type("Part", (TwoPort,), {"k": Parameter(default=1.0), "equations": equations})
    return ring(Pump("pump", lift=1), part("mine")).assemble()


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: Pipe("main", length=-1, diameter=0.1), "'main.length' is -1 m"),
        (lambda: Pipe("main", length=1, diameter=math.nan), "'main.diameter' is nan"),
        (lambda: Pipe("main", length="1", diameter=0.1), "'main.length' must be a number"),
        (lambda: Pipe("main", length=1), "'main' needs a value for 'diameter'"),
        (lambda: Pipe("main", lenght=1, diameter=0.1), "Did you mean 'length'"),
        (lambda: Valve("tap"), "'tap' needs exactly one of 'theta' and 'kv'"),
        (lambda: Valve("tap", kv=1, opening=Steps({0: 1, 1: 50})), "'tap.opening' is 50"),
        (lambda: Consumer("house", length=-1, diameter=1, kv=1), "'house'.*pipe.length"),
        (lambda: PressureSource("vessel", p=math.inf), "'vessel.p' is inf"),
        (lambda: Table([0, 1], [1, math.nan]), "nan at t = 1"),
        (lambda: Table([0, 2, 1], [1, 2, 3]), "must increase"),
        (lambda: loop().add(Pump("pipe")), "already has a 'pipe'"),
        (lambda: loop(lift=None).assemble(), "'pump.lift' is not set"),
        (lambda: simulate(loop(None).assemble(["pump.lift"]), 1), "'pump.lift' is not set"),
        (stranger, "'pump.b' belongs to another network"),
        (lambda: loop()["pipe"].qq, "Did you mean 'q'"),
        (lambda: loop().assemble(inputs=["pump.lfit"]), "Did you mean 'pump.lift'"),
        (lambda: loop().assemble(inputs=["pipe.length"]), "among the parameters"),
        (lambda: simulate(loop().assemble(), 1)["pipe.dq"], "Did you mean 'pipe.q'"),
        (lambda: simulate(loop().assemble(), 1, start={"pip.q": 0}), "Did you mean 'pipe.q'"),
        (lambda: simulate(loop().assemble(), 1, parameters={"pipe.length": -1}), "pipe.length"),
        (lambda: simulate(loop().assemble(), -1), "t_end"),
        (lambda: simulate(loop().assemble(), 1, t_eval=[0, 2]), "t_eval"),
        (lambda: simulate(loop(), 1), "net.assemble"),
        (lambda: law(lambda c: [c.dp == math.sqrt(c.q)]), "'mine'.*casadi.sqrt"),
        (lambda: law(lambda c: [c.dp == max(c.q, 0)]), "'mine'.*casadi.if_else"),
        (lambda: law(lambda c: [c.dp - c.q]), "'mine'.*left == right"),
        (lambda: law(lambda c: [c.dp == c.kk * c.q]), "'mine'.*Did you mean 'k'"),
    ],
)
def test_a_mistake_is_named(mistake, words):
    with pytest.raises(ModelError, match=words):
        mistake()


def test_a_lookup_table_in_an_equation_is_the_law_that_it_tabulates(form):
    table = ca.interpolant("table", "linear", [[-0.02, 0, 0.02]], [-2e5, 0, 2e5])

    class Tabulated(TwoPort):
        def equations(self):
            return [self.a.p - self.b.p == table(self.q)]

    inertia = LumpedPipe("pipe", inertance=3e7, theta=0)
    model = form(ring(Pump("pump", lift=3e5), inertia, *map(Tabulated, "xyz")))
    run = simulate(model, t_end=3, rtol=1e-8)
    np.testing.assert_allclose(run["y.q"], 0.01 * (1 - np.exp(-run.t)), atol=1e-8)
    np.testing.assert_allclose(run["y.dp"], 1e7 * run["y.q"], atol=1e-3)
    assert steady_state(model)["z.dp"] == pytest.approx(1e5)
    assert float(model.discretize(1.0)(0, [], [], 0)) == pytest.approx(0.01 / (1 + 1 / np.expm1(1)))
    assert "x.a.p - x.b.p == table(x.q)" in model.equations("x")


def test_a_law_without_a_slope_at_rest_has_its_steady_state(form):
    class HazenWilliams(TwoPort):
        def equations(self):
            return [self.dp == 5e8 * self.q * ca.fabs(self.q) ** 0.852]

    inertia = LumpedPipe("pipe", inertance=1e6, theta=0)
    state = steady_state(form(ring(Pump("pump", lift=1e5), inertia, HazenWilliams("law"))))
    assert state["law.q"] == pytest.approx((1e5 / 5e8) ** (1 / 1.852))


def test_a_misspelt_assignment_and_a_pressure_in_bar_are_noticed():
    with pytest.raises(ModelError, match="Did you mean 'opening'"):
        Valve("valve", kv=1).openning = 0.5
    with pytest.warns(ModelWarning, match="'vessel.p' is 3 Pa"):
        PressureSource("vessel", p=3)
