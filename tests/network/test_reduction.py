import pickle

import numpy as np
import pytest
from circuits import meshed, ring, wired

from heatloop.components import (
    FlowSource,
    LumpedPipe,
    ModelError,
    ModelWarning,
    OpenTank,
    Pump,
    Valve,
)
from heatloop.controllers import PI, Sine, Steps
from heatloop.network.reduction import kirchhoff
from heatloop.solvers import compare, simulate, steady_state


@pytest.mark.parametrize("seed", range(12))
def test_the_forms_agree_on_random_meshes(seed):
    comparison = compare(meshed(seed).assemble(), t_end=60, rtol=1e-9)
    assert comparison.max_difference < 1e-5
    assert comparison.dae.stats["drift"] < 1e-7
    assert comparison.ode.stats["states"] <= comparison.dae.stats["states"]


@pytest.mark.parametrize("seed", range(3))
def test_the_sparse_reduced_form_agrees_too(seed, monkeypatch):
    monkeypatch.setattr(kirchhoff, "MAX_CONDENSED_LOOPS", 0)
    monkeypatch.setattr(kirchhoff, "MAX_DEPENDENCIES", 1)
    dae = meshed(seed).assemble()
    comparison = compare(dae, t_end=60, rtol=1e-9)
    assert comparison.max_difference < 1e-5
    assert comparison.ode.stats["algebraic"] > len(dae.reduce().chords)


@pytest.mark.filterwarnings("ignore:A closed circuit")
@pytest.mark.parametrize("p", [8e5, None])
@pytest.mark.parametrize("seed", range(3))
def test_order_and_direction_change_nothing(form, seed, p):
    flip = [f"pipe{k}" for k in range(0, 20, 2)]
    first, second = form(meshed(seed, p=p)), form(meshed(seed, shuffle=1, flip=flip, p=p))
    assert first.states == second.states
    a, b = (simulate(model, t_end=30, rtol=1e-10) for model in (first, second))
    for name in a.select("node*.p"):
        assert b[name] == pytest.approx(a[name], abs=0.05)
    for name in a.select("pipe?.q"):
        assert b[name] == pytest.approx(a[name] * (-1 if name[:-2] in flip else 1), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_loop_matrix_states_kirchhoffs_laws(seed):
    dae = meshed(seed).assemble()
    ode, result = dae.reduce(), simulate(dae, t_end=20, rtol=1e-9)
    F = ode.loop_matrix
    flows = np.array([result[name] for name in ode.edges])
    assert flows == pytest.approx(F.T @ [result[name] for name in ode.chords], abs=1e-9)
    drops = np.array([result.get(name[:-1] + "dp", 0 * result.t) for name in ode.edges])
    assert np.abs(F @ drops).max() < 1e-6
    assert set(np.unique(F)) <= {-1, 0, 1}


def fork(source, **options):
    return wired(
        (source, 0, 1),
        (LumpedPipe("left", inertance=1e6, theta=1e7), 1, 0),
        (LumpedPipe("right", inertance=3e6, theta=1e7), 1, 2),
        (LumpedPipe("back", inertance=1e6, theta=3e7), 2, 0),
        **options,
    )


def test_the_user_can_name_the_chords():
    dae = fork(Pump("pump", lift=1e4)).assemble()
    ode = dae.reduce(chords=["left", "right.q"])
    assert ode.states == ode.chords == ["left.q", "right.q"]
    assert ode.loop_inertia == pytest.approx(np.diag([1e6, 4e6]))
    assert compare(dae, ode, t_end=20, rtol=1e-9).max_difference < 1e-6
    with pytest.raises(ModelError, match="cannot be a chord"):
        dae.reduce(chords=["right", "back"])


def test_a_step_in_a_prescribed_flow_conserves_the_loops_momentum(form):
    model = form(fork(FlowSource("flow", q=Steps({0: 0.0, 5: 0.03}))))
    result = simulate(model, t_eval=[4, 5, 500])
    assert result["left.q"] == pytest.approx([0, 0.024, 0.02], abs=1e-7)
    assert result["back.q"] == pytest.approx([0, 0.006, 0.01], abs=1e-7)


def test_pressures_follow_the_rate_of_a_prescribed_flow(form):
    flow = FlowSource("flow", q=Sine(mean=0.02, amplitude=0.01, period=2 * np.pi))
    result = simulate(form(ring(flow, LumpedPipe("pipe", inertance=1e6, theta=1e7))), t_end=9)
    exact = 1e6 * 0.01 * np.cos(result.t) + 1e7 * (0.02 + 0.01 * np.sin(result.t)) ** 2
    assert result["pipe.dp"] == pytest.approx(exact, abs=0.1)


def test_valves_in_parallel_act_as_one(form):
    net = wired(
        (Pump("pump", lift=1e5), 0, 1),
        (LumpedPipe("out", inertance=1e7, theta=0), 1, 2),
        (Valve("wide", theta=2.25e9), 2, 3),
        (Valve("narrow", theta=9e9), 2, 3),
        (LumpedPipe("back", inertance=1e7, theta=0), 3, 0),
    )
    result = simulate(form(net), t_end=10, rtol=1e-8)
    total = 0.01 * np.tanh(result.t / 2)
    assert result["wide.q"] == pytest.approx(total * 2 / 3, abs=1e-7)
    assert result["out.dp"] == pytest.approx(5e4 * (1 - (total / 0.01) ** 2), abs=0.1)


def test_a_controller_with_feedthrough_on_a_pressure(form):
    pipe = LumpedPipe("pipe", inertance=1e7, theta=0)
    net = ring(Pump("pump"), pipe, LumpedPipe("load", inertance=1e7, theta=0))
    pi = net.add(PI("pi", kp=2, ki=0, setpoint=1e4))
    net.connect(net["load"].dp, pi.measured)
    net.connect(pi.u, net["pump"].lift)
    result = simulate(form(net), t_end=5)  # u = 2 (1e4 - u / 2)
    assert result["pump.lift"] == pytest.approx(1e4)
    assert result["pipe.q"] == pytest.approx(1e4 / 2e7 * result.t, abs=1e-9)


def test_open_tanks_close_a_loop_through_the_ground(form):
    net = wired(
        (OpenTank("high", area=2, level=3), 0),
        (LumpedPipe("pipe", inertance=1e6, theta=0), 0, 1),
        (OpenTank("low", area=2, level=1), 1),
        p=None,
    )
    result = simulate(form(net), t_end=100, rtol=1e-9)
    assert result["high.level"] == pytest.approx(2 + np.cos(9.80665e-3**0.5 * result.t), abs=1e-6)


def test_tanks_on_one_node_share_a_level(form):
    net = wired(
        (FlowSource("fill", q=0.03), 0, 1),
        (OpenTank("small", area=1, level=2), 1),
        (OpenTank("large", area=2), 1),
    )
    result = simulate(form(net), t_end=100)
    assert result["large.level"] == pytest.approx(2 + 0.01 * result.t)
    assert result["small.a.q"] == pytest.approx(0.01)


def test_a_circuit_without_a_reference_is_pinned_with_a_warning(form):
    with pytest.warns(ModelWarning, match="pinned to 0 Pa at 'pump.a'"):
        model = form(fork(Pump("pump", lift=1e3), p=None))
    state = steady_state(model)
    assert (state["pump.a.p"], state["left.q"]) == pytest.approx((0, 0.01))


def test_a_model_and_its_result_survive_pickling(form):
    model = form(meshed(0))
    result = simulate(model, t_end=5)
    again = simulate(pickle.loads(pickle.dumps(model)), t_end=5)
    assert pickle.loads(pickle.dumps(result))["pipe0.a.p"] == pytest.approx(again["pipe0.a.p"])
