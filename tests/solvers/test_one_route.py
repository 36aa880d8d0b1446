"""Runs and exports share their starts, jumps and signals, and leave the model as it was."""

import gc
import weakref

import casadi as ca
import numpy as np
import pytest
from circuits import ring, wired

from heatloop.components import FlowSource, LumpedPipe, ModelError, Pump, Valve
from heatloop.controllers import MPC, Ramp, Sampled, Sine, Steps, Table
from heatloop.solvers import fit, linearize, simulate, steady_state, sweep


def branches(flow, **start):
    """A prescribed flow divides between two pipes. A step divides inversely to their inertances."""
    return wired(
        (FlowSource("source", q=flow), 0, 1),
        (LumpedPipe("a", inertance=1e6, theta=1e7, **start), 1, 0),
        (LumpedPipe("b", inertance=3e6, theta=1e7), 1, 2),
        (Valve("valve", kv=50), 2, 0),
    )


def test_the_default_states_are_where_a_run_starts(form):
    model = form(branches(0.03))
    start = model.x.unpack(model.x.default)
    assert start == pytest.approx({name: {"a.q": 0.0225, "b.q": 0.0075}[name] for name in start})
    run = simulate(model, t_end=1)
    assert start == pytest.approx({name: run[name][0] for name in start}, rel=1e-12)


def test_contradicting_starts_are_refused_for_an_export_too(form):
    pipes = (LumpedPipe(name, inertance=1e6, theta=1e7, q=q) for name, q in (("a", 1), ("b", 2)))
    model = form(ring(Pump("pump", lift=1e4), *pipes))
    with pytest.raises(ModelError, match="contradict each other"):
        model.x.pack()


def test_a_start_does_not_contradict_an_input_that_has_no_value(form):
    net = ring(FlowSource("source"), LumpedPipe("pipe", inertance=1e6, theta=1e7, q=0.01))
    assert np.isfinite(form(net, inputs=["source.q"]).x.default).all()


def test_a_run_and_an_export_jump_alike(form):
    model = form(branches(None), inputs=["source.q"])
    run = simulate(model, t_eval=[1 - 1e-8, 1, 2], inputs={"source.q": Steps({0: 0.01, 1: 0.03})})
    before, after = (np.array([run[name][k] for name in model.states]) for k in (0, 1))
    assert run["a.q"][1] - run["a.q"][0] == pytest.approx(0.75 * 0.02, rel=1e-6)
    exported = model.jump_function()(before, 0.01, 0.03, [], 1).full().ravel()
    assert exported == pytest.approx(after, rel=1e-6)


YEAR = 365 * 86400.0
SIGNALS = [
    Steps({0: 1}),
    Steps({-5: 1, 2: 3, 7: -1}),
    Ramp(1, 4, duration=5, start=2),
    Table(YEAR + np.array([0, 1, 3]), [0, 1e-3, 0]),
    Sine(1, 2, period=9, phase=0.3),
]


@pytest.mark.parametrize("signal", SIGNALS, ids=repr)
def test_a_signals_expression_gives_its_values_and_rates(signal):
    t = ca.SX.sym("t")
    f = ca.Function("f", [t], [ca.SX(part) for part in signal.expression(t)])
    for time in np.r_[-10, 0, 2, 4.5, 7, 20, YEAR + np.array([0, 0.5, 2, 9])]:
        value, rate = map(float, f(time))
        assert value == pytest.approx(signal(time), abs=1e-8)
        assert rate == pytest.approx((signal(time + 2**-13) - signal(time)) * 2**13, abs=2e-4)


def use_in_every_way(model):
    given = {"parameters": {"a.theta": 2e7}, "inputs": {"source.q": 0.02}}
    run = simulate(model, t_end=2, start={"a.q": 0.01}, **given)
    steady_state(model, **given)
    linearize(model, **given)
    sweep(model, [{"a.theta": 0}], t_end=1, workers=0)
    fit(model, ["a.theta"], run.t[::100], {"a.q": run["a.q"][::100]}, inputs=given["inputs"])
    controls = {"valve.opening": (0.1, 1)}
    MPC("mpc", model, period=1, horizon=1, controls=controls, cost=lambda v: v["a.q"]).solve()


def test_solvers_leave_the_model_as_it_was_and_do_not_keep_it_alive():
    model = branches(0.03).assemble(inputs=["source.q"], parameters=["a.theta"]).reduce()
    formulation = model.formulation
    flat, system = formulation.flat_dae, formulation.index1_system
    for array in vars(flat).values():
        if isinstance(array, np.ndarray):
            array.flags.writeable = False

    def attributes():
        given = [component.given() for component in flat.variables.components]
        return given, set(vars(flat)), set(vars(system)) - {"dynamics"}

    before = attributes()
    use_in_every_way(model)
    assert attributes() == before

    alive = weakref.ref(formulation)
    del model, formulation
    gc.collect()
    assert alive() is None


def test_a_sampled_output_does_not_reach_the_next_run():
    net = ring(Pump("pump"), Valve("valve", kv=5))
    block = net.add(Sampled("block", lambda t, u: u + 1e3, period=1))
    net.connect(block.y, block.u, net["pump"].lift)
    model = net.assemble()
    assert [simulate(model, t_end=2.5).final["block.y"] for _ in range(2)] == [3e3, 3e3]
