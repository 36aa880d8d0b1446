"""Results in files."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from circuits import ring

from heatloop.components import (
    FlowSource,
    ModelError,
    Pipe,
    Producer,
    SolverError,
    StorageTank,
)
from heatloop.controllers import Ramp
from heatloop.formats import read_result, write_result
from heatloop.solvers import Result, Snapshot, simulate, steady_state

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(scope="module")
def ode():
    lift = Ramp(1e4, 3e4, duration=50)
    plant = Producer("plant", length=2, diameter=0.05, kv=20, lift=lift, T_supply=80)
    pipe = Pipe("Süd", length=6, diameter=0.05, heat_loss=5)
    return ring(plant, pipe, thermal=True).assemble().reduce()


@pytest.fixture(scope="module")
def run(ode):
    return simulate(ode, t_eval=np.linspace(0, 20, 7))


@pytest.fixture
def again(tmp_path):
    def loaded(result, suffix, names=None):
        write_result(result, tmp_path / f"out.{suffix}", names)
        return read_result(tmp_path / f"out.{suffix}")

    return loaded


@pytest.mark.parametrize("suffix", ["csv", "npz", "NPZ"])
def test_every_bit_of_a_run_and_a_steady_state_comes_back(ode, run, again, suffix):
    for result in run, steady_state(ode):
        copy = again(result, suffix)
        assert type(copy) is type(result) and list(copy) == list(result)
        assert all(np.array_equal(copy[name], result[name]) for name in [*result, "Süd.T"])
    assert np.array_equal(again(run, suffix).t, run.t)


def test_an_archive_keeps_units_energy_and_the_names_of_subsystems(ode, run, again):
    for result in run, steady_state(ode):
        copy = again(again(result, "npz"), "npz")
        assert copy.energy == result.energy
        for name in [*result, "plant.q", "plant.b.p"]:
            assert copy.unit(name) == result.unit(name)
            assert np.array_equal(copy[name], result[name])
    assert again(run, "npz").stats == run.stats


def test_a_run_goes_on_from_an_archive_of_a_few_names(ode, run, again):
    copy = again(run, "npz", ["plant.q"])
    assert list(copy) == ["plant.q"]
    ends = [simulate(ode, t_start=20, t_eval=[25], start=start) for start in (run, copy)]
    assert np.array_equal(ends[0]["Süd.T"], ends[1]["Süd.T"])


def test_a_run_that_stopped_early_is_saved(again):
    net = ring(FlowSource("pump", q=0.1), StorageTank("tank", volume=10))
    with pytest.raises(SolverError) as error:
        simulate(net.assemble().reduce(), t_eval=np.arange(100.0))
    copy = again(error.value.result, "npz")
    assert copy["tank.V_hot"][:50] == pytest.approx(5 + 0.1 * np.arange(50))


def test_other_programs_read_the_csv(ode, run, tmp_path):
    write_result(run, tmp_path / "run.csv", ["plant.q", "S?d.T_*"])
    table = pd.read_csv(tmp_path / "run.csv", float_precision="round_trip")
    assert list(table) == ["time", "plant.q", "Süd.T_a", "Süd.T_b"]
    assert np.array_equal(table["time"], run.t) and np.array_equal(table["plant.q"], run["plant.q"])
    write_result(steady_state(ode), tmp_path / "state.csv", "plant.lift")
    assert (tmp_path / "state.csv").read_text() == "name,value,unit\nplant.lift,10000.0,Pa\n"


def test_a_name_never_becomes_a_formula(tmp_path, again):
    names = ["=A1.q", "+1.q", "-1.q", "@x.q", "'=A1.q", "'s.q", "$x$.q", 'a,"b";=c.q', "notes.q"]
    values = dict.fromkeys(names, np.array([-1.0, np.nan]))
    for result in Result([0, 1], values), Snapshot(values):
        copy = again(result, "csv")
        assert list(copy) == names and np.isnan(copy["=A1.q"]).any()
        with (tmp_path / "out.csv").open(newline="") as file:
            cells = [cell for row in csv.reader(file) for cell in row if cell.endswith(".q")]
        assert len(cells) == len(names) and not any(cell[0] in "=+-@" for cell in cells)


def test_a_csv_saved_again_by_a_spreadsheet(tmp_path):
    (tmp_path / "run.csv").write_bytes("Süd.q;Time\r\n1,5E-03;0\r\n2,125;60\r\n".encode("cp1252"))
    result = read_result(tmp_path / "run.csv")
    assert list(result.t) == [0, 60] and list(result["Süd.q"]) == [0.0015, 2.125]


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_version_1_opens(suffix):
    run, state = (read_result(SAMPLES / f"{kind}_v1.{suffix}") for kind in ("run", "steady"))
    assert list(run.t) == [0, 50, 100]
    assert run["pi.setpoint"] == pytest.approx([0.001, 0.001, 0.002])
    assert state["house.q"] == pytest.approx(0.002) and state.unit("house.q") == "m3/s"
    if suffix == "npz":
        assert run.unit("house.q") == "m3/s" and run.final["pi.setpoint"] == 0.002
        assert state.energy.delivered == pytest.approx(160e3)


def test_archives_that_cannot_be_read(tmp_path):
    path = tmp_path / "run.npz"
    np.savez(path, header=json.dumps({"format": "heatloop result", "version": 2}).encode())
    with pytest.raises(ModelError, match="version 2 .* newer heatloop"):
        read_result(path)
    whole = (SAMPLES / "run_v1.npz").read_bytes()
    for damaged in b"", whole[:500], whole[:200] + b"?" + whole[201:]:
        path.write_bytes(damaged)
        with pytest.raises(ModelError, match="run.npz' is damaged"):
            read_result(path)


def test_an_archive_is_never_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.savez(tmp_path / "run.npz", header=np.array([Trap()]))
    with pytest.raises(ModelError, match="not a result"):
        read_result(tmp_path / "run.npz")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "names", "message"),
    [("out.txt", None, "must end in .csv or .npz"), ("out.csv", "plant.qq", "Did you mean")],
)
def test_a_wrong_request_writes_nothing(run, tmp_path, name, names, message):
    with pytest.raises(ModelError, match=message):
        write_result(run, tmp_path / name, names)
    assert not list(tmp_path.iterdir())
