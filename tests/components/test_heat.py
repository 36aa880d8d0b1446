import math

import numpy as np
import pytest
from circuits import ring, wired

from heatloop.components import (
    Component,
    Consumer,
    FlowSource,
    HeatConsumer,
    HeatExchanger,
    HeatSource,
    Input,
    ModelError,
    OpenTank,
    Pipe,
    Port,
    PressureSource,
    Producer,
    Pump,
    StorageTank,
    StratifiedTank,
    TwoPort,
    Valve,
    heat_loss,
    wall_capacity,
)
from heatloop.controllers import Steps, Table
from heatloop.solvers import compare, simulate, steady_state

RHO_C = 4e6
AREA = math.pi / 4 * 0.05**2


def line(*parts, T=80, far=20):
    """The parts in series, from a source at `T` to one at `far`."""
    ends = (PressureSource("in", p=9e5, T=T), 0), (PressureSource("out", p=9e5, T=far), len(parts))
    return wired(*ends, *((part, k, k + 1) for k, part in enumerate(parts)), p=None, thermal=True)


def pipe(name="pipe", length=100, **more):
    return Pipe(name, length=length, diameter=0.05, **more)


@pytest.mark.parametrize("cells", [1, 3, None])
@pytest.mark.parametrize("q", [2e-6, 1e-4, -1e-5])
def test_the_steady_outlet_is_the_exponential_law(form, cells, q):
    part = pipe(heat_loss=0.4, wall_capacity=2000, ambient=5, cells=cells)
    state = steady_state(form(line(FlowSource("flow", q=q), part, far=80)))
    exact = 5 + 75 * math.exp(-40 / (RHO_C * abs(q)))
    assert state["pipe.T_b" if q > 0 else "pipe.T_a"] == pytest.approx(exact, abs=1e-6)
    assert state.energy.lost == pytest.approx(RHO_C * abs(q) * (80 - exact))


@pytest.mark.parametrize("wall", [0, 2000])
def test_a_front_is_delayed_by_the_capacity_of_water_and_wall(form, wall):
    run = simulate(form(line(FlowSource("flow", q=AREA), pipe(wall_capacity=wall))), 600)
    share = (run["pipe.T_b"] - 20) / 60
    assert np.trapezoid(1 - share, run.t) == pytest.approx(
        100 * (1 + wall / (RHO_C * AREA)), rel=1e-3
    )
    assert share[run.t < 80].max() < 0.01
    assert run["pipe.T_a"] == pytest.approx(80)


def test_a_pipe_at_rest_cools_exponentially(form):
    part = pipe(heat_loss=0.4, ambient=5, T_start=60)
    run = simulate(form(line(FlowSource("flow", q=0), part)), 5e4)
    exact = 5 + 55 * np.exp(-0.4 * run.t / (RHO_C * AREA))
    assert run["pipe.T_a"] == pytest.approx(exact, abs=0.02)
    assert run["pipe.T_b"] == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("more", [{}, {"wall_capacity": 2000}, {"heat_loss": 2, "ambient": 20}])
def test_steps_reversal_and_standstill_stay_within_the_inputs(form, more):
    flow = Table(
        [0, 60, 70, 130, 131, 400, 401, 430], AREA * np.array([1, 1, -1, -1, 0, 0, 2, 0.01])
    )
    parts = (
        FlowSource("flow", q=flow),
        pipe("a", 40, **more),
        Valve("v", kv=50),
        pipe("b", 3, **more),
    )
    run = simulate(
        form(line(*parts, T=Steps({0: 90, 15: 20, 25: 90}), far=Steps({0: 20, 90: 90}))), 900
    )
    every = np.array(
        [run[name] for name in run if run.unit(name) == "degC" and "ambient" not in name]
    )
    assert 19.9 < every.min() < every.max() < 90.1
    assert run.energy.closure < 1e-5


def test_streams_mix_by_their_flows_and_pass_a_users_hydraulic_part(form):
    class Filter(TwoPort):
        def equations(self):
            return [self.dp == 1e6 * self.q]

    net = wired(
        (PressureSource("hot", p=3e5, T=80), 1),
        (FlowSource("one", q=1e-3), 1, 2),
        (FlowSource("two", q=3e-3), 0, 2),
        (pipe("stub", 2), 2, 9),
        (Filter("filter"), 3, 2),
        (pipe(), 3, 4),
        (PressureSource("drain", p=3e5), 4),
        thermal=True,
    )
    assert steady_state(form(net))["pipe.T_b"] == pytest.approx(35, abs=1e-5)


def test_a_users_thermal_part_enters_the_balance(form):
    class Heater(TwoPort):
        rise = Input("K")

        def equations(self):
            return [self.dp == 0]

        def thermal_equations(self):
            return [self.b.T_out == self.a.T_in + self.rise, self.a.T_out == self.b.T_in]

    net = ring(FlowSource("flow", q=1e-3), Heater("heater", rise=2), pipe(), thermal=True)
    energy = simulate(form(net), 500).energy
    assert energy.stored == pytest.approx(RHO_C * 1e-3 * 2 * 500, rel=1e-5)
    assert energy.closure < 1e-5


def test_heat_changes_nothing_when_it_is_off():
    parts = Pump("pump", lift=1e4), pipe(heat_loss=1, T_start=50), HeatSource("boiler", T_supply=80)
    cold, warm = (ring(*parts, thermal=thermal).assemble().reduce() for thermal in (False, True))
    assert cold.states == ["pipe.q"]
    assert simulate(warm, 50)["pipe.q"] == pytest.approx(simulate(cold, 50)["pipe.q"], rel=1e-4)
    with pytest.raises(ModelError, match="thermal=True"):
        simulate(cold, 1)["pipe.T_b"]


def test_a_stub_costs_far_less_than_a_main():
    stub, main = (line(pipe(length=length)).assemble() for length in (2, 500))
    assert 20 * len(stub.states) < len(main.states)


@pytest.mark.parametrize(
    ("settings", "outlet"),
    [
        ({"T_supply": 90}, 90),
        ({"T_supply": 90, "capacity": 2e4}, 85),
        ({"T_supply": 60}, 80),
        ({"power": 1.2e4}, 83),
        ({"power": 1e5, "capacity": 2e4}, 85),
        ({"power": 1e6}, 130),
    ],
)
@pytest.mark.filterwarnings("ignore:The heat differs from the given power")
def test_a_source_heats_within_its_limits(settings, outlet):
    state = steady_state(
        line(FlowSource("flow", q=1e-3), HeatSource("boiler", **settings)).assemble()
    )
    assert state["boiler.T_b"] == pytest.approx(outlet)
    assert state["boiler.heat"] == pytest.approx(4e3 * (outlet - 80), abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "supply", "q", "back"),
    [
        ({"T_drop": 25}, 80, 1e-3, 55),
        ({"T_return": 30}, 80, 5e-4, 30),
        ({"flow": 2e-3}, 80, 2e-3, 67.5),
        ({"T_drop": 25, "q_min": 2e-3}, 80, 2e-3, 67.5),
        ({"T_drop": 25}, 30, 1e-3, 20),
        ({"T_drop": 25}, 15, 1e-3, 15),
        ({"flow": 1e-4}, 80, 1e-4, 20),
        ({"flow": 0}, 80, 0, 20),
        ({"T_return": 40, "q_max": 1e-3}, 35, 1e-3, 35),
    ],
)
@pytest.mark.filterwarnings("ignore:The heat falls short", "ignore:The supply's pressure")
def test_a_consumer_takes_its_demand_or_reports_the_shortfall(form, settings, supply, q, back):
    model = form(line(pipe(), HeatConsumer("house", demand=1e5, **settings), T=supply))
    state = steady_state(model)
    assert state["house.q"] == pytest.approx(q)
    assert state["house.shortfall"] == pytest.approx(1e5 - RHO_C * q * (supply - back), abs=0.1)
    if q:
        assert state["house.T_b"] == pytest.approx(back)


@pytest.mark.parametrize("ratio", [1, 0.5, -0.5, -1])
def test_an_exchanger_has_the_textbook_effectiveness(form, ratio):
    net = wired(
        (PressureSource("hot", p=3e5, T=80), 1),
        (FlowSource("one", q=1e-3), 1, 2),
        (HeatExchanger("exchanger", UA=8e3), 2, 4, 3, 5),
        (FlowSource("two", q=1e-3 / ratio), 0, 3),
        (PressureSource("drain", p=3e5), 4),
        (PressureSource("cold", p=3e5, T=20), 5),
        thermal=True,
    )
    r, decay = abs(ratio), math.exp(-2 * (1 - ratio))
    if ratio < 0:
        effectiveness = (1 - decay) / (1 + r)
    else:
        effectiveness = 2 / 3 if r == 1 else (1 - decay) / (1 - r * decay)
    state = steady_state(form(net))
    assert state["exchanger.heat"] == pytest.approx(effectiveness * 4e3 * 60)
    assert state["drain.a.T"] == pytest.approx(80 - 60 * effectiveness)


def test_a_storage_tank_mixes_what_it_is_charged_with(form):
    tank = StorageTank("tank", volume=100, V_hot=10, T_hot=60, T_cold=30)
    run = simulate(form(line(FlowSource("flow", q=0.01), tank)), 3000)
    assert run["tank.T_hot"] == pytest.approx(80 - 200 / run["tank.V_hot"], abs=0.02)
    assert run["out.a.T"] == pytest.approx(30)
    assert run.energy.closure < 1e-5


@pytest.mark.parametrize("kind", [StorageTank, StratifiedTank])
def test_a_tank_at_rest_cools_exponentially(form, kind):
    run = simulate(
        form(line(FlowSource("flow", q=0), kind("tank", volume=1, UA=40, T_start=70))), 1e5
    )
    assert run["tank.top.T_out"] == pytest.approx(10 + 60 * np.exp(-1e-5 * run.t), abs=0.02)


def test_a_stratified_tank_keeps_its_thermocline_and_overturns(form):
    flow = FlowSource("flow", q=Steps({0: 0.01, 500: 0}))
    run = simulate(form(line(flow, StratifiedTank("tank", volume=10))), 600)
    layers = run["tank.T"][-1]
    assert layers[:6] == pytest.approx(80, abs=0.5)
    assert layers[-6:] == pytest.approx(20, abs=0.5)
    assert layers.mean() == pytest.approx(50, abs=0.01)
    upside_down = StratifiedTank("tank", volume=10, layers=3, T=[20, 20, 80])
    run = simulate(form(line(FlowSource("flow", q=0), upside_down)), 600)
    assert run["tank.T"][-1] == pytest.approx(40, abs=0.1)


def test_an_open_tank_mixes(form):
    net = wired(
        (PressureSource("hot", p=3e5, T=80), 0),
        (FlowSource("flow", q=0.01), 0, 1),
        (OpenTank("tank", area=1, level=1), 1),
        p=None,
        thermal=True,
    )
    assert simulate(form(net), 200)["tank.T"][-1] == pytest.approx(60, abs=0.02)


def test_the_papers_stations_carry_heat():
    size = {"length": 20, "diameter": 0.05, "kv": 10}
    parts = (
        Producer("plant", lift=1e5, T_supply=80, **size),
        Consumer("house", lift=0, demand=5e4, **size),
    )
    dae = ring(*parts, thermal=True).assemble()
    assert steady_state(dae)["plant.exchanger.heat"] == pytest.approx(5e4)
    assert compare(dae, t_end=200, rtol=1e-9).max_difference < 1e-5


def test_the_loss_of_layers_and_soil_and_the_capacity_of_a_wall():
    layers = [(0.05 * (math.e - 1), 0.03)]
    assert heat_loss(0.1, layers) == pytest.approx(2 * math.pi * 0.03)
    buried = heat_loss(0.1, layers, depth=2, soil=1.5)
    assert 2 * math.pi / buried == pytest.approx(1 / 0.03 + math.log(80 / math.e) / 1.5, rel=1e-4)
    assert heat_loss(0.1, [], film=10) == pytest.approx(math.pi)
    assert wall_capacity(0.05248, 0.00391, 7800, 480) == pytest.approx(2593, rel=1e-3)
    with pytest.raises(ModelError, match="does not bury"):
        heat_loss(0.1, layers, depth=0.1)


def test_the_two_paths_of_a_users_hydraulic_twin_pipe_do_not_mix():
    class Twin(Component):
        a, b, c, d = Port(), Port(), Port(), Port()

        def equations(self):
            sides = (self.a, self.b), (self.c, self.d)
            return [e for x, y in sides for e in (x.q + y.q == 0, x.p - y.p == 1e7 * x.q)]

    hot, cold = PressureSource("hot", p=4e5, T=80), PressureSource("cold", p=4e5, T=20)
    state = steady_state(
        wired((Twin("twin"), 1, 0, 2, 0), (hot, 1), (cold, 2), thermal=True).assemble()
    )
    assert (state["twin.b.T_out"], state["twin.d.T_out"]) == pytest.approx((80, 20))
