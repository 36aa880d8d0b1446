"""Runs that end early, and what is kept of them."""

import math
import signal

import casadi as ca
import numpy as np
import pytest
from circuits import ring, wired

from heatloop.components import (
    Component,
    FlowSource,
    ModelWarning,
    OpenTank,
    Pipe,
    Pump,
    SolverError,
    StorageTank,
    Valve,
    Variable,
    der,
)
from heatloop.controllers import PI, Ramp, Sampled, Sine
from heatloop.solvers import simulate, steady_state


def store(q, V_hot=30):
    return ring(FlowSource("flow", q=q), StorageTank("north", volume=100, V_hot=V_hot))


@pytest.mark.parametrize("t_eval", [None, [0, 1e4]])
@pytest.mark.parametrize(("q", "words", "time"), [(-0.01, "hot", 3000), (0.01, "cold", 7000)])
def test_a_tank_stops_the_run_when_it_runs_out(form, t_eval, q, words, time):
    with pytest.raises(SolverError, match=f"'north' ran out of {words} water") as caught:
        simulate(form(store(q)), 1e4, t_eval)
    result = caught.value.result
    assert caught.value.time == result.t[-1] == pytest.approx(time, rel=1e-7)
    assert result["north.V_hot"] == pytest.approx(30 + q * result.t)


def test_a_dip_between_two_outputs_is_found(form):
    # V = 30 - 15.2 (1 - cos t) is below zero for a fourteenth of the period.
    flow = Sine(amplitude=-15.2e-3, period=2000 * math.pi)
    with pytest.raises(SolverError, match="'north'") as caught:
        simulate(form(store(flow)), t_eval=[2000 * math.pi])
    assert caught.value.time == pytest.approx(1000 * math.acos(1 - 30 / 15.2), rel=1e-4)


def test_an_empty_tank_may_rest_or_fill(form):
    run = simulate(form(store(Ramp(0, 0.01, duration=100, start=100), V_hot=0)), 200)
    assert run["north.V_hot"][-1] == pytest.approx(0.5, rel=1e-4)


def test_an_open_tank_runs_full(form):
    net = wired((FlowSource("flow", q=0.01), 0, 1), (OpenTank("tower", area=2, height=3), 1))
    with pytest.raises(SolverError, match="'tower' ran full at t = 400 s"):
        simulate(form(net), 1000)


def with_law(law):
    class Odd(Component):
        x = Variable(start=1.0)

        def equations(self):
            return [law(self)]

    net = ring(Pump("pump", lift=1e5), Pipe("pipe", length=100, diameter=0.1))
    net.add(Odd("odd"))
    return net


@pytest.mark.parametrize(
    ("law", "time"),
    [
        (lambda c: der(c.x) == c.x**2, 1),
        (lambda c: der(c.x) == ca.sqrt(2 - c.time), 2),
        (lambda c: c.x**2 == 1.5 - c.time, 1.5),
    ],
)
def test_a_failure_gives_the_time_the_culprit_and_the_run_so_far(form, law, time, capfd):
    with pytest.raises(SolverError, match="worst residuals.*'odd.x'") as caught:
        simulate(form(with_law(law)), 5)
    result = caught.value.result
    assert caught.value.time == pytest.approx(time, abs=0.02)
    assert result.t[-1] == pytest.approx(time, abs=0.02)
    assert np.isfinite(result["pipe.a.p"]).all()
    assert capfd.readouterr() == ("", "")


def test_an_unreachable_setpoint_has_no_steady_state(form):
    net = ring(FlowSource("flow", q=0.01), Valve("valve", kv=40))
    net.connect(net["valve"].q, net.add(PI("pi", kp=1, ki=1, setpoint=0.02)).measured)
    with pytest.warns(ModelWarning, match="'pi.x' cannot come to rest"):
        steady_state(form(net))


def test_ctrl_c_in_a_block_keeps_the_run(form):
    def impatient(t):
        if t == 3:
            raise KeyboardInterrupt
        return t

    net = store(0.01)
    net.add(Sampled("block", impatient, 1, inputs=[]))
    with pytest.raises(KeyboardInterrupt) as caught:
        simulate(form(net), t_eval=range(9))
    assert caught.value.result["north.V_hot"] == pytest.approx([30, 30.01, 30.02, 30.03])


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a POSIX timer")
def test_ctrl_c_inside_the_integrator_keeps_the_run():
    model = with_law(lambda c: der(c.x) == ca.cos(c.time)).assemble()
    simulate(model, 1)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.5)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            simulate(model, t_eval=np.arange(0, 1e7, 100))
    finally:
        signal.signal(signal.SIGVTALRM, before)
    result = caught.value.result
    assert 0 < result.t[-1] < 9e6
    assert result["odd.x"][:2] == pytest.approx(1 + np.sin([0, 100]), abs=1e-3)


def test_boiling_gets_a_warning(form):
    hill = (
        Pipe("up", length=99, diameter=0.1, rise=45),
        Pipe("down", length=99, diameter=0.1, rise=-45),
    )
    for solve in lambda model: simulate(model, 5), steady_state:
        with pytest.warns(ModelWarning, match="(up.b|down.a) is -1.41 bar, below the vapour"):
            solve(form(ring(*hill)))
