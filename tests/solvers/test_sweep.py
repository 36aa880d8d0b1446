"""Sweeps: on local processes, on Dask, and resumed from a folder."""

import io
import json
import logging
import os
import shutil
import subprocess
import sys
import threading
import types
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from circuits import ring, wired
from damage import damaged_copies, wrong_types

from heatloop.components import (
    LumpedPipe,
    ModelError,
    ModelWarning,
    OpenTank,
    Parameter,
    Pump,
    SolverError,
    Subsystem,
    TwoPort,
    Valve,
)
from heatloop.components.support.errors import warn
from heatloop.controllers import MPC, Sampled, Steps
from heatloop.solvers import simulate, sweep
from heatloop.solvers.sweeps.digest import is_library
from heatloop.solvers.sweeps.job import Case, Job

SAMPLE = Path(__file__).parents[1] / "released" / "sweeps_version_1" / "half_done"
TIMES = np.linspace(0, 20, 5)
LIFTS = [1e4, 4e4, 9e4, 16e4]
CASES = [{"pump.lift": lift} for lift in LIFTS]


def loop(*more, theta=1e8):
    pipe = LumpedPipe("pipe", inertance=1e7, theta=theta)
    return ring(Pump("pump", lift=1e4), pipe, *more)


def flow(lift, theta=1e8, t=TIMES):
    return np.sqrt(lift / theta) * np.tanh(np.sqrt(lift * theta) * t / 1e7)


def watched(function, *more):
    """The loop, with `function(lift)` called once in each run."""
    net = loop(*more)
    block = net.add(Sampled("watch", lambda t, lift: function(lift) or 0.0, period=1e3))
    net.connect(net["pump"].lift, block.u)
    return net.assemble().reduce()


def assert_flows(results, labels):
    assert list(results) == labels
    for k in labels:
        np.testing.assert_allclose(results[k]["pipe.q"], flow(LIFTS[k]), rtol=1e-4)


class Filter(TwoPort):
    resistance = Parameter("Pa s/m3")

    def equations(self):
        return [self.dp == self.resistance * self.q]


class Arrivals:
    """Leaves a line in a file for each time that it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __setstate__(self, state):
        self.__dict__.update(state)
        with open(self.path, "a") as file:
            file.write(f"{os.getpid()}\n")


def deadly(folder):
    """A model whose second case kills its worker once, and whose third does so every time."""
    arrivals, died = Arrivals(folder / "arrivals"), folder / "died"

    def visit(lift):
        print("Output must not disturb the answers.", arrivals.path)
        if lift == LIFTS[2] or (lift == LIFTS[1] and not died.exists()):
            if lift == LIFTS[1]:
                died.touch()
            os._exit(9)

    return watched(visit, Filter("filter", resistance=0.0))


def assert_one_arrival_in_each_worker(folder):
    processes = (folder / "arrivals").read_text().split()
    assert len(processes) == len(set(processes)) > 1


def test_parameters_inputs_and_signals_on_two_workers(form):
    cases = {
        "as built": {},
        "rough": {"pipe.theta": 4e8},
        "late": {"pump.lift": Steps({0: 0, 10: 9e4}), "pipe.theta": 2e8},
    }
    results = sweep(form(loop()), cases, t_eval=TIMES, workers=2)
    expected = flow(1e4), flow(1e4, 4e8), flow(9e4, 2e8, np.maximum(TIMES - 10, 0))
    for result, q in zip(results.values(), expected, strict=True):
        np.testing.assert_allclose(result["pipe.q"], q, rtol=1e-4, atol=1e-9)
        np.testing.assert_array_equal(result.t, TIMES)
    assert results["rough"].unit("pump.a.p") == "Pa"
    assert repr(results) == "<Sweep of 3 cases: 3 done, 0 failed>"


def test_a_controller_that_holds_casadi_expressions_reaches_a_worker():
    net = loop()
    mpc = MPC(
        "mpc",
        net.assemble(inputs=["pump.lift"]),
        period=5,
        horizon=20,
        controls={"pump.lift": (0, 2e5)},
        cost=lambda v: (100 * v["pipe.q"] - 2) ** 2,
    )
    net["pump"].lift = None
    net.connect(net.add(mpc).output("pump.lift"), net["pump"].lift)
    result = sweep(model := net.assemble(), [{"pipe.theta": 1.1e8}], 20, workers=1)[0]
    here = simulate(model, 20, parameters={"pipe.theta": 1.1e8})
    np.testing.assert_allclose(result["pipe.q"], here["pipe.q"], rtol=1e-6)
    assert result["pipe.q"][-1] == pytest.approx(0.02, rel=0.1)


def test_steady_states_from_a_table():
    cases = pd.DataFrame({"pump.lift": LIFTS, "pipe.theta": 4e8}, index=list("abcd"))
    results = sweep(loop().assemble().reduce(), cases, steady=True, keep="*.q", workers=0)
    frame = results.to_dataframe("pipe.q")
    assert list(frame) == ["pipe.theta", "pump.lift", "pipe.q", "error"]
    np.testing.assert_allclose(frame["pipe.q"], np.sqrt(cases["pump.lift"] / 4e8), rtol=1e-6)
    assert results["d"]["pipe.q"] == pytest.approx(0.02)
    assert results["d"].energy.pumped == pytest.approx(0.02 * 16e4)


def test_summaries_of_runs():
    times = np.r_[np.linspace(0, 5, 200), np.linspace(5.1, 20, 50)]
    results = sweep(loop().assemble(), CASES[:1], t_eval=times, keep=["pipe.q"], workers=0)
    mean = 0.01 * np.log(np.cosh(2)) / 2
    for of, expected in {"min": 0, "max": flow(1e4)[-1], "mean": mean}.items():
        assert results.to_dataframe(of=of).loc[0, "pipe.q"] == pytest.approx(expected, rel=1e-3)


def test_runs_go_on_from_a_case_although_its_state_was_not_kept():
    model = loop().assemble().reduce()
    half = sweep(model, [{}], t_end=10, keep=["pump.work"], workers=0)[0]
    rest = sweep(model, [{}], t_eval=[20], t_start=10, start=half, workers=1)[0]
    for result in rest, simulate(model, 10, start=half):
        assert result["pipe.q"][-1] == pytest.approx(flow(1e4)[-1], rel=1e-4)


def test_failures_and_warnings_stay_with_their_cases():
    tank, pipe = OpenTank("tank", area=1, level=1), LumpedPipe("pipe", inertance=1e5, theta=1e8)
    model = wired((tank, 1), (pipe, 1, 0), p=0).assemble()
    cases = [{}, {"pipe.theta": -1}, {"tank.area": 0.05, "vessel.p": -1e4}]
    with pytest.warns(ModelWarning, match="2 of 3 cases failed.*Case 1: 'pipe.theta' is -1"):
        results = sweep(model, cases, t_end=20, workers=0)
    assert list(results) == [0]
    assert "ran empty" in results.failures[2] and "error.result" not in results.failures[2]
    with pytest.raises(SolverError, match="Case 2 failed"):
        results[2]
    frame = results.to_dataframe("tank.level")
    assert frame["tank.level"].isna().tolist() == frame.error.notna().tolist() == [0, 1, 1]
    with pytest.warns(ModelWarning, match="1 of 2 cases warned.*vapour"):
        results = sweep(loop().assemble(), [{}, {"vessel.p": -1e5}], t_end=1, workers=0)
    assert list(results.warnings) == [1] and len(results) == 2


def test_a_dying_worker_costs_no_other_case(tmp_path):
    with pytest.warns(ModelWarning, match="1 of 4 cases failed"):
        results = sweep(deadly(tmp_path), CASES, t_eval=TIMES, workers=2)
    assert_flows(results, [0, 1, 3])
    assert "exit code 9" in results.failures[2]
    assert_one_arrival_in_each_worker(tmp_path)


def test_on_a_dask_cluster(tmp_path):
    import dask
    from distributed import Client, LocalCluster

    place = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=2, threads_per_worker=2, silence_logs=logging.CRITICAL, **place
        ) as c,
        Client(c) as client,
    ):
        (tmp_path / "died").touch()
        with pytest.warns(ModelWarning, match="1 of 4 cases failed"):
            results = sweep(deadly(tmp_path), CASES, t_eval=TIMES, client=client)
        assert not [name for name in c.scheduler.worker_plugins if "heatloop" in name]
    assert_flows(results, [0, 1, 3])
    assert "died" in results.failures[2]
    assert_one_arrival_in_each_worker(tmp_path)


def test_an_interrupted_sweep_resumes(tmp_path, capsys):
    stop, out = tmp_path / "stop", tmp_path / "out"

    def visit(lift):
        print(f"{lift:g}")
        if lift == LIFTS[2] and stop.exists():
            raise KeyboardInterrupt

    def run():
        return sweep(watched(visit), CASES, t_eval=TIMES, out=out, workers=0, progress=True)

    stop.touch()
    with pytest.raises(KeyboardInterrupt) as caught:
        run()
    assert_flows(caught.value.result, [0, 1])
    stop.unlink()
    capsys.readouterr()
    assert_flows(run(), [0, 1, 2, 3])
    printed = capsys.readouterr()
    assert printed.out.split() == ["90000", "160000"] and "2/4" in printed.err

    shutil.copy(out / "case_000000.npz", out / "case_000001.npz")
    (out / "case_000002.npz").write_bytes((out / "case_000002.npz").read_bytes()[:300])
    with pytest.warns(ModelWarning, match="'case_000001.npz' and 'case_000002.npz' is damaged"):
        assert_flows(run(), [0, 1, 2, 3])
    assert capsys.readouterr().out.split() == ["40000", "90000"]


def own_law(power):
    class Law(TwoPort):
        def equations(self):
            return [self.dp == 1e6 * self.q**power]

    return Law("law")


def test_a_folder_serves_one_sweep_only(tmp_path):
    def run(net=None, cases=CASES[:1], gain=1.0, **more):
        net = net or loop(own_law(1))
        net.add(Sampled("block", lambda t, u: gain * u, period=10, u=1.0))
        return sweep(net.assemble(), cases, **{"t_end": 1} | more, out=tmp_path, workers=0)

    first = run()
    changes = [
        ("model", {"net": loop(own_law(1), theta=1.0000001e8)}),
        ("model", {"net": loop(own_law(3))}),
        ("model", {"gain": 2.0}),
        ("cases", {"cases": CASES[1:2]}),
        ("cases", {"cases": [{"pump.lift": Steps({0: 1e4, 0.5: 0})}]}),
        ("settings", {"t_end": 2}),
        ("settings", {"rtol": 1e-8}),
        ("settings", {"start": "steady"}),
    ]
    for what, change in changes:
        with pytest.raises(ModelError, match=f"differs in its {what}\\."):
            run(**change)
    assert run()[0].stats == first[0].stats
    manifest = tmp_path / "sweep.json"
    for text, message in (
        (json.dumps({"format": "heatloop-sweep", "version": 3}), "newer"),
        ("[", "damaged"),
    ):
        manifest.write_text(text)
        with pytest.raises(ModelError, match=message):
            run()
    manifest.unlink()
    with pytest.raises(ModelError, match="no sweep.json"):
        run()


def sample_sweep(out):
    cases = {"low": CASES[0], "high": {"pump.lift": Steps({0: 4e4, 99: 0})}}
    return sweep(loop().assemble().reduce(), cases, t_eval=TIMES, keep="pipe.q", out=out, workers=0)


@pytest.mark.filterwarnings("ignore:.*was begun by heatloop")
def test_a_folder_of_version_1_resumes(tmp_path):
    results = sample_sweep(shutil.copytree(SAMPLE, tmp_path / "out"))
    with np.load(SAMPLE / "case_000001.npz") as stored:
        assert results["high"].stats == json.loads(stored["notes"].item())["stats"]
    for label, lift in ("low", 1e4), ("high", 4e4):
        np.testing.assert_allclose(results[label]["pipe.q"], flow(lift), rtol=1e-4)


def stored_numbers(results):
    return [
        (run["pipe.q"].tolist(), run.unit("pipe.q"), dict(run.final), run.energy)
        for run in results.values()
    ]


@pytest.mark.filterwarnings("ignore::heatloop.components.ModelWarning")
@pytest.mark.parametrize("name", ["sweep.json", "case_000001.npz"])
def test_a_damaged_file_is_refused_or_run_again(name, tmp_path):
    model = loop().assemble().reduce()

    def run():
        return sweep(model, CASES[:2], t_eval=TIMES, keep="pipe.q", out=tmp_path, workers=0)

    expected = stored_numbers(run())
    sound = {path: path.read_bytes() for path in tmp_path.iterdir()}
    copies = list(damaged_copies(sound[tmp_path / name], 40))
    if name == "sweep.json":
        manifest = json.loads(sound[tmp_path / name])
        copies += [json.dumps(copy).encode() for copy in wrong_types(manifest)][::3]
        copies += [sound[tmp_path / name].replace(b"m3/s", b"m3/h")]
    else:
        with np.load(tmp_path / name) as archive:
            arrays = dict(archive)
        for key, array in arrays.items():
            for wrong in np.zeros(99), array.astype("S4"), np.stack([array, array]):
                np.savez(data := io.BytesIO(), **arrays | {key: wrong})
                copies.append(data.getvalue())
    for copy in copies:
        for path, data in (sound | {tmp_path / name: copy}).items():
            path.write_bytes(data)
        try:
            assert stored_numbers(run()) == expected
        except ModelError as error:
            assert name == "sweep.json" and str(tmp_path) in str(error)


def test_only_what_lies_in_an_installation_is_a_library(monkeypatch, tmp_path):
    installed = Path(np.__file__).parents[1]
    own = {"law": f"{installed}_study/law.py", "profile": str(tmp_path / "profile.py")}
    for name, path in own.items():
        monkeypatch.setitem(sys.modules, name, types.SimpleNamespace(__file__=path))
    assert not any(map(is_library, [*own, "__main__", None]))
    assert all(map(is_library, ["numpy", "json", "math", "os", "builtins", "heatloop.solvers"]))


def test_sweeps_in_threads_keep_their_warnings_and_leave_those_of_the_process():
    """The first thread to begin its case is the first to end it, unlike nested `with` blocks."""
    before = list(warnings.filters), warnings.showwarning
    entered, leave = ({name: threading.Event() for name in "ab"} for _ in range(2))

    def wait(name):
        def function(t, u):
            entered[name].set()
            leave[name].wait(60)
            warn(name)
            return u

        return function

    def run(name):
        net = loop()
        net.add(Sampled("block", wait(name), period=10, u=1.0))
        return Job(net.assemble(), np.array([0.0, 1.0]), None, {}).run(Case({}, {}))

    with ThreadPoolExecutor(2) as pool:
        futures = {}
        for name in "ab":  # one at a time, since CasADi is not safe between threads
            futures[name] = pool.submit(run, name)
            assert entered[name].wait(60)
        for name in "ab":
            leave[name].set()
            assert futures[name].result().warnings == [name]
    assert (warnings.filters, warnings.showwarning) == before


SCRIPT = """
from heatloop.components import Parameter, PressureSource, Pump, TwoPort
from heatloop.controllers import Sampled
from heatloop.network import Network
from heatloop.solvers import sweep

class Filter(TwoPort):
    resistance = Parameter(default=lambda part: 1e6)
    def equations(self):
        return [self.dp == self.resistance * self.q]

LIFT = {"day": 2e4}
net = Network()
pump, part = net.add(Pump("pump")), net.add(Filter("filter"))
block = net.add(Sampled("block", lambda t: LIFT["day"] * (t not in {"a", "b"}), 5, inputs=()))
net.connect(pump.b, part.a)
net.connect(part.b, pump.a, net.add(PressureSource("vessel", p=2e5)).a)
net.connect(block.y, pump.lift)
runs = sweep(net.assemble().reduce(), [{"filter.resistance": 4e6}], 10, out="out")
print(round(runs[0]["filter.q"][-1], 9), runs[0].stats["seconds"])
"""


def test_a_plain_script_with_its_own_component_runs_and_resumes(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    first, again = (
        subprocess.check_output(
            [sys.executable, "study.py"], cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == again and first.split()[0] == b"0.005"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cases": [{"pump.lif": 1}]}, "Case 0 sets 'pump.lif'.*Did you mean 'pump.lift'"),
        ({"cases": [{"pipe.q": 1}]}, "no input or parameter"),
        ({"cases": {"pump.lift": LIFTS}}, "must be a list of"),
        ({"cases": []}, "from 1 to"),
        ({"model": loop()}, "a model from assemble"),
        ({"t_end": None}, "how long to run"),
        ({"steady": True}, "no `t_end`"),
        ({"keep": ["pipe.x"]}, "no 'pipe.x'"),
        ({"workers": -1}, "whole number"),
        ({"client": "cluster"}, "must be a dask"),
        ({"cases": CASES * 50_000}, "GB.*200,000 cases"),
        ({"out": __file__}, "Cannot write"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(arguments, message):
    with pytest.raises(ModelError, match=message):
        sweep(**{"model": loop().assemble(), "cases": CASES, "t_end": 1} | arguments)


def test_what_cannot_reach_a_worker_is_explained():
    lock = threading.Lock()
    with pytest.raises(ModelError, match="cannot be sent.*lock.*workers=0"):
        sweep(watched(lambda lift: lock.locked()), CASES, 1)
    arrivals = Arrivals(SAMPLE / "missing" / "arrivals")
    with pytest.raises(ModelError, match="cannot load the model .FileNotFoundError"):
        sweep(watched(lambda lift: not arrivals), CASES, 1, workers=1)


def test_a_folder_notices_changes_that_show_in_no_value(tmp_path):
    table = tmp_path / "table.txt"

    class Tabulated(TwoPort):
        def equations(self):
            return [self.dp == float(table.read_text()) * self.q]

    def run(order=("a", "b"), resistance="1e6", offered="first"):
        table.write_text(resistance)
        pair = Subsystem("pair")
        first, second = (pair.add(Valve(name, kv=50)) for name in ("first", "second"))
        pair.connect(first.b, second.a)
        pair.a, pair.b, pair.opening = first.a, second.b, pair[offered].opening
        net = loop(Tabulated("law"), pair)
        net.add(Sampled("block", lambda t, x, y: x - y, 10, inputs=order, a=1, b=2))
        cases = [{"pair.opening": 0.5}]
        return sweep(net.assemble(), cases, t_end=1, out=tmp_path / "out", workers=0)

    stats = run()[0].stats
    for change in {"order": ("b", "a")}, {"resistance": "2e6"}, {"offered": "second"}:
        with pytest.raises(ModelError, match="differs in its model"):
            run(**change)
    with pytest.MonkeyPatch.context() as patch:  # a global that is named like an attribute
        patch.setitem(globals(), "q", 1.0)
        assert run()[0].stats == stats
