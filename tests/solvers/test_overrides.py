"""Values given to a run act as they would in the constructors."""

import numpy as np
import pandas as pd
import pytest
from circuits import ring

from heatloop.components import FlowSource, HeatSource, ModelError, Pipe, Pump, StorageTank, Valve
from heatloop.controllers import Steps, Table
from heatloop.solvers import compare, simulate

USUAL = {"pipe.length": 4, "pipe.wall_capacity": 5e3, "valve.lag": 20, "tank.volume": 100}


def network(values):
    def of(part):
        return {n.split(".")[1]: v for n, v in values.items() if n.startswith(part)}

    return ring(
        Pump("pump", lift=1e5),
        HeatSource("boiler", T_supply=80),
        Pipe("pipe", diameter=0.1, **of("pipe")),
        Valve("valve", kv=40, opening=Steps({0: 1, 10: 0.5}), **of("valve")),
        StorageTank("tank", **of("tank")),
        thermal=True,
    )


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize(
    "name, old, new",
    [
        ("pipe.length", 4, 100),
        ("pipe.wall_capacity", 5e3, 0),
        ("pipe.wall_capacity", 0, 5e3),
        ("valve.lag", 20, 0),
        ("valve.lag", 0, 20),
        ("tank.volume", 100, 1000),
    ],
)
def test_a_parameter_that_shapes_the_model(name, old, new, declared):
    model = network(USUAL | {name: old}).assemble(parameters=[name] * declared).reduce()
    for value, given in (new, {name: new}), (old, {}):
        run = simulate(model, t_end=60, parameters=given)
        built = simulate(network(USUAL | {name: value}).assemble().reduce(), t_end=60)
        for variable in "pipe.T_b", "valve.q", "tank.V_hot":
            np.testing.assert_allclose(run[variable], built[variable], rtol=1e-3, atol=1e-9)


def test_the_forms_are_compared_on_the_reshaped_model():
    both = compare(network(USUAL).assemble(), t_end=30, parameters={"pipe.length": 2})
    assert both.max_difference < 1e-4 and "pipe.T[1]" not in both.differences


def test_a_rise_that_opens_a_loop_is_refused():
    with pytest.raises(ModelError, match="sum to 5 m"):
        simulate(network(USUAL).assemble(), t_end=1, parameters={"pipe.rise": 5})


def test_durations_count_in_seconds_and_dates_are_refused():
    minutes = pd.timedelta_range("0min", periods=3, freq="min")
    net = ring(FlowSource("source", q=Table(minutes, [0, 1e-3, 2e-3])), Valve("valve", kv=40))
    run = simulate(net.assemble(), t_eval=minutes / 2)
    np.testing.assert_allclose([run.t, run["valve.q"]], [[0, 30, 60], [0, 5e-4, 1e-3]], atol=1e-12)
    with pytest.raises(ModelError, match="are dates"):
        Table(pd.Timestamp("2026-01-01") + minutes, [0, 1, 2])
    with pytest.raises(ModelError, match="'t_end' must be a number"):
        simulate(net.assemble(), t_end=np.timedelta64(10**9, "ns"))


def test_a_start_with_other_cells_is_refused():
    model = network(USUAL).assemble()
    with pytest.raises(ModelError, match="'pipe.T' has 5 cells here, but 2"):
        simulate(model, t_end=1, start=simulate(model, t_end=1), parameters={"pipe.length": 10})
