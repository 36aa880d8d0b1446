"""Connectors of a user's own, ports for heat, and vectors of ports and of parameters."""

import pickle

import casadi as ca
import numpy as np
import pytest
from circuits import FLUID, ring, wired
from other_physics import (
    Battery,
    Capacitor,
    Ground,
    Inductor,
    Inertia,
    Pin,
    Resistor,
    Spring,
    Torque,
    Transformer,
)

from heatloop.components import (
    Component,
    Connector,
    Flow,
    FlowSource,
    HeatPort,
    HeatSource,
    Input,
    LumpedPipe,
    ModelError,
    ModelWarning,
    Parameter,
    Pipe,
    Port,
    Potential,
    PressureSource,
    TwoPort,
    Variable,
    der,
)
from heatloop.network import Network
from heatloop.solvers import fit, simulate, steady_state

TIMES = np.linspace(0, 2, 21)


def circuit(*edges):
    return wired(*edges, (Ground("ground"), 0), p=None)


def rlc():
    return circuit(
        (Battery("battery", V=10), 1, 0),
        (Resistor("r", R=2), 1, 2),
        (Inductor("l", L=0.5), 2, 3),
        (Capacitor("c", C=0.02), 3, 0),
    )


def rlc_current(t):
    damping = 2 / (2 * 0.5)
    frequency = np.sqrt(1 / (0.5 * 0.02) - damping**2)
    return 10 / (0.5 * frequency) * np.exp(-damping * t) * np.sin(frequency * t)


@pytest.mark.parametrize("step", [None, 5e-4])
def test_an_rlc_circuit_rings_as_its_closed_form_says(form, step):
    run = simulate(form(rlc()), t_eval=TIMES, step=step, rtol=1e-8)
    np.testing.assert_allclose(run["r.i"], rlc_current(TIMES), atol=1e-5)
    assert run.unit("r.p.v") == "V"


def test_the_circuit_reduces_and_exports_as_a_network_of_pipes_does():
    ode = pickle.loads(pickle.dumps(rlc().assemble().reduce()))
    assert (ode.states, ode.chords) == (["l.i", "c.v"], ["l.i"])
    assert ode.loop_inertia.tolist() == [[0.5]]
    assert ode.discretize(0.3)([0, 0], [], [], 0)[0] == pytest.approx(rlc_current(0.3), abs=1e-5)
    assert "der(l.i)" in str(ode.equations(reduced=True))


def test_inductors_with_parallel_resistors_between_them_have_one_current(form):
    net = circuit(
        (Battery("battery", V=6), 1, 0),
        (Inductor("first", L=1), 1, 2),
        (Resistor("r1", R=3), 2, 3),
        (Resistor("r2", R=6), 2, 3),
        (Inductor("second", L=3), 3, 0),
    )
    assert len(net.assemble().reduce().states) == 1
    run = simulate(form(net), t_eval=TIMES)
    np.testing.assert_allclose(run["r1.i"], 2 * (1 - np.exp(-TIMES / 2)), atol=1e-5)


def test_capacitors_in_parallel_charge_as_one(form):
    parts = [(Capacitor(f"c{k}", C=k), 2, 0) for k in (1, 3)]
    net = circuit((Battery("battery", V=5), 1, 0), (Resistor("r", R=0.25), 1, 2), *parts)
    assert len(net.assemble().reduce().states) == 1
    run = simulate(form(net), t_eval=TIMES)
    np.testing.assert_allclose(run["c3.i"], 15 * np.exp(-TIMES), rtol=1e-4)


def test_a_transformer_scales_a_resistance_and_its_floating_side_is_pinned(form):
    net = circuit((Battery("battery", V=2), 1, 0), (Inductor("l", L=1), 1, 2))
    coil, load = net.add(Transformer("coil", ratio=3)), net.add(Resistor("load", R=18))
    for pin, other in zip(coil.pins, (net["l"].n, net["ground"].p, load.p, load.n), strict=True):
        net.connect(pin, other)
    with pytest.warns(ModelWarning, match=r"Nothing sets the level of '.*\.v'"):
        run = simulate(form(net), t_eval=TIMES)
    np.testing.assert_allclose(run["coil.pins[0].i"], 1 - np.exp(-2 * TIMES), atol=1e-5)


def test_inertias_on_one_shaft_have_one_speed(form):
    wheels = [(Inertia(f"wheel{k}", J=k), k, k + 1) for k in (1, 2, 3)]
    shaft = (Torque("motor", tau=12), 1), *wheels, (Spring("spring", c=6), 4, 5)
    model = form(wired(*shaft, (Inertia("load", J=6), 5), p=None))
    assert len(model.states) == 4
    run = simulate(model, t_eval=TIMES)
    expected = TIMES + np.sin(np.sqrt(2) * TIMES) / np.sqrt(2)
    np.testing.assert_allclose(run["wheel3.w"], expected, atol=2e-5)


class Mass(Component):
    wall = HeatPort()
    C = Parameter("J/K")
    T = Variable("degC", start=10.0)
    heat = Variable("J", account="stored")

    def equations(self):
        own = [self.wall.T == self.T, self.heat == self.C * self.T]
        return [*own, self.C * der(self.T) == self.wall.Q]


class Coil(TwoPort):
    """Keeps no account, so heatloop must see that it only passes heat on."""

    wall = HeatPort(thermal=True)

    def equations(self):
        return [self.dp == 0]

    def thermal_equations(self):
        given = self.fluid.heat_density * self.q * (self.a.T_in - self.wall.T)
        return [self.b.T_out == self.wall.T, self.a.T_out == self.wall.T, self.wall.Q == -given]


def heated_masses(thermal):
    parts = FlowSource("pump", q=1e-6), HeatSource("plant", T_supply=60), Coil("coil")
    net = ring(*parts, thermal=thermal)
    net.connect(net["coil"].wall, *(net.add(Mass(f"m{k}", C=k)).wall for k in (1, 3)))
    return net


def test_two_heat_capacities_on_one_node_have_one_state_and_keep_the_balance(form):
    model = form(heated_masses(thermal=True))
    assert len(model.states) == 1
    run = simulate(model, t_eval=TIMES)
    np.testing.assert_allclose(run["m3.T"], 60 - 50 * np.exp(-TIMES), atol=0.02)
    assert run.energy.stored == pytest.approx(run.energy.produced, rel=1e-4)
    assert abs(run.energy.exchanged) < 1e-4 * run.energy.stored


def test_a_thermal_port_is_left_out_of_a_network_without_heat():
    with pytest.warns(ModelWarning, match="No heat passes 'coil.wall'"):
        assert simulate(heated_masses(thermal=False).assemble(), t_eval=[1])["m1.T"][0] == 10


@pytest.mark.parametrize("step", [None, 0.1])
def test_parts_for_heat_keep_a_balance_without_any_water(step):
    class Lamp(Component):
        wall = HeatPort()

        def equations(self):
            return [self.wall.Q == -40]

    net = wired((Lamp("lamp"), 0), (Mass("mass", C=5), 0), p=None)
    energy = simulate(net.assemble(), t_eval=[2], step=step).energy
    assert (energy.exchanged, energy.stored) == pytest.approx((80, 80))


class Phases(Connector):
    u, w = Potential("V"), Potential("V")
    i, j = Flow("A"), Flow("A")


class TwoPhaseSource(Component):
    a = Phases()

    def equations(self):
        return [self.a.u == 1, self.a.w == 2]


class TwoPhaseLoad(Component):
    a = Phases()

    def equations(self):
        return [self.a.i == self.a.u + self.a.w, self.a.j == 5 * self.a.w]


def test_a_connector_may_have_several_pairs(form):
    loads = [(TwoPhaseLoad(name), 0) for name in "ab"]
    state = steady_state(form(wired((TwoPhaseSource("grid"), 0), *loads, p=None)))
    assert (state["grid.a.i"], state["grid.a.j"]) == pytest.approx((-6, -20))


class Manifold(Component):
    inlet = Port()
    outlets = Port(size=lambda part: len(part.resistance))
    resistance = Parameter("Pa s/m3", min=0, size=lambda part: len(part.resistance))

    def equations(self):
        drops = self.inlet.p - self.outlets.p == self.resistance * -self.outlets.q
        return [self.inlet.q + ca.sum1(self.outlets.q) == 0, drops]


def manifold():
    net = Network(FLUID, thermal=True)
    part = net.add(Manifold("m", resistance=[1e7, 2e7, 4e7]))
    net.connect(net.add(PressureSource("high", p=2e5, T=80)).a, part.inlet)
    net.connect(net.add(PressureSource("low", p=1e5)).a, part.outlets[0], part.outlets[-1])
    pipe = net.add(LumpedPipe("pipe", inertance=1e6, theta=0))
    net.connect(part.outlets[1], pipe.a)
    net.connect(pipe.b, net["low"].a)
    return net


def test_ports_and_parameters_can_be_vectors(form):
    state = steady_state(form(manifold()))
    flows = [-state[f"m.outlets[{k}].q"] for k in range(3)]
    assert flows == pytest.approx([1e-2, 5e-3, 2.5e-3])
    assert state["pipe.a.T"] == pytest.approx(80)
    assert state["m.resistance"].tolist() == [1e7, 2e7, 4e7]


@pytest.mark.parametrize("values", [{"m.resistance[-2]": 1e8}, {"m.resistance": [1e7, 1e8, 4e7]}])
@pytest.mark.parametrize("symbolic", [[], ["m.resistance"], ["m.resistance[1]"]])
def test_a_vector_or_one_element_takes_other_values(values, symbolic):
    model = manifold().assemble(parameters=symbolic).reduce()
    assert steady_state(model, parameters=values)["pipe.q"] == pytest.approx(1e-3)


def test_a_vector_of_parameters_exports_and_fits_by_element():
    model = manifold().assemble(parameters=["m.resistance"]).reduce()
    assert model.p.default.tolist() == [1e7, 2e7, 4e7]
    assert model.function()(1e-3, [], [1, 3e7, 1], 0) == pytest.approx(0.07)
    t = np.linspace(0.01, 0.1, 10)
    measured = {"pipe.q": 1e5 / 3e7 * (1 - np.exp(-30 * t))}
    found = fit(manifold().assemble().reduce(), ["m.resistance[1]"], t, measured)
    assert found.parameters["m.resistance[1]"] == pytest.approx(3e7, rel=1e-3)


def connector(**members):
    return type("Mine", (Connector,), members)


def joined(first, second):
    net = Network()
    net.connect(*(getattr(net.add(part), port) for part, port in (first, second)))
    return net


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (
            lambda: joined((Ground("g"), "p"), (Pipe("x", length=1, diameter=0.1), "a")),
            "'g.p', a Pin, to 'x.a', a Port",
        ),
        (lambda: joined((Ground("g"), "p"), (Mass("m", C=1), "wall")), "a HeatPort"),
        (lambda: joined((Ground("g"), "p"), (Transformer("t", ratio=1), "pins")), r"t.pins\[0\]"),
        (lambda: joined((Ground("g"), "p"), (Ground("h"), "p")).assemble(), "'g' and 'h' each fix"),
        (
            lambda: joined((Torque("a", tau=1), "a"), (Torque("b", tau=1), "a")).assemble(),
            "nowhere",
        ),
        (lambda: connector(v=Potential("V")), "a Flow for each Potential"),
        (lambda: connector(v=Variable("V"), i=Flow("A")), "as a Potential or a Flow"),
        (lambda: connector()(), "needs a Potential and a Flow"),
        (lambda: type("Part", (Component,), {"v": Potential()}), "subclass of Connector"),
        (lambda: Ground("g").p.q, "has no 'q'"),
        (lambda: Transformer("t", ratio=1).pins[4], "index from 0 to 3"),
        (lambda: Transformer("t", ratio=1).pins.v, r"t.pins\[0\].v"),
        (lambda: Input(size=2), "cannot have a `size`"),
        (lambda: Manifold("m", resistance=[1, -1]), "at least 0"),
        (lambda: steady_state(manifold().assemble(), parameters={"m.resistance": [1]}), "outlets"),
    ],
)
def test_a_mistake_is_refused_by_name(mistake, words):
    with pytest.raises(ModelError, match=words):
        mistake()


def test_a_subclass_without_new_variables_is_of_the_same_kind():
    class Plus(Pin):
        pass

    class Earth(Ground):
        p = Plus()

    assert len(joined((Earth("e"), "p"), (Resistor("r", R=1), "p")).connections) == 1
