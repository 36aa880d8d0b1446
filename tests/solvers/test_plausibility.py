"""Results that cannot be true get one warning for each cause, and sound ones get none."""

import re
import warnings

import casadi as ca
import numpy as np
import pytest
from circuits import ring, wired

from heatloop import components as parts
from heatloop.components import Component, Expectation, Input, ModelError, TwoPort, Variable
from heatloop.controllers import Gain, Quotient, Ramp, Steps, Table
from heatloop.solvers import simulate, steady_state
from heatloop.solvers.results import recorder, screening


def told(solve, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solve(*arguments, **options)
    return [str(one.message) for one in caught]


def assert_told(messages, *patterns):
    assert len(messages) == len(patterns), messages
    for message, pattern in zip(messages, patterns, strict=True):
        assert re.search(pattern, message), message


def supplied(*users, T=80, p=5e5):
    """Parts in parallel, between a supply and a return at 3 bar."""
    source = parts.PressureSource("supply", p=p, T=T)
    return wired((source, 1), *((user, 1, 0) for user in users), thermal=True)


def in_line(q, part, T=80):
    """A part with a given flow of water."""
    source, flow = parts.PressureSource("in", p=9e5, T=T), parts.FlowSource("flow", q=q)
    return wired((source, 1), (flow, 1, 2), (part, 2, 0), fluid=parts.Water(), thermal=True, p=9e5)


def house(name="house", demand=1e5, **values):
    return parts.HeatConsumer(name, demand=demand, **(values or {"T_drop": 25}))


def forced(q, valve):
    return ring(parts.FlowSource("flow", q=q), valve)


FAULTS = {
    "shut valve": (
        lambda: forced(1e-3, parts.Valve("valve", kv=10, opening=0)),
        "no pipe stands. The greatest difference is .* bar, across 'valve'.* shut valve",
    ),
    "check valve": (
        lambda: forced(-1e-3, parts.CheckValve("valve", kv=10)),
        "far below the vapour pressure.* across 'valve'",
    ),
    "T_min": (
        lambda: supplied(house("one"), house("two", 2e5), T=14),
        "demand at 'two' and 'one', by up to 200 kW.* no warmer than `T_min`",
    ),
    "cool supply": (lambda: supplied(house(), T=40), "20 kW.* cooled to `T_min`"),
    "T_return": (lambda: supplied(house(T_return=50), T=45), "too cold for `T_return`"),
    "q_max": (lambda: supplied(house(T_return=40, q_max=5e-4)), "20 kW.* Raise `q_max`"),
    "no flow": (lambda: in_line(0, parts.HeatSink("sink", demand=1e4)), "'sink'.* Hardly any"),
    "reverse flow": (lambda: in_line(-1e-3, parts.HeatSource("b", power=1e4)), "'b'.* Hardly any"),
    "needs a pump": (lambda: supplied(house(), p=2e5), "return's at 'house', by up to 1 bar"),
    "T_max": (lambda: in_line(1e-3, parts.HeatSource("b", power=1e6)), "given power.* `T_max`"),
    "capacity": (
        lambda: in_line(1e-3, parts.HeatSource("b", power=3e4, capacity=1e4)),
        "20 kW.* above the `capacity`",
    ),
    "idle heater": (lambda: in_line(0, parts.HeaterCooler("h", power=1e4)), "'h'.* too small"),
    "ice": (lambda: in_line(1e-3, parts.HeaterCooler("h", power=-4e5)), "-17.* would freeze"),
    "too cold": (lambda: in_line(1e-3, parts.HeaterCooler("h", power=-7e5)), "cannot have"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_once_with_its_cause(form, fault):
    build, pattern = FAULTS[fault]
    model = form(build())
    assert_told(told(steady_state, model), f"(?=.*the steady state).*{pattern}")
    assert_told(told(simulate, model, 100, keep=["vessel.a.q"]), f"(?=.*t = 0 s).*{pattern}")


def test_two_causes_get_two_warnings():
    net = supplied(house("cold", T_return=90), house("small", T_drop=25, q_max=1e-4))
    found = sorted(told(steady_state, net.assemble()))
    assert_told(found, "at 'cold', by .* too cold", "at 'small', by .* `q_max`")


@pytest.mark.parametrize("portions", [False, True])
@pytest.mark.parametrize(
    ("cold_from", "cold_until", "is_told"),
    [(0, 7200, False), (0, 5e4, True), (3e4, 3.05e4, False), (3e4, 3.3e4, True)],
)
def test_only_a_lasting_shortfall_is_reported(
    cold_from, cold_until, is_told, portions, monkeypatch
):
    if portions:
        monkeypatch.setattr(recorder, "_PENDING_VALUES", 1000)
        monkeypatch.setattr(recorder, "_VALUES_IN_A_BATCH", 1)
        monkeypatch.setattr(recorder, "_MIN_BATCH", 7)
    model = supplied(house(), T=Steps({-1: 80, cold_from: 10, cold_until: 80})).assemble()
    found = told(simulate, model, t_eval=np.arange(0, 86400, 100), keep=["house.q"])
    assert_told(found, *[f"first at t = .*{cold_from:.0f}"] * is_told)


@pytest.mark.parametrize(("until", "is_told"), [(4e4, False), (6e4, True)])
def test_a_shortfall_that_is_small_next_to_the_peak_must_last_for_hours(until, is_told):
    load = house(demand=Steps({0: 1e5, 2e4: 1e3}))
    model = supplied(load, T=Steps({0: 80, 3e4: 10, until: 80})).assemble()
    assert_told(told(simulate, model, 86400), *["by up to 1 kW"] * is_told)


def test_the_lag_of_a_consumer_is_no_shortfall_even_if_each_output_is_on_a_step():
    hours = 3600 * np.arange(6)
    demand = Steps(dict(zip(hours, 1e4 * 2 ** np.arange(6), strict=True)))
    model = supplied(house(demand=demand, T_return=40)).assemble()
    assert told(simulate, model, t_eval=hours) == []


def test_a_large_model_is_looked_at_where_an_input_has_its_extreme(monkeypatch):
    monkeypatch.setattr(screening, "FREE_VALUES", 0)
    opening = Table([0, 410, 412, 414], [1, 1, 0, 1])
    model = forced(1e-3, parts.Valve("valve", kv=10, opening=opening)).assemble()
    assert_told(told(simulate, model, t_eval=range(1000)), "At t = 412 s .* across 'valve'")


class Root(Component):
    u = Input()
    y = Variable()

    def equations(self):
        return [self.y == ca.sqrt(self.u)]


def test_nan_is_traced_to_the_block_that_makes_it(form):
    net = forced(1e-3, parts.Valve("valve", kv=10))
    root, after = net.add(Root("root", u=Ramp(1, -1, 10))), net.add(Gain("after", k=2))
    net.connect(root.y, after.u)
    model = form(net)
    found = told(simulate, model, t_eval=range(11), keep=["valve.q"])
    assert_told(found, "At t = 6 s 'root.y' is nan.* equations of 'root' for")
    assert_told(told(steady_state, model, t=10), "'root.y' is nan")


@pytest.mark.parametrize("u", [Ramp(1, -1, 10), Steps({0: 1, 5: -1})])
def test_nan_that_stops_the_solver_is_named_in_the_error(form, u):
    net = ring(parts.Pump("pump"), parts.Pipe("pipe", length=10, diameter=0.05))
    net.connect(net.add(Root("root", u=u)).y, net["pump"].lift)
    model = form(net)
    with pytest.raises(parts.SolverError, match=r"t = (5|4\.99|5\.00)\d* s 'root.y' is nan"):
        simulate(model, 10)
    with pytest.raises(parts.SolverError, match="In the steady state 'root.y' is nan"):
        steady_state(model, t=9)


def test_a_division_by_zero_in_a_block_is_reported():
    net = forced(1e-3, parts.Valve("valve", kv=10))
    inputs = [name for name, field in Quotient.fields.items() if isinstance(field, Input)]
    net.add(Quotient("ratio", **dict(zip(inputs, [1, Steps({0: 1, 5: 0})], strict=True))))
    assert_told(told(simulate, net.assemble(), 10), "At t = 5 s 'ratio.y' is inf")


def test_a_users_signal_with_a_gap_is_refused_where_it_is_used():
    class Gappy(Steps):
        def pieces(self, origin, inside):
            return np.where(inside >= 50, np.nan, super().pieces(origin, inside))

    model = forced(Gappy({0: 1e-3, 50: 2e-3}), parts.Valve("valve", kv=10)).assemble()
    assert simulate(model, 40)["valve.q"] == pytest.approx(1e-3)
    with pytest.raises(ModelError, match="Gappy given to 'flow.q' is not a finite .* t = 50 s"):
        simulate(model, 100)


class Strainer(TwoPort):
    def equations(self):
        return [self.dp == 1e8 * self.q]

    def expectations(self):
        causes = {"It is backwards.": self.q < 0, "Clean it.": True}
        return [Expectation("The drop is too high", ca.fabs(self.dp), "Pa", 5e4, causes)]


def test_a_users_part_declares_what_is_expected_of_it(form):
    model = form(forced(1e-4, Strainer("strainer")), inputs=["flow.q"])
    assert told(steady_state, model) == []
    assert told(steady_state, model, inputs={"flow.q": 1e-3}) == [
        "The drop is too high at 'strainer', by up to 1 bar, in the steady state. Clean it."
    ]
    assert_told(told(steady_state, model, inputs={"flow.q": -1e-3}), "It is backwards")


@pytest.mark.parametrize(
    ("name", "result", "message"),
    [
        ("expectations", lambda part: [part.dp < 1], "must return a list of Expectation"),
        ("expectations", lambda part: [Expectation("Fast", parts.der(part.q))], "without der"),
        ("expectation", lambda part: [Expectation("High", part.dp)], "mean 'expectations'"),
    ],
)
def test_a_mistake_in_an_expectation_is_refused(name, result, message):
    kind = type("Odd", (TwoPort,), {"equations": Strainer.equations, name: result})
    with pytest.raises(ModelError, match=message):
        forced(1e-4, kind("odd")).assemble()


@pytest.mark.parametrize(
    "flow, start",
    [
        (
            Steps({3600 * hour + t: q for hour in range(12) for t, q in [(0, 1e-3), (2100, 0)]}),
            None,
        ),
        (Steps({0: 0, 4 * 3600: 1e-3}), "steady"),
    ],
    ids=["many short outages", "one from a steady start"],
)
def test_outages_count_together_and_a_steady_start_has_no_start_up(flow, start):
    model = in_line(flow, parts.HeatSink("house", demand=5e4)).assemble()
    assert_told(told(simulate, model, t_end=12 * 3600, start=start), "falls short.*'house'")
