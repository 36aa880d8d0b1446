import numpy as np
import pytest
from peers import pandapipes_verbier, solve_pandapipes

from heatloop.examples import verbier
from heatloop.solvers import compare, steady_state


@pytest.fixture(scope="module")
def tables(reference):
    return verbier.read(reference("verbier"))


@pytest.fixture(scope="module")
def dae(tables):
    return verbier.build(tables).assemble()


def test_verbier_reduces_to_twelve_states(dae):
    assert len(dae.states) == 1362
    assert len(dae.reduce().states) == 12


def test_steady_flows_match_pandapipes(tables, dae):
    peer = solve_pandapipes(pandapipes_verbier(tables), 0.6)
    for model in dae, dae.reduce():
        state = steady_state(model)
        flows = np.array([state[f"{name}.q"] for name in tables["pipes"].pipe_id])
        assert np.abs(flows * verbier.WATER.density - peer).max() < 0.05


def test_the_forms_agree_over_the_day(dae):
    assert compare(dae, t_eval=verbier.OUTPUTS, rtol=1e-8).max_difference < 1e-5


def test_the_example_runs(reference, capsys):
    verbier.main([str(reference("verbier"))])
    assert "12 states" in capsys.readouterr().out
