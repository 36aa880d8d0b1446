import math
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from circuits import ring, wired
from matplotlib.figure import Figure

from heatloop import examples
from heatloop.cli import main
from heatloop.components import FlowSource, LumpedPipe, PressureSource, Pump, StorageTank, Valve
from heatloop.formats import read_network, read_result, write_network

SAMPLE = Path(examples.__file__).parent / "sample_network"


@pytest.fixture
def heatloop(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder with `ring.json`, whose flow is 0.01 tanh(t) m3/s."""
    monkeypatch.chdir(tmp_path)
    pipe = LumpedPipe("pipe", inertance=1e6, theta=1e8)
    write_network(ring(Pump("pump", lift=1e4), pipe), "ring.json")

    def run(line, *more, code=0):
        try:
            status = main([*(str(SAMPLE) if w == "SAMPLE" else w for w in line.split()), *more])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        assert status == code, err
        return " ".join((out + err).split())

    return run


def test_help_and_version_import_nothing_heavy():
    for flag, expected in ("--help", "simulate"), ("--version", version("heatloop")):
        command = [sys.executable, "-X", "importtime", "-m", "heatloop.cli", flag]
        run = subprocess.run(command, capture_output=True, text=True, check=True)
        assert expected in run.stdout
        assert not any(name in run.stderr for name in ("numpy", "casadi", "matplotlib"))


@pytest.mark.parametrize("name", "check steady simulate compare export plot demo".split())
def test_each_command_has_help_with_an_example(heatloop, name):
    assert f"example: heatloop {name}" in heatloop(f"{name} --help")


def test_check_gives_size_and_loops(heatloop):
    text = heatloop("check SAMPLE")
    pipes, consumers = (pd.read_csv(SAMPLE / f"{name}.csv") for name in ("pipes", "consumers"))
    meshes = len(pipes) - len({*pipes["from"], *pipes["to"]}) + 1
    assert f"{2 * len(pipes)} Pipe" in text
    assert f"{2 * pipes['length [m]'].sum():,} m long" in text
    assert f"loops {2 * meshes + len(consumers)}, of which {2 * meshes} have" in text
    assert text.endswith("No problems found.")


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ("plant.pump.lift=1e3", "The supply's pressure is below the return's at 'houses'"),
        ("plant.exchanger.T_supply=40", "The heat falls short of the demand at"),
        ("main_supply.diameter=0.03", "m/s in 'main_supply'"),
        ("main_supply.diameter=107", "Check the unit"),
    ],
)
def test_check_names_problems(heatloop, change, problem):
    text = heatloop(f"check SAMPLE --set {change}")
    assert problem in text
    assert "No problems" not in text


def test_check_reports_open_ends_and_ill_posed_networks(heatloop):
    write_network(wired((Valve("v", kv=1), 0, 1)), "open.json")
    assert "Nothing is connected to 'v.b'" in heatloop("check open.json")
    write_network(wired((PressureSource("second", p=1e5), 0)), "twice.json")
    text = heatloop("check twice.json", code=1)
    assert "2 PressureSource" in text
    assert "'second'" in text


def test_steady_prints_an_engineers_units_and_writes_si(heatloop):
    assert "largest flow 36 m³/h" in heatloop("steady ring.json")
    text = heatloop("steady ring.json --set pump.lift=4e4 --names pipe.q p*.dp --out new/s.npz")
    assert text.startswith("pipe.q 72 m³/h pipe.dp 0.4 bar pump.dp -0.4 bar")
    assert read_result("new/s.npz")["pipe.q"] == pytest.approx(0.02)


def test_steady_reads_the_series_at_a_time(heatloop):
    heatloop("steady SAMPLE --at 6h --names shops.heat --out s.npz")
    expected = read_network(SAMPLE)["shops"].given()["demand"](6 * 3600)
    assert read_result("s.npz")["shops.heat"] == pytest.approx(expected)


def test_simulate_writes_the_run_up_to_its_very_end(heatloop):
    heatloop("simulate ring.json --start rest --until 2.2 --every 0.5s --names pipe.q --out r.csv")
    run = read_result("r.csv")
    assert run.t.tolist() == [0, 0.5, 1, 1.5, 2, 2.2]
    assert list(run) == ["pipe.q"]
    assert run["pipe.q"] == pytest.approx(0.01 * np.tanh(run.t), abs=1e-7)
    assert "pipe.q 36 m³/h 36 m³/h 36 m³/h" in heatloop("simulate ring.json --names pipe.q")


def test_simulate_follows_the_series_and_warns_of_unserved_consumers(heatloop):
    text = heatloop("simulate SAMPLE --set plant.pump.lift=3e4 --names shops.q")
    assert text.startswith("Ran 24 h from the steady state")
    assert "warning: The supply's pressure is below" in text


def test_a_run_that_stops_keeps_what_it_has(heatloop):
    write_network(ring(FlowSource("flow", q=0.01), StorageTank("tank", volume=2)), "tank.json")
    text = heatloop("simulate tank.json --until 5min --every 10 --out r.npz", code=3)
    assert "'tank' ran out" in text
    assert "error.result" not in text
    assert read_result("r.npz")["tank.V_hot"][-1] == pytest.approx(2, abs=0.11)


def test_the_options_for_long_runs_give_nearly_the_same_day(heatloop):
    heatloop("simulate SAMPLE --every 1h --out exact.npz")
    heatloop("simulate SAMPLE --every 1h --step 5min --resolution 2min --no-inertia --out fast.npz")
    exact, fast = read_result("exact.npz"), read_result("fast.npz")
    assert len(fast.select("*.T[*]")) < len(exact.select("*.T[*]"))
    assert fast["shops.T_a"] == pytest.approx(exact["shops.T_a"], abs=0.1)
    assert "no inertia" in heatloop("compare ring.json --no-inertia --until 5 --step 0.1")
    assert "--resolution has no effect" in heatloop("simulate ring.json --resolution 300", code=1)
    assert "--no-inertia has no effect" in heatloop("plot ring.json --no-inertia", code=1)


def test_compare_prints_the_difference(heatloop):
    text = heatloop("compare ring.json --start rest --until 5 --rtol 1e-9")
    assert float(text.split("largest difference:")[1].split()[0]) < 1e-6


def test_exported_functions_load_in_casadi(heatloop):
    heatloop("export ring.json --inputs pump.lift --parameters pipe.theta --out f.casadi")
    assert float(ca.Function.load("f.casadi")(0.01, 3e4, 1e8, 0)) == pytest.approx(0.02)
    key = pd.read_csv("f.casadi.txt", sep="\t")
    assert key[["argument", "name", "default"]].values.tolist() == [
        ["x", "pipe.q", 0],
        ["u", "pump.lift", 1e4],
        ["p", "pipe.theta", 1e8],
    ]
    for option, expected in [
        ("--dt 1", 0.01 * math.tanh(1)),
        ("--outputs pipe.dp", 1e4),
        ("--implicit", 0.01),
    ]:
        heatloop(f"export ring.json {option} --out f.casadi")
        function = ca.Function.load("f.casadi")
        assert float(function(x=0)[function.name_out(0)]) == pytest.approx(expected, rel=1e-5)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("option", ["", "--dt 1"])
def test_exported_c_code_compiles_and_solves_its_remainder(heatloop, tmp_path, option):
    valves = ((Valve(name, theta=4e8), 2, 0) for name in "vw")
    pipe = LumpedPipe("pipe", inertance=1e6, theta=0)
    write_network(wired((Pump("pump", lift=1e4), 0, 1), (pipe, 1, 2), *valves), "valves.json")
    heatloop(f"export valves.json {option} --out my-model.c")
    subprocess.run(["cc", "-shared", "-fPIC", "my-model.c", "-o", "model.so", "-lm"], check=True)
    function = ca.external("F" if option else "f", str(tmp_path / "model.so"))
    expected = 0.01 * math.tanh(1 + math.atanh(0.5)) if option else 0.0075
    assert float(function(0.005, [], [], 0)) == pytest.approx(expected, rel=1e-5)


def test_export_converts_tables_to_the_native_file(heatloop):
    heatloop("export SAMPLE --out town.json")
    assert heatloop("steady town.json") == heatloop("steady SAMPLE")


@pytest.mark.parametrize(
    ("line", "labels"),
    [
        ("SAMPLE --color T", ["", "temperature (°C)"]),
        ("SAMPLE --color none", [""]),
        ("SAMPLE --tree", [""]),
        ("SAMPLE --pressure school --at 8h", ["pressure (bar)"]),
        ("ring.json --series pipe.q *.dp --until 5", ["flow (m³/h)", "pressure (bar)"]),
        ("saved.npz --series pipe.q", ["flow (m³/h)"]),
    ],
)
def test_plot_writes_a_picture(heatloop, monkeypatch, line, labels):
    heatloop("simulate ring.json --out saved.npz")
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: figures.append(f) or save(f, *a, **k))
    heatloop(f"plot {line}")
    assert [ax.get_ylabel() for ax in figures[0].axes] == labels
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("", 2, "required: COMMAND"),
        ("check missing.json", 1, "no file or folder 'missing.json'"),
        ("steady ring.json --names pipe.qq", 1, "Did you mean 'pipe.q'"),
        ("steady ring.json --set pump.lif=1", 1, "Did you mean 'lift'"),
        ("steady ring.json --set pipe.theta=-1", 1, "must be at least 0"),
        ("steady ring.json --set pump.lift=2bar", 2, "a number in SI"),
        ("steady ring.json --set pipe.theta=0", 0, "cannot come to rest"),
        ("steady ring.json --out a.xls", 2, "must end in .csv or .npz"),
        ("steady ring.json --out ring.json/a.csv", 1, "'ring.json'"),
        ("simulate ring.json --until soon", 2, "not a time"),
        ("simulate ring.json --every 0", 2, "greater than 0"),
        ("simulate ring.json --every 1e-9", 1, "Raise --every"),
        ("simulate ring.json --rtol 5", 1, "'rtol' is 5"),
        ("export ring.json --out ring.json", 1, "would change"),
        ("export ring.json --out a.json --dt 5", 1, "--dt has no effect"),
        ("plot ring.json --until 1h", 1, "--until has no effect"),
        ("plot ring.json --color T", 1, "'T'"),
        ("plot ring.json --pressure pip", 1, "Did you mean 'pipe'"),
    ],
)
def test_a_mistake_gets_a_message_and_an_exit_code(heatloop, line, code, message):
    assert message in heatloop(line, code=code)


def test_a_result_is_not_written_among_the_tables(heatloop):
    shutil.copytree(SAMPLE, "town")
    assert "would change 'town'" in heatloop("steady town --out town/pipes.csv", code=1)
    assert Path("town/pipes.csv").read_bytes() == (SAMPLE / "pipes.csv").read_bytes()
