import numpy as np
import pytest
from circuits import ring

from heatloop.components import LumpedPipe, ModelError, Pump, Valve
from heatloop.controllers import Steps, Table
from heatloop.solvers import compare, simulate, steady_state


def loop(lift=1e5, **first):
    return ring(
        Pump("pump", lift=lift),
        LumpedPipe("first", inertance=4e6, theta=4e8, **first),
        Valve("valve", theta=2e8),
        LumpedPipe("second", inertance=6e6, theta=4e8),
    )


def coasting(t, q0=0.01):
    return q0 / (1 + 1e9 * q0 * t / 1e7)


def test_a_step_restarts_the_solver_whatever_the_outputs(form):
    result = simulate(form(loop(Steps({0: 1e5, 1.5: 0}))), t_eval=[1, 1.5, 4], start="steady")
    assert result["first.q"] == pytest.approx([0.01, 0.01, coasting(2.5)], rel=1e-4)
    assert list(result["pump.lift"]) == [1e5, 0, 0]


def test_a_short_pulse_in_a_long_run_is_not_missed(form):
    net = ring(
        Pump("pump", lift=Table([5e4, 5e4 + 1, 5e4 + 2], [0, 1e3, 0])),
        LumpedPipe("pipe", inertance=1e6, theta=0),
    )
    assert simulate(form(net), t_eval=[1e5])["pipe.q"] == pytest.approx([1e-3], rel=1e-4)


@pytest.mark.parametrize("name", ["first.q", "second.q", "valve.q", "valve.dp"])
def test_a_start_may_name_any_variable_of_a_loop(form, name):
    result = simulate(form(loop(0, q=0.001)), 3, start={name: 2e4 if "dp" in name else 0.01})
    assert result["second.q"] == pytest.approx(coasting(result.t), rel=1e-4)


def test_a_start_may_be_given_in_the_constructor(form):
    result = simulate(form(loop(0, q=0.02)), 3)
    assert result["second.q"] == pytest.approx(coasting(result.t, 0.02), rel=1e-4)


def test_a_run_goes_on_from_an_earlier_one_of_the_other_form():
    dae = loop(Steps({0: 1e5, 3: 0})).assemble()
    whole = simulate(dae, t_eval=[2, 6], rtol=1e-9)
    early = simulate(dae, t_end=2, rtol=1e-9, keep=["pump.lift"])
    late = simulate(dae.reduce(), t_eval=[2, 6], t_start=2, start=early, rtol=1e-9)
    assert late["valve.q"] == pytest.approx(whole["valve.q"], rel=1e-6)


@pytest.mark.parametrize("symbolic", [{}, {"inputs": ["pump.lift"], "parameters": ["valve.theta"]}])
def test_inputs_and_parameters_can_be_replaced(form, symbolic):
    model = form(loop(), **symbolic)
    changes = {"inputs": {"pump.lift": Steps({0: 0, 1: 8e5})}, "parameters": {"valve.theta": 1.2e9}}
    assert simulate(model, 30, **changes)["valve.q"][-1] == pytest.approx(0.02)
    assert steady_state(model, t=2, **changes)["valve.q"] == pytest.approx(0.02)
    assert steady_state(model)["valve.q"] == pytest.approx(0.01)


def test_a_parameter_that_was_zero_can_be_replaced(form):
    model = form(ring(Pump("pump", lift=1e5), LumpedPipe("pipe", inertance=0, theta=1e9)))
    result = simulate(model, 3, parameters={"pipe.inertance": 1e7})
    assert result["pipe.q"] == pytest.approx(0.01 * np.tanh(result.t), abs=1e-6)


def test_a_result_has_names_units_and_a_table(form):
    result = simulate(form(loop()), t_eval=[0, 30])
    table = result.to_dataframe()
    assert table.loc[30, "valve.dp"] == pytest.approx(2e4, rel=1e-5)
    assert table.attrs["units"]["valve.q"] == result.unit("valve.q") == "m3/s"
    assert list(result.to_dataframe("*.dp")) == ["first.dp", "pump.dp", "second.dp", "valve.dp"]


def test_keep_stores_only_what_is_named(form):
    model = form(loop(Steps({k: 1e4 * (k % 3) for k in range(20)})))
    whole, some = simulate(model, 20), simulate(model, 20, keep=["*.dp"])
    assert some["valve.dp"] == pytest.approx(whole["valve.dp"])
    assert some.energy.pumped == pytest.approx(whole.energy.pumped)
    assert len(some) == 4
    with pytest.raises(ModelError, match="no 'valve.q'"):
        some["valve.q"]


def test_compare_reports_size_cost_drift_and_difference():
    dae = loop().assemble()
    text = str(compare(dae, dae.reduce(), t_end=5))
    assert all(word in text for word in ("states", "steps", "time", "drift", "largest difference"))


def test_compare_sees_a_real_difference():
    comparison = compare(loop(1e5).assemble(), loop(4e5).assemble().reduce(), t_end=30)
    assert comparison.differences["valve.q"] > 0.5
