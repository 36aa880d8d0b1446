"""Sweep folders and pickles that were written with another version of CasADi."""

import json
import pickle

import casadi as ca
import pytest
import stored_sweeps
from circuits import ring

from heatloop.components import ModelError, Pipe, Pump
from heatloop.controllers import MPC
from heatloop.network.symbolic import pickling


def as_if_from_another_casadi(folder):
    """Another CasADi serialises an MPC's cost differently, which changes the model's digest."""
    manifest = json.loads((folder / "sweep.json").read_text())
    manifest["identity"]["model"] = "0" * 64
    manifest["traced_by"] = "heatloop 0.1.0, casadi 3.99.0"
    (folder / "sweep.json").write_text(json.dumps(manifest))


def test_a_sweep_with_an_mpc_is_checked_by_its_results(tmp_path):
    first = stored_sweeps.predictive(tmp_path)
    as_if_from_another_casadi(tmp_path)
    with pytest.raises(ModelError, match=r"other results.*casadi 3\.99\.0"):
        stored_sweeps.predictive(tmp_path, change=1.01)
    with pytest.warns(UserWarning, match="could not show"):
        again = stored_sweeps.predictive(tmp_path)
    assert all((again[case]["pipe.q"] == first[case]["pipe.q"]).all() for case in first)


def test_a_digest_that_casadi_has_no_part_in_still_decides(tmp_path):
    stored_sweeps.steady(tmp_path)
    as_if_from_another_casadi(tmp_path)
    with pytest.raises(ModelError, match="differs in its model. Name"):
        stored_sweeps.steady(tmp_path)


@pytest.mark.parametrize("kind", ["dae", "ode", "mpc"])
def test_a_pickle_that_casadi_cannot_read_names_both_versions(kind, monkeypatch):
    net = ring(Pump("pump"), Pipe("pipe", length=100, diameter=0.05))
    dae = net.assemble(inputs=["pump.lift"])
    controls = {"pump.lift": (0, 2e5)}
    mpc = MPC("mpc", dae, period=5, horizon=10, controls=controls, cost=lambda v: v["pipe.q"] ** 2)
    with monkeypatch.context() as newer:
        newer.setattr(ca, "__version__", "3.99.0")
        newer.setattr(ca.Function, "__getstate__", lambda self: {"serialization": "unreadable"})
        newer.setattr(pickling, "_sample_function", lambda: "unreadable")
        stored = pickle.dumps({"dae": dae, "ode": dae.reduce(), "mpc": mpc}[kind])
    with pytest.raises(ModelError, match=f"CasADi 3.99.0, and CasADi {ca.__version__} cannot"):
        pickle.loads(stored)
