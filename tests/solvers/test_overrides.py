"""Values given to a run act as they would in the constructors."""

import math
from functools import cached_property

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from circuits import ring, wired

from heatloop.components import (
    Component,
    FlowSource,
    HeatSource,
    Held,
    LumpedPipe,
    ModelError,
    ModelWarning,
    Offtake,
    Option,
    Parameter,
    Pipe,
    PressureSource,
    Producer,
    Pump,
    StorageTank,
    TwoPort,
    Valve,
)
from heatloop.controllers import MPC, Lag, Steps, Table
from heatloop.network import Network
from heatloop.solvers import compare, fit, linearize, simulate, steady_state, sweep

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


def line(*parts, thermal=True):
    """Hot water flows through the parts into a drain."""
    source = PressureSource("hot", p=3e5, T=Steps({0: 70, 100: 85}))
    edges = [(part, k + 1, k + 2) for k, part in enumerate(parts)]
    drain = PressureSource("drain", p=3e5), len(parts) + 1
    return wired(
        (source, 0), (FlowSource("flow", q=4e-3), 0, 1), *edges, drain, thermal=thermal, p=None
    )


@pytest.mark.parametrize("field, value", [("cells", 7), ("T_start", 45)])
def test_an_option_and_a_start_can_be_given_as_parameters(field, value):
    model, built = (
        line(Pipe("pipe", length=6, diameter=0.1, **given)).assemble()
        for given in ({}, {field: value})
    )
    run = simulate(model, t_end=5, parameters={f"pipe.{field}": value})
    np.testing.assert_allclose(run["pipe.T"], simulate(built, t_end=5)["pipe.T"], rtol=1e-6)


def test_rises_that_fit_only_together_are_accepted():
    def hills(*rises):
        pipes = (Pipe(f"p{k}", length=50, diameter=0.1, rise=h) for k, h in enumerate(rises))
        return ring(Pump("pump", lift=1e4), *pipes).assemble()

    state = steady_state(hills(5, -2, -3), parameters={"p0.rise": 0, "p1.rise": 1, "p2.rise": -1})
    assert state["p2.a.p"] == pytest.approx(steady_state(hills(0, 1, -1))["p2.a.p"])


def test_values_that_no_network_could_have_are_refused():
    model = network(USUAL).assemble()
    with pytest.raises(ModelError, match="exactly one of 'theta' and 'kv'"):
        simulate(model, t_end=1, parameters={"valve.theta": 1e8})
    with pytest.raises(ModelError, match="among the inputs, not the parameters"):
        model.with_parameters({"pump.lift": 1})


def test_a_stations_keywords_are_names_and_attributes():
    def station(**values):
        return Producer("plant", **{"lift": 1e5, "length": 100, "diameter": 0.1, "kv": 40} | values)

    expected = steady_state(ring(station(kv=4)).assemble())["plant.q"]
    plant = station()
    by_name = steady_state(ring(plant).assemble(), parameters={"plant.kv": 4})
    plant.kv = 4
    assert plant.valve.kv == 4
    for state in by_name, steady_state(ring(plant).assemble()):
        assert state["plant.q"] == pytest.approx(expected)
    with pytest.raises(ModelError, match="without its 'exchanger'"):
        plant.T_supply = 80
    with pytest.warns(ModelWarning, match="no effect.*'plant.pipe.length'"):
        plant.lenght = 5


class Doser(Component):
    dose = Parameter()
    y = Held()

    def sampler(self, model):
        return 1.0, lambda t, now: {"y": self.dose}


def test_a_sampled_block_sees_the_parameters_of_the_run():
    net = Network()
    net.add(Doser("doser", dose=1))
    assert simulate(net.assemble(), t_end=2, parameters={"doser.dose": 3})["doser.y"][-1] == 3


def orifice(root):
    class Orifice(TwoPort):
        area = Parameter("m2")
        width = Parameter("m", default=lambda part: root(part.area))

        def equations(self):
            return [self.dp == 1e6 * self.q / self.width]

    return line(Orifice("orifice", area=4), thermal=False).assemble(parameters=["orifice.area"])


def test_a_default_follows_a_symbolic_parameter():
    model = orifice(ca.sqrt)
    y = model.output_function(["orifice.dp", "orifice.width"])([], [], 25, 0)
    assert y.full().ravel() == pytest.approx([800, 5])
    found = fit(model, ["orifice.area"], [0, 1], {"orifice.dp": [800, 800]})
    assert found.values["orifice.area"] == pytest.approx(25, rel=1e-5)


@pytest.mark.parametrize("root", [math.sqrt, lambda area: max(area, 20) ** 0.5])
def test_a_default_that_cannot_take_a_symbol_is_right_or_refused(root):
    model = orifice(root)
    assert steady_state(model, parameters={"orifice.area": 25})["orifice.dp"] == pytest.approx(800)
    with pytest.warns(ModelWarning, match="'orifice.width' is computed from"):
        model.output_function("orifice.dp")
    with pytest.raises(ModelError, match="cannot be fitted"):
        fit(model, ["orifice.area"], [0, 1], {"orifice.dp": [800, 800]})


def test_an_export_says_what_it_cannot_follow():
    with pytest.warns(ModelWarning, match="'pipe.length' would change the model's form"):
        network(USUAL).assemble(parameters=["pipe.length"]).function()
    with pytest.warns(ModelWarning, match="'valve.lag' is zero, which removes a state"):
        network(USUAL | {"valve.lag": 0}).assemble(parameters=["valve.lag"]).function()
    network(USUAL | {"pipe.cells": 3}).assemble(parameters=["pipe.length", "pipe.rise"]).function()


def test_a_fit_follows_the_cells_of_a_pipe():
    def model(length):
        return line(Pipe("pipe", length=length, diameter=0.3)).assemble().reduce()

    t = np.arange(0, 500, 50.0)
    found = fit(
        model(4), {"pipe.length": 9}, t, {"pipe.T_b": simulate(model(13), t_eval=t)["pipe.T_b"]}
    )
    assert found.values["pipe.length"] == pytest.approx(13, rel=1e-4)


def test_a_fit_can_begin_at_a_lag_of_zero():
    net = Network()
    net.add(Lag("lag", time_constant=0, u=Steps({0: 0, 1: 1})))
    t = np.arange(1.0, 10)
    found = fit(net.assemble(), ["lag.time_constant"], t, {"lag.y": 1 - np.exp(-(t - 1) / 3)})
    assert found.values["lag.time_constant"] == pytest.approx(3, rel=1e-4)


def test_a_sweep_gives_each_case_its_own_variables():
    model = line(Pipe("pipe", length=4, diameter=0.1, T_start=40)).assemble()
    cases = {"short": {"pipe.length": 2}, "long": {"pipe.length": 6}}
    table = sweep(model, cases, t_end=1, workers=0).to_dataframe("pipe.T")
    assert table.filter(like="pipe.T").notna().sum(axis=1).tolist() == [1, 3]
    expected = simulate(model, t_end=1, parameters=cases["long"]).final["pipe.T[2]"]
    assert table.loc["long", "pipe.T[2]"] == pytest.approx(expected)


def test_a_sweep_leaves_an_optional_input_out_where_a_case_does():
    net = wired((Offtake("feed", q=-1e-3), 0), thermal=True)
    runs = sweep(net.assemble(), [{}, {"feed.T": 50}], steady=True, workers=0)
    assert [runs[k]["feed.a.T"] for k in runs] == pytest.approx([20, 50])


def test_an_input_that_had_a_signal_becomes_an_input_of_the_linear_model():
    net = ring(
        Pump("pump", lift=Steps({0: 1e4, 9: 0})), LumpedPipe("pipe", inertance=1e6, theta=1e8)
    )
    linear = linearize(net.assemble().reduce(), inputs={"pump.lift": 4e4})
    assert linear.inputs == ["pump.lift"] and linear.B.item() == pytest.approx(1e-6)


def test_an_mpc_refuses_a_plant_with_other_cells():
    def heated(length):
        return ring(Pump("pump"), Pipe("pipe", length=length, diameter=0.1), thermal=True)

    model, plant = heated(2).assemble(inputs=["pump.lift"]), heated(6)
    controls = {"pump.lift": (0, 1e3)}
    mpc = MPC("mpc", model, period=1, horizon=1, controls=controls, cost=lambda v: v["pipe.T_b"])
    plant.connect(plant.add(mpc).output("pump.lift"), plant["pump"].lift)
    with pytest.raises(ModelError, match="1 cells in the model of 'mpc', but 3 in the plant"):
        simulate(plant.assemble(), t_end=1)
    with pytest.raises(ModelError, match="'mpc.period' cannot be changed"):
        simulate(plant.assemble(), t_end=1, parameters={"mpc.period": 2})


def test_the_cases_of_a_sweep_may_choose_between_two_laws():
    def model(**law):
        return ring(Pump("pump", lift=1e4), Pipe("pipe", length=50, diameter=0.1, **law)).assemble()

    laws = [{"roughness": 1e-3}, {"friction_factor": 0.05}]
    cases = [{f"pipe.{key}": value for key, value in law.items()} for law in laws]
    runs = sweep(model(), cases, steady=True, workers=0)
    for k, law in enumerate(laws):
        assert runs[k]["pipe.q"] == pytest.approx(steady_state(model(**law))["pipe.q"])


class Coil(TwoPort):
    turns = Parameter()
    factors = Option((1,))
    passes = Option(lambda part: 1 if part.turns < 30 else 2)

    @cached_property
    def resistance(self):
        return 1e5 * self.turns

    def equations(self):
        return [self.dp == self.passes * sum(self.factors) * self.resistance * self.q]

    def check(self):
        assert self.resistance > 0


def test_nothing_that_was_computed_from_an_old_value_remains():
    model, factors = line(Coil("coil", turns=1), thermal=False).assemble(), [1]

    def drop(**values):
        given = {f"coil.{name}": value for name, value in values.items()}
        return steady_state(model, parameters=given)["coil.dp"] / 400

    assert [drop(turns=2), drop(turns=40), drop(factors=factors)] == pytest.approx([2, 80, 1])
    factors.append(2)
    assert drop(factors=factors) == pytest.approx(3)
    with pytest.raises(ModelError, match="'coil.resistance' is computed from it"):
        fit(model, ["coil.turns"], [0, 1], {"coil.dp": [800, 800]})


def test_a_fit_that_the_model_holds_back_says_so():
    class Capped(TwoPort):
        resistance = Parameter()

        def equations(self):
            return [self.dp == self.resistance * self.q]

        def check(self):
            if self.resistance > 2e6:
                raise ModelError("Too high.")

    model = line(Capped("part", resistance=1e6), thermal=False).assemble()
    with pytest.warns(ModelWarning, match="stopped short.*Too high"):
        fit(model, ["part.resistance"], [0, 1, 2], {"part.dp": [1.6e4] * 3})
