import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from circuits import ring

from heatloop.components import Pipe, Pump, Valve
from heatloop.controllers import Steps
from heatloop.solvers import simulate, steady_state
from heatloop.solvers.integration.captured_stderr import captured_stderr


def test_overlapping_captures_keep_their_own_text_and_give_stderr_back(capsys):
    before, has_entered, may_leave = sys.stderr, threading.Event(), threading.Event()

    def second():
        with captured_stderr() as text:
            has_entered.set()
            may_leave.wait(60)
            print("second", file=sys.stderr)
        return text.getvalue()

    with ThreadPoolExecutor(1) as pool:
        with captured_stderr() as text:
            other = pool.submit(second)
            has_entered.wait(60)
            print("first", file=sys.stderr)
        print("seen", file=sys.stderr)
        may_leave.set()
    assert (text.getvalue(), other.result()) == ("first\n", "second\n")
    assert sys.stderr is before
    assert capsys.readouterr().err == "seen\n"


@pytest.fixture
def frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    yield
    sys.setswitchinterval(interval)


def test_threads_that_share_a_model_get_the_results_of_a_single_thread(form, frequent_switches):
    def build():
        pipe = Pipe("pipe", length=100, diameter=0.1)
        return form(ring(Pump("pump", lift=1e5), pipe, Valve("valve", kv=20)))

    def solve(model, lift):
        inputs = {"pump.lift": Steps({t: lift * (1 + t % 3) for t in range(4)})}
        run = simulate(model, t_end=4, inputs=inputs, parameters={"valve.kv": lift / 1e3})
        return np.r_[run["valve.dp"], steady_state(model, inputs=inputs)["pipe.q"]]

    lifts, shared, alone, before = [1e4, 2e4, 3e4, 4e4], build(), build(), sys.stderr
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda lift: solve(shared, lift), lifts))
    np.testing.assert_array_equal(together, [solve(alone, lift) for lift in lifts])
    assert sys.stderr is before
