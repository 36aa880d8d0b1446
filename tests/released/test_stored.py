"""Sweep folders and pickled results from a release still open."""

import json
import pickle
import shutil
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import stored_sweeps

from heatloop.components import ModelError, ModelWarning

HERE = Path(__file__).parent

pytestmark = pytest.mark.filterwarnings("ignore:.*was begun by heatloop")
same_tools = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11),
    reason="the digest of a user's code depends on the version of Python",
)
STUDIES = ["heated", "steady", "predictive"]
STUDIES += [pytest.param(study, marks=same_tools) for study in ("own_code", "subclass", "derived")]


def copy_of(study, tmp_path, version=1):
    return shutil.copytree(HERE / f"sweeps_version_{version}" / study, tmp_path / "out")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("case_*.npz")}


def assert_same(runs, fresh):
    assert list(runs) == list(fresh)
    for label in fresh:
        assert list(runs[label]) == list(fresh[label])
        for name in fresh[label]:
            np.testing.assert_allclose(runs[label][name], fresh[label][name], 1e-4, 1e-9)


@pytest.mark.parametrize("study", STUDIES)
def test_a_folder_of_version_1_keeps_its_cases_and_runs_the_rest(study, tmp_path):
    run, out = getattr(stored_sweeps, study), copy_of(study, tmp_path)
    unproven = study == "predictive"
    missing = [] if unproven else ["case_000000.npz"]
    for name in missing:
        (out / name).unlink()
    before = contents(out)
    with pytest.warns(ModelWarning, match="could not show") if unproven else nullcontext():
        runs = run(out)
    assert_same(runs, run(None))

    after = contents(out)
    rewritten = [name for name in after if after[name] != before.get(name)]
    # Version 1 stored 2 of the 5 cells of the longer pipe.
    assert sorted(rewritten) == missing + ["case_000001.npz"] * (study == "heated")
    assert json.loads((out / "sweep.json").read_text())["version"] == 2
    with pytest.warns(ModelWarning, match="could not show") if unproven else nullcontext():
        assert_same(run(out), runs)
    assert contents(out) == after


@pytest.mark.parametrize("study", STUDIES)
def test_a_folder_of_version_1_still_refuses_another_model(study, tmp_path):
    out = copy_of(study, tmp_path)
    before = contents(out), (out / "sweep.json").read_bytes()
    with pytest.raises(ModelError, match="differs in its model"):
        getattr(stored_sweeps, study)(out, change=1.01)
    assert (contents(out), (out / "sweep.json").read_bytes()) == before


def test_a_folder_of_version_2_opens_without_running(tmp_path):
    out = copy_of("heated", tmp_path, version=2)
    before = contents(out)
    assert_same(stored_sweeps.heated(out), stored_sweeps.heated(None))
    assert contents(out) == before


def test_the_digest_of_an_mpc_covers_its_cost(tmp_path):
    stored_sweeps.predictive(tmp_path)
    with pytest.raises(ModelError, match="differs in its model"):
        stored_sweeps.predictive(tmp_path, change=1 + 1e-9)


def test_a_pickled_result_opens():
    run = pickle.loads((HERE / "result_0_1.pickle").read_bytes())
    assert run["valve.q"] == pytest.approx([0.01, 0.01]) and run.unit("valve.q") == "m3/s"
    assert run.final["pump.lift"] == 1e5 and run.energy.pumped == pytest.approx(1e3)
