"""What the tables mean, checked against closed forms and networks built in Python."""

import math
import sys
from importlib import resources

import numpy as np
import pandas as pd
import pytest

from heatloop.components import ModelWarning, Water, heat_loss, wall_capacity
from heatloop.examples import verbier, verbier_heat
from heatloop.formats import read_network
from heatloop.solvers import simulate, steady_state

WATER = Water(70)
HEATED = "name,node,supply temperature [°C]\nplant,A,80\n"


def steady(path):
    return steady_state(read_network(path).assemble().reduce())


def test_the_smallest_tables_run_with_the_stated_defaults(folder, form):
    model = form(read_network(folder()))
    state, run = steady_state(model), simulate(model, t_end=60)
    flow = 240e3 / (WATER.heat_density * 30)
    for name in "plant.q", "main_supply.q", "main_return.q":
        assert state[name] == pytest.approx(flow)
        assert run[name][-1] == pytest.approx(flow)
    assert state["A_return.a.p"] == pytest.approx(2e5)
    assert state["A_supply.a.p"] == pytest.approx(5e5)


def test_the_shipped_sample_runs_a_day_and_balances():
    net = read_network(resources.files("heatloop.examples") / "sample_network")
    result = simulate(net.assemble().reduce(), t_eval=[8 * 3600, 86400], start="steady")
    assert result["flats.heat"] == pytest.approx([340e3, 0.45 * 340e3])
    assert result["houses.dp"].min() > 0  # the pump reaches the top of the hill
    assert result.energy.closure < 1e-5
    assert net.coordinates["hill_supply"] == net.coordinates["hill_return"] == (700, 100)


def test_a_pair_is_its_two_pipes(folder):
    pipes = (
        "name,from,to,length,diameter\nmain_supply,As,Bs,1200,0.08\nmain_return,Br,Ar,1200,0.08\n"
        "lane_supply,Bs,Cs,50.5,0.04\nlane_return,Cr,Br,50.5,0.04\n"
    )
    consumers = "name,from,to,demand\nshop,Bs,Br,2e5\nhouse,Cs,Cr,4e4\n"
    single = steady(folder(pipes=pipes, consumers=consumers, producers="name,from,to\nplant,Ar,As"))
    paired = steady(folder())
    for name in "house.dp", "lane_return.q", "main_supply.dp", "lane_return.a.p":
        assert paired[name] == pytest.approx(single[name], rel=1e-9)


def test_the_two_sides_may_differ(folder):
    pipes = (
        "name,from,to,side,length,diameter\nmain,A,B,,1200,0.08\n"
        "out,B,C,Supply,50,0.04\nback,C,B,Return,70,0.05\n"
    )
    state = steady(folder(pipes=pipes))
    assert state["out.q"] == pytest.approx(state["house.q"])
    assert state["back.q"] == pytest.approx(state["house.q"])
    assert state["back.b.p"] == pytest.approx(state["B_return.a.p"])


def test_stations_may_meet_without_a_pipe_between(folder):
    tables = {
        "pipes": "name,from,to,length,diameter\nmain,B,C,100,0.05\n",
        "consumers": "name,from,to,flow [l/s]\nshop,C,A,2\n",
        "producers": "name,from,to\nplant,A,B\n",
    }
    assert steady(folder(**tables))["main.q"] == pytest.approx(0.002)


def test_elevation_gives_the_weight_of_the_water(folder):
    nodes = "name,elevation [m]\nA,400\nB,450\nC,430\n"
    hilly, level = steady(folder(nodes=nodes)), steady(folder())
    metre = WATER.density * 9.80665
    for junction, below_top in ("A_return", 50), ("B_return", 0), ("C_supply", 20):
        gained = hilly[f"{junction}.a.p"] - level[f"{junction}.a.p"]
        assert gained == pytest.approx(below_top * metre, abs=1e-3)


def test_heat_is_lost_as_in_the_closed_form(folder):
    pipes = "name,from,to,length,diameter,heat loss\nmain,A,B,1200,0.08,0.3\nlane,B,C,50,0.04,0.2"
    state = steady(folder(pipes=pipes, producers=HEATED, settings="setting,value\nambient,5"))
    decay = math.exp(-0.3 * 1200 / (WATER.heat_density * state["plant.q"]))
    assert state["shop.T_a"] == pytest.approx(5 + 75 * decay, abs=1e-3)
    assert state["shop.T_b"] == pytest.approx(state["shop.T_a"] - 30)


def test_a_pipes_construction_gives_its_loss_and_wall(folder):
    pipes = (
        "name,from,to,length,diameter [mm],wall [mm],insulation [mm],lambda,depth\n"
        "main,A,B,1200,80,3,40,0.03,1\nlane,B,C,50,40,,30,,\n"
    )
    settings = "setting,value\nsoil conductivity,2"
    net = read_network(folder(pipes=pipes, producers=HEATED, settings=settings))
    layers = [(0.003, 45), (0.04, 0.03)]
    assert net["main_return"].heat_loss == heat_loss(0.08, layers, depth=1, soil=2)
    assert net["main_return"].wall_capacity == wall_capacity(0.08, 0.003)
    assert net["lane_supply"].heat_loss == pytest.approx(2 * math.pi * 0.027 / math.log(2.5))


def test_each_kind_of_consumer_and_producer(folder):
    consumers = (
        "name,node,demand [kW],return temperature,mass flow [kg/s],kv,opening [%]\n"
        "shop,B,200,45,,,\nhouse,C,40,,0.5,,\nshed,C,10,,,1,50\n"
    )
    producers = (
        "name,node,T_supply,power [kW],lift [bar],flow [m3/h],pressure [bar]\n"
        "second,C,,30,,0.9,\nplant,A,80,,2,,5\n"
    )
    state = steady(folder(consumers=consumers, producers=producers))
    assert state["shop.T_b"] == pytest.approx(45, abs=1e-3)
    assert state["house.q"] * WATER.density == pytest.approx(0.5)
    through_valve = 0.5 * math.sqrt(state["shed.dp"] / 1e5 * 1000 / WATER.density)
    assert state["shed.q"] * 3600 == pytest.approx(through_valve, rel=1e-4)
    assert state["shed.heat"] == pytest.approx(10e3)
    assert [state["second.heat"], state["second.q"]] == pytest.approx([30e3, 0.9 / 3600])
    assert [state["plant.a.p"], state["plant.b.p"]] == pytest.approx([5e5, 7e5])


def test_a_tank_charges_by_its_flow(folder):
    tanks = (
        "name,node,volume [m3],V_hot,flow [m3/h],layers\nstore,B,100,10,charge,\ntall,A,40,10,,4"
    )
    series = "time [h],charge\n0,4\n1,-2\n"
    settings = "setting,value\ninterpolation,steps"
    net = read_network(folder(tanks=tanks, series=series, settings=settings, producers=HEATED))
    result = simulate(net.assemble().reduce(), t_eval=[0, 3600, 7200])
    assert result["store.V_hot"] == pytest.approx([10, 14, 12])
    assert result["tall.store.T"][0] == pytest.approx([70, 40, 40, 40])


def test_each_separate_circuit_holds_its_own_pressure(folder):
    pipes = "from,to,length,diameter\nA,B,100,0.08\nD,C,100,0.08\n"
    state = steady(folder(pipes=pipes, producers="node,lift [bar]\nA,1\nD,2\n"))
    assert [state["A_supply.a.p"], state["D_supply.a.p"]] == pytest.approx([3e5, 4e5])
    assert state["pipe2_supply.q"] == pytest.approx(state["producer2.q"])


def test_tables_that_share_names_get_their_kind_before_them(folder):
    tables = {
        "pipes": "id,from,to,length,diameter\n1,1,2,100,0.05\n2,3,4.0,100,0.05\n",
        "consumers": "id,from,to,flow [l/s]\n1,2,3,1.5\n",
        "producers": "id,from,to\n1,4,1\n",
    }
    state = steady(folder(**tables))
    for name in "1.q", "consumer_1.q", "pipe_1.q", "pipe_2.q":
        assert state[name] == pytest.approx(0.0015)
    assert state["node_4.a.p"] == pytest.approx(2e5)


def test_a_station_without_a_place_sits_at_the_node_of_its_name(folder):
    state = steady(folder(consumers="building,flow [l/s]\nB,1\nC,0.5\n"))
    assert state["lane_supply.q"] == pytest.approx(state["C.q"]) == pytest.approx(5e-4)


def test_rows_out_of_service_are_left_out(folder):
    net = read_network(folder(consumers="name,node,load,active\nshop,B,2e5,\nhouse,C,4e4,No\n"))
    assert "shop" in net and "house" not in net


def test_the_settings_choose_the_fluid(folder):
    settings = "setting,value,unit\ntemperature,50,°C\ndensity,1040,\nviscosity,2,mPa s\n"
    fluid = read_network(folder(settings=settings)).fluid
    assert (fluid.density, fluid.viscosity, fluid.temperature) == (1040, 0.002, 50)
    assert fluid.heat_capacity == Water(50).heat_capacity


@pytest.mark.parametrize(
    ("title", "cell", "field", "expected"),
    [
        ("Lift (bar)", "2.5", "lift", 2.5e5),
        ("lift_kPa", "250", "lift", 2.5e5),
        ("head in m", "10", "lift", 98066.5),
        ("lift / psi", "14.503774", "lift", 1e5),
        ("lift [kPa]", "2 bar", "lift", 2e5),
        ("flow [m³/h]", "36", "q", 0.01),
        ("flow_l_per_min", "600", "q", 0.01),
        ("mass flow [t/h]", "3.6", "q", 1 / WATER.density),
        ("flow [gpm]", "158.50323", "q", 0.01),
        ("T_supply [K]", "353.15", "T_supply", 80),
        ("SupplyTemperature (°F)", "176", "T_supply", 80),
        ("power [MW]", "1.5", "power", 1.5e6),
        ("power [Gcal/h]", "1", "power", 1.163e6),
    ],
)
def test_units(folder, title, cell, field, expected):
    plant = read_network(folder(producers=f"name,node,{title}\nplant,A,{cell}\n"))["plant"]
    end = getattr(plant, field)
    assert end.component.given()[end.local] == pytest.approx(expected)


def test_the_ways_to_give_a_series(folder):
    consumers = (
        "name,node,demand [kW],profile\nshop,B,200,shape\nhouse,C,measured,\nmill,B,,\nschool,C,,\n"
    )
    series = (
        "time [min],Shape [%],measured,mill [MW],school.demand,plant.lift [bar]\n"
        "0,50,10,1,5,2\n60,100,30,2,7,3\n"
    )
    net = read_network(folder(consumers=consumers, series=series))
    halfway = [net[name].given()["demand"](1800) for name in ("shop", "house", "mill", "school")]
    assert halfway == pytest.approx([150e3, 20e3, 1.5e6, 6e3])
    assert net["plant.pump"].given()["lift"](1800) == pytest.approx(2.5e5)


def test_dated_tables_share_the_earliest_time(folder):
    tables = {
        "consumers": "name,node,demand [kW]\nshop,B,\nhouse,C,\n",
        "series_a": "time,shop\n2025-03-01 06:00,1\n2025-03-01 07:00,2\n",
        "series_b": "time,house\n28.02.2025 23:00,1\n01.03.2025 01:00,2\n",
    }
    net = read_network(folder(**tables))
    assert list(net["shop"].given()["demand"].times) == [7 * 3600, 8 * 3600]
    assert list(net["house"].given()["demand"].times) == [0, 2 * 3600]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"consumers": "name,node,demand,owner\nshop,B,2e5,town"}, "does not know 'owner'"),
        ({"valves": "name,from,to\nv,A,B"}, "does not know the table 'valves'"),
        ({"series": "time [h],spare\n0,1"}, "nothing uses the time series 'spare'"),
        ({"nodes": "name,x,y\nZ,0,0"}, "no pipe reaches 'Z'"),
        ({"consumers": "name,node,demand"}, "has no consumers"),
        ({"consumers": "node,demand,T_min\nB,2e5,5"}, "'T_min' has no effect"),
        ({"producers": "node,lift [bar]\nA,n/a"}, "row 2: no 'lift', so a lift of 3 bar"),
    ],
)
def test_nothing_is_left_out_or_assumed_silently(folder, tables, message):
    with pytest.warns(ModelWarning, match=message):
        read_network(folder(**tables))


def test_reading_does_work_in_proportion_to_the_rows(folder):
    def calls(n):
        pipes = "".join(f"p{k},{k // 2},{k},30.5,80\n" for k in range(1, n))
        path = folder(
            pipes="name,from,to,length,diameter [mm]\n" + pipes,
            consumers="node,demand\n" + "".join(f"{k},5e3\n" for k in range(n)),
            producers="name,node\nplant,0",
            nodes="name,x,y,z\n" + "".join(f"{k},{k},0,{k % 7}\n" for k in range(n)),
        )
        events = []
        sys.setprofile(lambda *_: events.append(None))
        try:
            read_network(path)
        finally:
            sys.setprofile(None)
        return len(events)

    assert calls(800) < 8.4 * calls(100)


@pytest.fixture(scope="module")
def verbier_tables(reference):
    return verbier.read(reference("verbier"))


def convert_verbier(tables, path, thermal):
    """OpenDHN's tables as ours, with the set-up that the examples choose."""
    source, subs = tables["pipes"], tables["substations"]
    pipes = source[["pipe_id", "inlet_node", "outlet_node", "length", "d_int"]].copy()
    pipes["roughness [mm]"] = source.roughness
    consumers = subs.assign(**{"flow [kg/s]": subs.sub_id.map(tables["mass_flow"])})
    producers = tables["plants"].reset_index()
    producers["lift [bar]"] = producers["pressure [bar]"] = [4, None]
    producers["flow [kg/s]"] = [None, tables["mass_flow"]["HS1"]]
    if thermal:
        pipes["heat_loss"] = [verbier_heat.loss_of(row) for row in source.itertuples()]
        pipes = pipes.assign(wall_thickness=source.t_int, ambient=verbier_heat.SOIL, cells=2)
        consumers = consumers.assign(demand=subs.sub_id.map(tables["power"]), T_min=1)
        producers["T_supply"] = producers.hs_id.map(tables["supply_temperature"])
    else:
        consumers["flow [kg/s]"] *= 0.6
        producers["flow [kg/s]"] *= 0.6
    for name, table in {"pipes": pipes, "consumers": consumers, "producers": producers}.items():
        table.to_csv(path / f"{name}.csv", index=False)


@pytest.mark.parametrize("thermal", [False, True])
def test_verbier_from_tables_is_the_python_example(verbier_tables, tmp_path, thermal):
    convert_verbier(verbier_tables, tmp_path, thermal)
    net = verbier_heat.build(verbier_tables, cells=2) if thermal else verbier.build(verbier_tables)
    ours, theirs = steady(tmp_path), steady_state(net.assemble().reduce())
    parts = pd.concat([verbier_tables["pipes"].pipe_id, verbier_tables["substations"].sub_id])
    for variable, noise in [("q", 1e-12), ("a.p", 1e-3), *[("T_b", 1e-6)] * thermal]:
        names = [
            f"{part}.{variable}" for part in [*parts, "HS1"] if (part, variable) != ("HS1", "a.p")
        ]
        misses = np.array([ours[name] - theirs[name] for name in names])
        assert np.abs(misses).max() < noise
