"""What the assembler reads from the equations of components."""

import casadi as ca
import numpy as np
import pytest
from circuits import ring

from heatloop.components import (
    Component,
    Held,
    LumpedPipe,
    Port,
    Pump,
    ThreeWayValve,
    TwoPort,
    Variable,
)
from heatloop.network import Network
from heatloop.network.assembly.assemble import assemble
from heatloop.network.assembly.edge_types import edges_of
from heatloop.network.assembly.flatten import flatten
from heatloop.network.assembly.variable_index import VariableIndex
from heatloop.solvers import simulate, steady_state


class Gauged(Component):
    """A resistance that is no `TwoPort`. Its `dp` is a gauge's reading, not its pressure drop."""

    a = Port()
    b = Port()
    dp = Variable("Pa")

    def equations(self):
        return [
            self.a.q + self.b.q == 0,
            self.a.p - self.b.p == 1e6 * self.a.q,
            self.dp == self.a.p - 1e5,
        ]


class Swell(TwoPort):
    def equations(self):
        return [self.dp == -1e4 * ca.sin(self.time)]


class Counter(Component):
    first = Held()
    second = Held()


def pipe():
    return LumpedPipe("pipe", inertance=1e6, theta=0)


def flat_dae(net):
    return assemble(flatten(net, net.fluid, net.thermal), (), ())


def test_a_variable_that_is_merely_named_dp_is_an_ordinary_variable(form):
    model = form(ring(Pump("pump", lift=1e4), Gauged("load"), pipe()))
    result = simulate(model, t_end=5, rtol=1e-9)
    assert result["pipe.q"] == pytest.approx(0.01 * (1 - np.exp(-result.t)), abs=1e-8)
    assert steady_state(model)["load.dp"] == pytest.approx(3e5 + 1e4 - 1e5)


def test_the_drop_over_such_a_component_is_taken_from_its_ports():
    flat = flat_dae(ring(Pump("pump", lift=1e4), Gauged("load"), pipe()))
    names = [flat.name(slot) for slot in flat.graph.resistances.ravel()]
    assert names == ["load.a.q", "load.a.p", "load.b.p"]


def test_reading_the_edges_leaves_a_template_unchanged():
    net = Network()
    net.add(ThreeWayValve("mixer", kv=10, opening=0.5))
    (template,) = VariableIndex(flatten(net, net.fluid, False), (), ()).templates
    balances = np.flatnonzero(template.is_balance).tolist()
    template.is_balance[:] = False
    assert edges_of(template).hub_balances == balances != []
    assert not template.is_balance.any()


def test_a_template_tells_whether_it_reads_the_time():
    variables = flat_dae(ring(Swell("swell"), pipe())).variables
    reads_time = {name: variables.templates[k].reads_time for name, k in variables.number.items()}
    assert reads_time == {"pipe": False, "swell": True, "vessel": False}


def test_a_rate_has_the_nominal_value_of_its_variable():
    flat = flat_dae(ring(Pump("pump", lift=1e4), pipe()))
    slots = np.array([flat.variables.slot(name) for name in ("pipe.q", "pipe.a.p")])
    assert flat.nominal_of(flat.numbers_of(slots)).tolist() == 2 * flat.nominal[slots].tolist()


def test_the_held_slots_are_the_outputs_of_all_sampled_blocks():
    net = Network()
    for name in "ab":
        net.add(Counter(name))
    flat = flat_dae(net)
    assert list(map(flat.name, flat.held_slots)) == ["a.first", "a.second", "b.first", "b.second"]
