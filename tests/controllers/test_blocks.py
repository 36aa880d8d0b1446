import casadi as ca
import numpy as np
import pytest
from circuits import ring

from heatloop.components import LumpedPipe, ModelWarning, Pump, SolverError
from heatloop.controllers import (
    PI,
    PID,
    Gain,
    Lag,
    Noise,
    Product,
    Quotient,
    Ramp,
    Sampled,
    Sine,
    SmoothMax,
    SmoothMin,
    Steps,
    Sum,
    Table,
)
from heatloop.network import Network
from heatloop.solvers import simulate, steady_state


def alone(*blocks):
    net = Network()
    for block in blocks:
        net.add(block)
    return net


@pytest.mark.parametrize(
    ("signal", "values"),
    [
        (Steps({3: 5, 1: 2}), [2, 2, 2, 5, 5]),
        (Table([1, 3], [2, 6]), [2, 2, 4, 6, 6]),
        (Ramp(1, 3, duration=2, start=1), [1, 1, 2, 3, 3]),
        (Sine(mean=1, amplitude=2, period=4), [1, 3, 1, -1, 1]),
    ],
)
def test_a_signal_is_the_same_called_simulated_and_symbolic(signal, values):
    t = ca.SX.sym("t")
    symbolic = ca.Function("f", [t], [signal.expression(t)[0]])
    run = simulate(alone(Gain("gain", k=1, u=signal)).assemble(), t_eval=range(5))
    assert signal(range(5)) == pytest.approx(values)
    assert [float(symbolic(k)) for k in range(5)] == pytest.approx(values)
    assert run["gain.y"] == pytest.approx(values)


@pytest.mark.parametrize(
    ("block", "value"),
    [
        (Gain("block", k=2, offset=1, u=3), 7),
        (Sum("block", k2=-1, u1=3, u2=5), -2),
        (Product("block", u1=3, u2=5), 15),
        (Quotient("block", u1=3, u2=5), 0.6),
        (SmoothMax("block", width=2, u1=3, u2=5), 5),
        (SmoothMin("block", width=2, u1=3, u2=5), 3),
        (SmoothMin("block", width=0.6, u1=3, u2=3), 2.9),
    ],
)
def test_arithmetic(form, block, value):
    assert steady_state(form(alone(block)))["block.y"] == pytest.approx(value)


def test_a_lag_starts_at_its_input_and_follows_the_exponential(form):
    run = simulate(form(alone(Lag("lag", time_constant=2, u=Steps({0: 3, 1: 4})))), 9, rtol=1e-8)
    assert run["lag.y"] == pytest.approx(4 - np.exp(-np.maximum(run.t - 1, 0) / 2), abs=1e-6)


def test_a_pid_answers_a_ramp_with_its_three_terms(form):
    pid = PID("pid", kp=2, ki=3, kd=5, lag=0.5, setpoint=1, measured=Ramp(1, 11, duration=10))
    run = simulate(form(alone(pid)), 8, rtol=1e-9)
    exact = -2 * run.t - 1.5 * run.t**2 - 5 * (1 - np.exp(-2 * run.t))
    assert run["pid.u"] == pytest.approx(exact, abs=1e-5)


def controlled(block):
    net = ring(Pump("pump"), LumpedPipe("pipe", inertance=1e7, theta=1e9))
    net.add(block)
    net.connect(net["pipe"].q, block.measured)
    net.connect(block.u, net["pump"].lift)
    return net


def test_a_limited_pi_does_not_wind_up(form):
    setpoint = Steps({0: 0.02, 1000: 0.005})
    pi = PI("pi", kp=2e7, ki=1e7, u_min=0, u_max=1e5, setpoint=setpoint)
    run = simulate(form(controlled(pi)), t_eval=[999, 1030])
    assert run["pipe.q"] == pytest.approx([0.01, 0.005], rel=1e-3)
    assert run["pi.x"][0] < 1.2e5
    assert run.unit("pi.u") == "Pa"


def test_a_sampled_block_holds_its_output_between_calls(form):
    calls = []

    def deadbeat(t, q):
        calls.append(t)
        return 1e7 * (0.01 - q) / 2

    net = ring(Pump("pump"), LumpedPipe("pipe", inertance=1e7, theta=0))
    block = net.add(Sampled("block", deadbeat, period=1))
    net.connect(net["pipe"].q, block.u)
    net.connect(block.y, net["pump"].lift)
    run = simulate(form(net), t_eval=[0, 0.5, 1, 2, 3])
    assert calls == [0, 1, 2]
    assert run["pipe.q"] == pytest.approx([0, 0.0025, 0.005, 0.0075, 0.00875])
    assert run["pump.lift"] == pytest.approx([5e4, 5e4, 2.5e4, 1.25e4, 1.25e4])
    with pytest.warns(ModelWarning, match="'block.y' kept"):
        steady_state(form(net))


def test_a_sampled_block_that_fails_is_named_and_the_run_is_kept():
    block = Sampled("mine", lambda t: (1 / (3 - t), t), 1, inputs=[], outputs=["y", "clock"])
    with pytest.raises(SolverError, match="'mine' failed at t = 3 s: ZeroDivision") as caught:
        simulate(alone(block).assemble(), t_eval=range(9))
    assert caught.value.result["mine.clock"].tolist() == [0, 1, 2, 2]


def test_noise_is_seeded_has_its_deviation_and_reaches_a_sampler_at_once():
    def run(seed):
        noise = Noise("z", std=2, period=1, seed=seed, u=10)
        net = alone(noise, Noise("other", std=2, period=1), Sampled("a", lambda t, u: u, 1))
        net.connect(noise.y, net["a"].u)
        return simulate(net.assemble(), t_eval=np.arange(400) + 0.5)

    first = run(0)
    assert (first["z.y"].mean(), first["z.y"].std()) == pytest.approx((10, 2), abs=0.3)
    assert abs(np.corrcoef(first["z.y"], first["other.y"])[0, 1]) < 0.2
    assert (first["a.y"] == first["z.y"]).all()
    assert (run(0)["z.y"] == first["z.y"]).all()
    assert (run(1)["z.y"] != first["z.y"]).all()
