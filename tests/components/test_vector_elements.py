"""An element of a vector, such as `tank.T[2]`, serves wherever a variable can be named."""

import copy
import pickle

import numpy as np
import pytest
from circuits import wired

from heatloop.components import Component, Input, StratifiedTank, Subsystem, Variable, der
from heatloop.controllers import Gain
from heatloop.formats import read_network, read_result, write_network, write_result
from heatloop.network import Network
from heatloop.solvers import fit, linearize, simulate

LAYERS = [80, 70, 60, 50, 40]


class Decays(Component):
    """x_k' = u - (k + 1) x_k."""

    u = Input(default=0.0)
    x = Variable(size=3, start=[1.0, 2.0, 3.0])

    def equations(self):
        return [der(self.x) == self.u - np.array([1, 2, 3]) * self.x]


def decays():
    net = Network()
    return net, net.add(Decays("decays"))


def sensed_tank(index, **values):
    tank = StratifiedTank("tank", volume=5, **{"layers": 5, "T": LAYERS} | values)
    net = wired((tank, 0), thermal=True)
    net.connect(tank.T[index], net.add(Gain("sensor", k=1)).u)
    return net


@pytest.mark.parametrize("index", [0, np.int64(2), -1, -5])
def test_a_block_reads_one_layer(index, form):
    net = pickle.loads(pickle.dumps(copy.deepcopy(sensed_tank(index))))
    run = simulate(form(net), t_end=1)
    assert run["sensor.y"][0] == pytest.approx(LAYERS[index])
    assert run.unit("sensor.u") == run.unit(net["tank"].T[index]) == "degC"


def test_the_last_layer_stays_the_last_when_there_are_more_layers():
    model = sensed_tank(-1, T=None).assemble()
    run = simulate(model, 1, parameters={"tank.layers": 7}, start={"tank.T": range(90, 20, -10)})
    assert run["sensor.y"][0] == pytest.approx(30)


def test_an_element_takes_a_start_and_is_read_from_a_result(form):
    net, part = decays()
    run = simulate(form(net), 1, start={part.x[-1]: 7, "decays.x[-3]": 5}, rtol=1e-9)
    for k, start in enumerate([5, 2, 7]):
        for name in part.x[k], part.x[k - 3], f"decays.x[{k - 3}]":
            assert name in run
            assert run[name] == pytest.approx(start * np.exp(-(k + 1) * run.t), abs=1e-6)
    assert "decays.x[-4]" not in run
    assert [element.name for element in part.x] == run.select(part.x)
    kept = simulate(form(net), 1, keep=part.x[-1])
    assert kept[part.x[-1]] == pytest.approx(3 * np.exp(-3 * kept.t), abs=1e-4)


def test_an_element_is_an_output():
    net, part = decays()
    ode = net.assemble(inputs=part.u).reduce()
    assert linearize(ode, part.x[-2]).C.tolist() == [[0, 1, 0]]
    assert float(ode.output_function([part.x[-1]])([4, 5, 6], 0, [], 0)) == 6


def test_a_fit_reads_an_element():
    net, part = decays()
    net.connect(net.add(Gain("source", k=1, u=1)).y, part.u)
    t = np.linspace(0.1, 1, 5)
    measured = {part.x[-1]: 2 + np.exp(-3 * t)}  # x' = 6 - 3 x from x = 3
    found = fit(net.assemble(), "source.k", t, measured, noise={part.x[-1]: 0.01})
    assert found.values["source.k"] == pytest.approx(6, rel=1e-4)


def test_a_subsystem_exposes_a_vector_and_an_element():
    net, unit = Network(), Subsystem("unit")
    part = unit.add(Decays("decays"))
    unit.x, unit.last = part.x, part.x[-1]
    net.connect(net.add(unit).x[1], net.add(Gain("sensor", k=1)).u)
    run = simulate(net.assemble(), 1, start={"unit.x[1]": 9})
    assert [run[name][0] for name in ("sensor.y", "unit.x[-2]", "unit.last")] == [9, 9, 3]


@pytest.mark.parametrize("index", [2, -1])
def test_a_wire_from_an_element_is_saved(index, tmp_path):
    write_network(sensed_tank(index), tmp_path / "net.json")
    net = read_network(tmp_path / "net.json")
    assert net.connections[-1][0].name == f"tank.T[{index}]"
    assert simulate(net.assemble(), 1)["sensor.y"][0] == pytest.approx(LAYERS[index])


def test_a_result_without_its_model_counts_from_the_true_end(tmp_path):
    model = decays()[0].assemble()
    run = simulate(model, 1)
    write_result(run, tmp_path / "run.npz")
    kept = simulate(model, 1, keep=["decays.x", "decays.x[-1]"])
    for stored in pickle.loads(pickle.dumps(run)), read_result(tmp_path / "run.npz"), kept:
        assert stored["decays.x"][0].tolist() == [1, 2, 3]
        assert [stored[f"decays.x[{k}]"][0] for k in (-1, -2, -3)] == [3, 2, 1]
        assert "decays.x[-4]" not in stored
    assert "decays.x[-1]" not in simulate(model, 1, keep="decays.x[0]")
