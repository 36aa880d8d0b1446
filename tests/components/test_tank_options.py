"""Tanks that shut or spill, and side ports, against closed forms and the balances."""

import numpy as np
import pytest
from circuits import wired
from routes import ROUTES, Route, every_form, every_route, over
from scipy.integrate import trapezoid

from heatloop.components import (
    CheckValve,
    FlowSource,
    LumpedPipe,
    ModelError,
    Offtake,
    OpenTank,
    PressureSource,
    Pump,
    SolverError,
    StorageTank,
    StratifiedTank,
    Valve,
)
from heatloop.components.tank import LEVEL_TOLERANCE
from heatloop.controllers import Sine, Steps, Table
from heatloop.solvers import simulate, steady_state

RHO_G, RHO_C = 1000 * 9.80665, 4e6
THETA = 1e8
SHUTS = {"when_full": "shut", "when_empty": "shut"}


def line(name):
    return LumpedPipe(name, inertance=1e6, theta=THETA)


def on_a_main(tank, p):
    edges = (PressureSource("main", p=p, T=60), 0), (line("pipe"), 0, 1), (tank, 1)
    return wired(*edges, p=None, thermal=True)


def torricelli(start, head, t, area):
    """The level of a tank on a main with the given head, through a quadratic resistance."""
    root = np.sqrt(abs(head - start)) - np.sqrt(RHO_G / THETA) * t / (2 * area)
    return head - np.sign(head - start) * root**2


@every_route
def test_a_tank_shuts_at_both_limits_and_opens_when_the_flow_would_turn(route):
    head = Steps({0: 20 * RHO_G, 4000: 0, 12000: 20 * RHO_G})
    tank = OpenTank("tank", area=20, height=5, min_level=2, level=3, **SHUTS)
    t = np.arange(250, 13000, 500.0)
    run = route.run(on_a_main(tank, head), t, step=100)
    expected = np.select(
        [t < 4000, t < 12000],
        [torricelli(3, 20, t, 20), torricelli(5, 0, t - 4000, 20)],
        torricelli(2, 20, t - 12000, 20),
    )
    # Steps of ten times the lag may end anywhere within the tolerance that the tank declares.
    allowed = LEVEL_TOLERANCE if route.in_steps else 4e-3
    np.testing.assert_allclose(run["tank.level"], np.clip(expected, 2, 5), atol=allowed)
    is_shut = ((t > 1500) & (t < 4000)) | ((t > 8500) & (t < 12000))
    assert abs(run["pipe.q"][is_shut]).max() < 1e-7
    np.testing.assert_allclose(run["tank.a.p"][is_shut], run["main.p"][is_shut], atol=100)
    assert run.energy.closure < (1e-3 if route.in_steps else 1e-5)


@every_form
@pytest.mark.parametrize("head, level", [(20, 5), (4, 4), (0, 2)])
def test_a_tank_that_shuts_comes_to_rest_within_its_limits(route, head, level):
    tank = OpenTank("tank", area=20, height=5, min_level=2, level=3, **SHUTS)
    rest = steady_state(route.model(on_a_main(tank, head * RHO_G)))
    assert rest["tank.level"] == pytest.approx(level, abs=1e-3)
    assert rest["pipe.q"] == pytest.approx(0, abs=1e-9)


@every_route
def test_the_outlet_of_a_full_tank_has_the_pressure_of_its_level(route):
    """The inlet is throttled to what is drawn, which is nothing at first."""
    tank = OpenTank("tank", area=20, height=5, level=5, side_ports=1, **SHUTS)
    net = wired(
        (PressureSource("main", p=3e5), 0),
        (CheckValve("check", kv=500), 0, 1),
        (line("inlet"), 1, 2),
        (tank, 2),
        (line("outlet"), 3, 4),
        (Offtake("town", q=Table([1000, 1100], [0, 0.01])), 4),
        p=None,
    )
    net.connect(tank.side[0], net["outlet"].a)
    run = route.run(net, [900, 3000], step=10)
    np.testing.assert_allclose(run["inlet.q"], [0, 0.01], atol=1e-7)
    np.testing.assert_allclose(run["outlet.a.p"] / RHO_G, 5, atol=6e-3)


def test_a_flow_that_is_forced_into_a_shut_tank_ends_the_run():
    tank = OpenTank("tank", area=1, height=2, when_full="shut")
    net = wired((Offtake("feed", q=-0.01), 0), (tank, 0), p=None)
    with pytest.raises(SolverError, match="'tank' ran full, since a flow is forced") as caught:
        simulate(net.assemble(), t_eval=np.arange(200))
    assert caught.value.result.t[-1] == pytest.approx(100, abs=10)


def spilling():
    tank = OpenTank("tank", area=10, height=2, when_full="spill")
    return wired((Offtake("feed", q=-0.01, T=60), 0), (tank, 0), p=None, thermal=True)


@every_route
def test_a_full_tank_spills_its_inflow_with_the_heat_of_the_mixed_water(route):
    t = np.linspace(0, 4000, 401)
    run = route.run(spilling(), t, step=10)
    level, spill = run["tank.level"], run["tank.spill"]
    assert level.max() == pytest.approx(2, abs=1e-4)
    assert trapezoid(spill, t) == pytest.approx(0.01 * 4000 - 10, rel=1e-3)
    # It is at 40 degC when it is full, and then a stirred tank with a time constant of 2,000 s.
    assert run["tank.T"][-1] == pytest.approx(60 - 20 * np.exp(-1.5), abs=0.01)
    assert run.energy.lost > 0 and run.energy.closure < 1e-5


@every_form
def test_a_tank_that_spills_is_full_in_the_steady_state(route):
    rest = steady_state(route.model(spilling()))
    assert (rest["tank.level"], rest["tank.spill"]) == pytest.approx((2, 0.01))
    assert rest.energy.lost == pytest.approx(RHO_C * 0.01 * 60)


def store(tank, drive):
    edges = [(PressureSource("hot", p=3e5, T=80), 0), (drive, 0, 1), (tank, 1, 2)]
    edges += [(line("pipe"), 2, 3), (PressureSource("cold", p=3e5, T=30), 3)]
    return wired(*edges, p=None, thermal=True)


@every_route
def test_a_store_that_shuts_takes_no_more_than_its_volume(route):
    tank = StorageTank("tank", volume=20, T_hot=80, T_cold=30, **SHUTS)
    pump = Pump("pump", lift=Steps({0: 1e4, 2000: -1e4}))  # which gives 0.01 m3/s
    run = route.run(store(tank, pump), [500, 1900, 3000, 5000], step=50)
    np.testing.assert_allclose(run["tank.V_hot"], [15, 20, 10, 0], atol=0.02)
    np.testing.assert_allclose(run["pipe.q"], [0.01, 0, -0.01, 0], atol=1e-7)


@over(ROUTES, quick=[Route("ode")])
def test_a_store_that_spills_passes_the_water_on(route):
    spills = {"when_full": "spill", "when_empty": "spill"}
    tank = StorageTank("tank", volume=20, T_hot=80, T_cold=30, **spills)
    pump = FlowSource("pump", q=Table([2000, 2010], [0.01, -0.01]))
    run = route.run(store(tank, pump), [500, 1900, 6000], step=50)
    np.testing.assert_allclose(run["tank.spill"], [0, 0.01, -0.01], atol=1e-6)
    np.testing.assert_allclose(run["tank.bottom.T_out"][:2], [30, 80], atol=0.01)
    # The 0.06% of the volume that never leaves has been hot, and warms the cold water a little.
    assert run["tank.top.T_out"][-1] == pytest.approx(30, abs=6e-4 * 50)
    assert run.energy.closure < (1e-3 if route.in_steps else 1e-4)


@pytest.mark.parametrize(
    "values, message",
    [
        ({"when_full": "spill"}, "needs a `height`"),
        ({"when_empty": "spill"}, "choose from 'stop', 'shut'"),
        ({"height": 1, "min_level": 2}, "`height` above its `min_level`"),
        ({"level": 1, "min_level": 2}, "start `level` of at least"),
        ({"min_level": -1}, "from 0"),
    ],
)
def test_limits_that_do_not_fit_are_refused(values, message):
    with pytest.raises(ModelError, match=message):
        OpenTank("tank", area=1, **values)


def with_side_ports(feeds, top=0.0, **values):
    """`feeds` has the flow out and the temperature in, by height. The bottom takes the rest."""
    tank = StratifiedTank("tank", volume=2, layers=10, side_heights=list(feeds), **values)
    edges = [(tank, 0, 1), (Offtake("top", q=top, T=80), 0), (Valve("valve", kv=50), 1, 2)]
    net = wired(*edges, (PressureSource("cold", p=3e5, T=20), 2), p=None, thermal=True)
    for k, (q, T) in enumerate(feeds.values()):
        net.connect(tank.side[k], net.add(Offtake(f"side{k}", q=q, T=T)).a)
    return net


@every_form
def test_a_side_stream_mixes_in_at_its_height(route):
    net = with_side_ports({0.65: (-3e-3, 40), 0.25: (2e-3, 0)}, top=-1e-3)
    rest = steady_state(route.model(net))
    np.testing.assert_allclose(rest["tank.T"], [80] * 3 + [50] * 7, atol=0.05)
    assert rest["side1.a.T_in"] == pytest.approx(50, abs=1e-3)
    assert rest["valve.q"] == pytest.approx(2e-3)


@every_route
def test_side_ports_conserve_heat_while_all_flows_turn(route):
    feeds = {1: (Sine(0, 1e-3, 700), 70), 0.5: (Sine(0, 2e-3, 1100), 45), 0.45: (-3e-4, 30)}
    net = with_side_ports(feeds, top=Sine(0, -2e-3, 1900), UA=50, ambient=20)
    run = route.run(net, np.linspace(0, 2000, 21), step=20)
    assert run.energy.closure < 1e-5
    assert 20 - 0.1 < run["tank.T"].min() and run["tank.T"].max() < 80 + 0.1


def test_an_idle_side_port_changes_nothing():
    nets = (with_side_ports(feeds, top=Sine(0, -2e-3, 2000)) for feeds in ({}, {0.5: (0, 0)}))
    plain, with_port = (simulate(net.assemble(), t_eval=[500, 1500])["tank.T"] for net in nets)
    np.testing.assert_allclose(with_port, plain, atol=5e-3)


def test_heights_in_metres_are_refused():
    with pytest.raises(ModelError, match="fractions of the height"):
        StratifiedTank("tank", volume=2, side_heights=[1.5])


@pytest.mark.parametrize("limits", [{"height": 0.5}, {"height": 5, "min_level": 2}])
def test_a_tank_whose_limits_exclude_the_default_level_asks_for_one(limits):
    with pytest.raises(ModelError, match="'tank' needs a start `level` of at"):
        OpenTank("tank", area=1, when_full="spill", **limits)


@pytest.mark.parametrize("value", ["0.5", True])
def test_a_level_or_a_height_that_is_no_number_is_refused(value):
    with pytest.raises(ModelError, match="give a level in m"):
        OpenTank("tank", area=1, min_level=value)
    with pytest.raises(ModelError, match="give a list of fractions"):
        StratifiedTank("store", volume=1, side_heights=[value])
