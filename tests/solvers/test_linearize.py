import numpy as np
import pytest
from circuits import ring, wired

from heatloop.components import (
    FlowSource,
    HeatSource,
    LumpedPipe,
    ModelError,
    ModelWarning,
    Pipe,
    Pump,
    Valve,
)
from heatloop.controllers import Steps
from heatloop.examples import paper
from heatloop.solvers import linearize, simulate, steady_state

J, THETA = 2e8, 1e9


def loop():
    return ring(Pump("pump", lift=1e5), LumpedPipe("pipe", inertance=J, theta=THETA))


def split():
    return wired(
        (FlowSource("source", q=0.03), 0, 1),
        (LumpedPipe("a", inertance=1e8, theta=1e8), 1, 0),
        (LumpedPipe("b", inertance=3e8, theta=4e8), 1, 0),
    )


def gain(linear):
    return linear.D - linear.C @ np.linalg.solve(linear.A, linear.B)


def test_a_loop_gives_its_closed_form(form):
    linear = linearize(form(loop(), inputs=["pump.lift"]), ["pipe.q", "pump.work"])
    assert (linear.states, linear.inputs) == (["pipe.q"], ["pump.lift"])
    assert linear.outputs == ["pipe.q", "pump.work"]
    assert linear.point["pipe.q"] == pytest.approx(0.01)
    assert linear.A == pytest.approx(np.array([[-2 * THETA * 0.01 / J]]))
    assert linear.B * J == pytest.approx(np.array([[1]]))
    assert linear.C == pytest.approx(np.array([[1], [1e5]]))
    assert linear.D == pytest.approx(np.array([[0], [0.01]]))


def test_inputs_and_parameters_move_the_point():
    linear = linearize(loop().assemble(), inputs={"pump.lift": 8e5}, parameters={"pipe.theta": 2e9})
    assert linear.inputs == ["pump.lift"]
    assert linear.A[0, 0] == pytest.approx(-2 * 2e9 * 0.02 / J)


def test_the_gain_through_a_remainder_and_heat_is_that_of_the_steady_state():
    net = wired(
        (Pump("pump", lift=1e5), 0, 1),
        (HeatSource("boiler", T_supply=80), 1, 2),
        (Pipe("pipe", length=400, diameter=0.05, heat_loss=2, cells=5), 2, 3),
        (Valve("left", kv=5, opening=0.5), 3, 0),
        (Valve("right", kv=4), 3, 0),
        thermal=True,
    )
    at, outputs = {"left.opening": 0.5, "boiler.T_supply": 80}, ["right.q", "pipe.T_b"]
    ode = net.assemble(list(at)).reduce()
    found = gain(linearize(ode, outputs))
    for k, (name, value) in enumerate(at.items()):
        up, down = (steady_state(ode, inputs={name: value * (1 + d)}) for d in (1e-4, -1e-4))
        expected = [(up[y] - down[y]) / (2e-4 * value) for y in outputs]
        assert found[:, k] == pytest.approx(expected, rel=1e-5, abs=1e-12)


def test_a_prescribed_flow_acts_at_once_and_through_its_rate():
    ode = split().assemble(["source.q"]).reduce(["a"])
    linear = linearize(ode, ["a.q", "a.dp"])
    assert (linear.E[0, 0], linear.D[0, 0]) == pytest.approx((0.75, 0.75))
    assert linear.D_rate[:, 0] == pytest.approx([0, 0.75e8])
    assert gain(linear)[:, 0] == pytest.approx([2 / 3, 2 * 4e4 / 0.03])
    step = {"source.q": Steps({0: 0.03, 1: 0.03001})}
    run = simulate(ode, t_eval=[21], start="steady", inputs=step, rtol=1e-11)
    (a,), (b,) = linear.A[0], linear.B[0]
    assert (run["a.q"][0] - 0.02) / 1e-5 == pytest.approx(b / a * np.expm1(20 * a) + 0.75, rel=1e-4)


def test_a_network_without_states_has_only_a_feedthrough():
    net = ring(Pump("pump", lift=1e5), Valve("valve", theta=1e9))
    linear = linearize(net.assemble(["pump.lift"]), "valve.q")
    assert linear.A.shape == (0, 0)
    assert linear.D[0, 0] == pytest.approx(0.01 / 2e5, rel=1e-6)


def test_the_papers_closed_loop_is_stable():
    linear = linearize(paper.build().assemble().reduce())
    assert np.linalg.eigvals(linear.A).real.max() < 0


def test_python_control_gets_the_system_with_its_names():
    pytest.importorskip("control")
    system = linearize(loop().assemble(["pump.lift"])).to_control()
    assert (system.input_labels, system.output_labels) == (["pump_lift"], ["pipe_q"])
    assert system.dcgain() == pytest.approx(0.01 / 2e5)
    with pytest.warns(ModelWarning, match="'a.dp' depends on the rate"):
        linearize(split().assemble(["source.q"]).reduce(), "a.dp").to_control()


def test_an_unknown_output_is_named():
    with pytest.raises(ModelError, match="pipe.q"):
        linearize(loop().assemble(), "pipe.qq")
