"""Networks made with pandapipes' own functions, against its pipeflow."""

import json
import subprocess
import sys

import numpy as np
import pandapipes as pp
import pandas as pd
import pytest
from pandapipes.properties import fluids
from pandapipes_agreement import column, pipeflow

from heatloop.components import ModelError, ModelWarning
from heatloop.controllers import Steps
from heatloop.formats import read_network, write_network
from heatloop.formats.native_write import to_native
from heatloop.formats.pandapipes import from_pandapipes, is_pandapipes
from heatloop.solvers import simulate, steady_state


def saved(theirs):
    return json.loads(pp.to_json(theirs))


def converted(theirs):
    return from_pandapipes(saved(theirs), "town.json")


def empty(heights, T=293.15, constant=False):
    fluid = "water"
    if constant:
        properties = {"density": 980.0, "viscosity": 4e-4, "heat_capacity": 4190.0}
        fluid = fluids.create_constant_fluid("brine", "liquid", **properties)
    theirs = pp.create_empty_network(fluid=fluid)
    pp.create_junctions(theirs, len(heights), 5, T, height_m=heights)
    return theirs


def pipe(theirs, a, b, **more):
    sizes = {"length_km": 0.2, "inner_diameter_mm": 80, "k_mm": 0.1}
    return pp.create_pipe_from_parameters(theirs, a, b, **sizes | more)


def water():
    """A ring 0-1-2-3 with heights, and a spare junction 4 that each test joins its own way."""
    theirs = empty([0, 2, 5, 1, 3])
    pp.create_ext_grid(theirs, 0, 5, 293.15)
    for k in range(4):
        pipe(theirs, k, (k + 1) % 4, length_km=0.1 * (k + 1))
    pp.create_sink(theirs, 2, 6)
    pp.create_sink(theirs, 4, 1.5, scaling=2)
    return theirs


def heating(constant=True, plant=True):
    """Supply 0-1-2 and return 3-4-5, with a consumer from 2 to 3 and room for one from 1 to 4."""
    theirs = empty([0, 2, 4, 4, 1, 1], T=340, constant=constant)
    for a in (0, 1, 3, 4):
        pipe(theirs, a, a + 1, u_w_per_m2k=2, text_k=280, outer_diameter_mm=100)
    pp.create_heat_consumer(theirs, 2, 3, qext_w=3e5, controlled_mdot_kg_per_s=3)
    if plant:
        pp.create_circ_pump_const_pressure(theirs, 5, 0, 6, 2, t_flow_k=358.15)
    return theirs


def agrees(theirs, bar=0.002, kelvin=0.01, kg_s=0.005):
    net = converted(theirs)
    state = steady_state(net.assemble().reduce())
    pipeflow(theirs, heat=net.thermal)

    def close(table, variable, expected, tolerance):
        np.testing.assert_allclose(column(state, theirs, table, variable), expected, 0, tolerance)

    close("junction", "a.p", 1e5 * theirs.res_junction.p_bar, 1e5 * bar)
    rho = net.fluid.density
    close("pipe", "q", theirs.res_pipe.mdot_from_kg_per_s / rho, kg_s / rho)
    if net.thermal:
        close("junction", "a.T", theirs.res_junction.t_k - 273.15, kelvin)
        assert state.energy.residual == pytest.approx(0, abs=0.1)
    return state


def curve(*coefficients):
    return lambda n: pp.create_pump_from_parameters(n, 1, 4, "own", poly_coefficents=coefficients)


WATER = {
    "standard pipe": lambda n: pp.create_pipe(n, 1, 4, "80_GGG", 0.3),
    "sections": lambda n: pipe(n, 4, 1, sections=3, loss_coefficient=20),
    "no length": lambda n: pipe(n, 1, 4, length_km=0, loss_coefficient=20),
    "valve": lambda n: pp.create_valve(n, 1, 4, "ju", 40, loss_coefficient=5),
    "lossless valve": lambda n: pp.create_valve(n, 4, 1, "ju", 40),
    "shut valve": lambda n: (pipe(n, 1, 4), pp.create_valve(n, 0, 4, "ju", 50, opened=False)),
    "valves at a pipe": lambda n: [
        pp.create_valve(n, j, k, "pi", 40, loss_coefficient=zeta)
        for k in [pipe(n, 1, 4)]
        for j, zeta in [(1, 3), (1, 9), (4, 2)]
    ],
    "shut valve at a pipe": lambda n: (pipe(n, 1, 4), pp.create_valve(n, 0, 0, "pi", 80, False)),
    **{name: lambda n, name=name: pp.create_pump(n, 1, 4, name) for name in ("P1", "P2", "P3")},
    "pump in a loop": lambda n: (pp.create_pump(n, 1, 4, "P2"), pipe(n, 4, 3, length_km=2)),
    "parallel pumps": lambda n: [pp.create_pump(n, 1, 4, "P1") for _ in range(2)],
    "constant pump": curve(2.0),
    "linear pump": curve(-0.05, 3),
    "humped pump": curve(-2e-3, 0.06, 3),
    "convex pump": curve(1e-3, -0.1, 4),
    "cubic pump": curve(-2e-5, 1e-4, -0.02, 4),
    "flow control": lambda n: (pipe(n, 1, 4), pp.create_flow_control(n, 0, 4, 2)),
    "idle flow control": lambda n: pp.create_flow_control(n, 1, 4, 9, control_active=False),
    "source": lambda n: (pipe(n, 1, 4), pp.create_source(n, 4, 16, scaling=0.5)),
    "second grid": lambda n: (pipe(n, 1, 4), pp.create_ext_grid(n, 4, 4, type="p")),
    "two grids at a junction": lambda n: (pipe(n, 1, 4), pp.create_ext_grid(n, 0, 6, 293.15)),
    "out of service": lambda n: (
        pipe(n, 1, 4),
        pipe(n, 0, 4, in_service=False),
        pp.create_sink(n, 3, 50, in_service=False),
        pp.create_ext_grid(n, 3, 9, 300, in_service=False),
        pp.create_pump(n, 0, 4, "P1", in_service=False),
        pp.create_compressor(n, 0, 4, 2, in_service=False),
        pp.create_heat_consumer(n, 0, 4, 1e4, 1, in_service=False),
        pp.create_junction(n, 5, 293.15, index=40, in_service=False),
    ),
}


@pytest.mark.parametrize("name", WATER)
def test_water_elements(name):
    WATER[name](theirs := water())
    assert "junction_0.a.T" not in agrees(theirs)


def consumer(**settings):
    return lambda n: pp.create_heat_consumer(n, 1, 4, **settings)


def exchanger(qext, backwards=False):
    def add(n):
        middle = pp.create_junction(n, 5, 340, height_m=7, index=17)
        pp.create_flow_control(n, 1, middle, 2)
        ends = (4, middle) if backwards else (middle, 4)
        pp.create_heat_exchanger(n, *ends, qext, 50, loss_coefficient=4)

    return add


HEAT = {
    "heat and flow": consumer(qext_w=2e5, controlled_mdot_kg_per_s=2),
    "heat and drop": consumer(qext_w=2e5, deltat_k=25),
    "heat and return": consumer(qext_w=2e5, treturn_k=320),
    "flow and drop": consumer(controlled_mdot_kg_per_s=2, deltat_k=25),
    "flow and return": consumer(controlled_mdot_kg_per_s=2, treturn_k=320),
    "cold return": consumer(qext_w=6.2e5, controlled_mdot_kg_per_s=2),
    "no heat": consumer(qext_w=0, deltat_k=25),
    "feeds heat": consumer(qext_w=-1e5, controlled_mdot_kg_per_s=2),
    "feeds heat by a rise": consumer(qext_w=-1e5, deltat_k=-10),
    "exchanger": exchanger(2e5),
    "reversed exchanger": exchanger(2e5, backwards=True),
    "heating exchanger": exchanger(-4e5),
    "bypass": lambda n: pp.create_valve(n, 1, 4, "ju", 15, loss_coefficient=10),
    "ambient of the network": lambda n: (
        pipe(n, 1, 4, inner_diameter_mm=20, u_w_per_m2k=30),
        pp.set_user_pf_options(n, ambient_temperature=265),
    ),
    "sink and source": lambda n: (pp.create_sink(n, 1, 1), pp.create_source(n, 4, 1)),
    "second plant": lambda n: pp.create_circ_pump_const_mass_flow(n, 4, 1, None, 1, 370, "t"),
}


@pytest.mark.parametrize("name", HEAT)
def test_heat_elements(name):
    HEAT[name](theirs := heating())
    assert "junction_0.a.T" in agrees(theirs)


@pytest.mark.parametrize("t_flow_k", [358.15, 279.15, None])
def test_circulation_of_a_given_mass_flow(t_flow_k):
    theirs = heating(plant=False)
    theirs.heat_consumer["qext_w"] = -1e5 if t_flow_k == 279.15 else 1e5
    pp.create_circ_pump_const_mass_flow(theirs, 5, 0, 6, 5, t_flow_k)
    pp.create_valve(theirs, 1, 4, "ju", 30, loss_coefficient=10)
    assert agrees(theirs)["circ_pump_mass_0.q"] == pytest.approx(5 / 980)


def test_open_heat_network_fed_at_two_temperatures():
    theirs = empty([0, 0, 0, 0], constant=True)
    pp.create_ext_grid(theirs, 0, 5, 360)
    pp.create_ext_grid(theirs, 1, t_k=300, type="t")
    pp.create_source(theirs, 1, 1)
    pp.create_sink(theirs, 3, 4)
    for a, b in (0, 2), (1, 2), (2, 3):
        pipe(theirs, a, b)
    assert agrees(theirs)["junction_3.a.T"] == pytest.approx(345 - 273.15)


def test_real_water_is_taken_between_supply_and_return():
    theirs = heating(constant=False)
    pp.create_heat_consumer(theirs, 1, 4, qext_w=2e5, treturn_k=328.15)
    assert 70 < converted(theirs).fluid.temperature < 73
    agrees(theirs, bar=0.005, kelvin=0.05)


def test_a_linear_property_and_a_table_beyond_its_end():
    WATER["valve"](theirs := water())
    theirs.junction["tfluid_k"] = 380.0
    fluids.create_linear_property(theirs, "viscosity", -1e-6, 7e-4, warn_on_duplicates=False)
    fluid = converted(theirs).fluid
    assert fluid.density == pytest.approx(theirs.fluid.get_density(380.0))
    assert fluid.viscosity == pytest.approx(3.2e-4)


def test_a_read_network_runs_through_time(form):
    HEAT["exchanger"](theirs := heating())
    model = form(converted(theirs))
    step = {"circ_pump_pressure_0_heat.T_supply": Steps({0: 85, 10: 95})}
    result = simulate(model, 3000, start="steady", inputs=step)
    for k, supply in (0, 358.15), (-1, 368.15):
        theirs.circ_pump_pressure["t_flow_k"] = supply
        expected = pipeflow(theirs, heat=True).res_junction.t_k[5] - 273.15
        assert result["junction_5.a.T"][k] == pytest.approx(expected, abs=0.01)
    assert result.energy.closure < 1e-4


@pytest.mark.filterwarnings("ignore:The heat differs from the given power")
def test_an_exchanger_without_flow_takes_no_heat():
    HEAT["exchanger"](theirs := heating())
    theirs.flow_control["controlled_mdot_kg_per_s"] = 0.0
    state = steady_state(converted(theirs).assemble().reduce())
    assert state["heat_exchanger_0_heat.heat"] == pytest.approx(0, abs=1e-6)
    assert state.energy.delivered == pytest.approx(3e5)


def test_what_is_cut_off_is_left_out_by_name():
    theirs = water()
    pp.create_valve(theirs, 1, 4, "ju", 50, opened=False)
    with pytest.warns(ModelWarning, match="'junction_4' and 'sink_1'"):
        agrees(theirs)


def test_a_junction_out_of_service_is_kept_if_a_pipe_leads_there():
    pipe(theirs := water(), 1, 4)
    theirs.junction.loc[4, "in_service"] = False
    with pytest.warns(ModelWarning, match="'junction_4' is out of service"):
        agrees(theirs)


def test_settings_that_are_not_followed_are_announced():
    theirs = heating()
    theirs.pipe.loc[0, "text_k"] = 0
    with pytest.warns(ModelWarning, match="'text_k' is 0 K for 'pipe_0'"):
        assert converted(theirs)["pipe_0"].given()["ambient"] == pytest.approx(20)
    pp.set_user_pf_options(theirs := heating(), friction_model="nikuradse")
    with pytest.warns(ModelWarning, match="friction model 'nikuradse'"):
        converted(theirs)
    (theirs := heating()).format_version = "1.2.0"
    with pytest.warns(ModelWarning, match="format 1.2.0"):
        converted(theirs)


def test_coordinates():
    theirs = heating()
    theirs.junction["geo"] = [None] * 5 + ['{"type": "Point", "coordinates": [7.5, 48.5]}']
    assert converted(theirs).coordinates == {"junction_5": (7.5, 48.5)}
    theirs.junction_geodata.loc[1] = 3.0, 4.0
    assert converted(theirs).coordinates == {"junction_1": (3, 4)}


def cell(table, name, value):
    def change(n):
        n[table][name] = value

    return change


REFUSED = {
    r"'compressor' \(index 0\)": lambda n: pp.create_compressor(n, 1, 4, 2),
    "'press_control'": lambda n: pp.create_pressure_control(n, 1, 4, 4, 3),
    "'mass_storage'": lambda n: pp.create_mass_storage(n, 1, 1),
    "'controller'": lambda n: n.update(controller=pd.DataFrame({"in_service": [True]})),
    "'turbine'": lambda n: n.update(turbine=pd.DataFrame({"from_junction": [1]})),
    "'hgas' is a gas": lambda n: pp.create_fluid_from_lib(n, "hgas"),
    "no fluid": lambda n: n.update(fluid=None),
    "'FluidPropertyPolynominal'": lambda n: n.fluid.add_property(
        "density", fluids.FluidPropertyPolynominal([280, 350], [1000, 970], 1)
    ),
    "Nothing fixes a pressure": cell("circ_pump_pressure", "in_service", False),
    "pipe 0: 'to_junction' is 99": cell("pipe", "to_junction", 99),
    "pipe 0: 'length_km' is empty": cell("pipe", "length_km", np.nan),
    "pipe 0: 'k_mm' must be a finite number, not 'rough'": cell("pipe", "k_mm", "rough"),
    "pipe 0: 'pipe_0.diameter' is -0.08 m": cell("pipe", "inner_diameter_mm", -80),
    "pipe 0: 'in_service' must be true or false": cell("pipe", "in_service", "no"),
    "pipe 0: A pipe's 'qext_w'": cell("pipe", "qext_w", 100),
    "heat_consumer 0: It has .* but needs two": cell("heat_consumer", "deltat_k", 20),
    "heat_consumer 1: 'deltat_k' must have the sign": consumer(qext_w=1e4, deltat_k=-5),
    "heat_consumer 1: A negative 'qext_w'": consumer(qext_w=-1e4, treturn_k=370),
    "ext_grid 0 fixes the temperature at junction 1": lambda n: pp.create_ext_grid(n, 1, t_k=300),
    "pump 0: Its curve only rises": curve(0.1, 2),
    "pump 0: Its curve starts at -1 bar": curve(0.1, -1),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_file_and_the_cause(message):
    REFUSED[message](theirs := heating())
    with pytest.raises(ModelError, match=f"^town.json: .*{message}"):
        converted(theirs)


@pytest.mark.filterwarnings("ignore::heatloop.components.ModelWarning")
@pytest.mark.parametrize("note", [False, 7.0, None])
def test_a_column_of_another_table_is_only_a_note(note):
    theirs = heating()
    for change in HEAT["exchanger"], HEAT["sink and source"], WATER["valves at a pipe"]:
        change(theirs)
    pp.create_valve(theirs, 1, 4, "ju", 30, loss_coefficient=10)
    pp.create_flow_control(theirs, 1, 4, 0.1)
    pp.create_pump(theirs, 2, pp.create_junction(theirs, 5, 340), "P1")
    expected = to_native(converted(theirs))
    tables = [
        table
        for name, table in theirs.items()
        if isinstance(table, pd.DataFrame) and len(table) and "geodata" not in name
    ]
    titles = {title for table in tables for title in table} | {"diameter_m", "alpha_w_per_m2k"}
    for table in tables:
        # Pipes once had a `qext_w`, so it is refused and not passed over.
        for title in titles - set(table) - ({"qext_w"} if table is theirs.pipe else set()):
            table[title] = note
    assert to_native(converted(theirs)) == expected


@pytest.mark.parametrize("title", ["in_service", "scaling", "height_m", "loss_coefficient"])
def test_a_damaged_title_does_not_bring_a_default(title):
    text = pp.to_json(water()).replace(f'\\"{title}\\"', f'\\"{title[:-1]}X\\"')
    with pytest.raises(ModelError, match=f"is damaged: its column '{title}'"):
        from_pandapipes(json.loads(text), "town.json")


def places(value):
    """Every container and key in a document, after opening the JSON in its strings."""
    for key in list(value) if isinstance(value, dict) else range(len(value)):
        if key == "_object" and isinstance(value[key], str):
            value[key] = json.loads(value[key])
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


@pytest.mark.filterwarnings("ignore::heatloop.components.ModelWarning")
def test_damage_anywhere_gives_a_model_error_or_a_network():
    theirs = heating()
    for change in HEAT["exchanger"], WATER["cubic pump"], WATER["valves at a pipe"]:
        change(theirs)
    theirs.std_types = {"pump": {"own": theirs.std_types["pump"]["own"]}}
    document, refused = saved(theirs), 0
    for k, (container, key) in enumerate(list(places(document))):
        sound = container[key]
        for damage in [(None, [], -1), ({}, 0, "x"), (1e200, [[1]])][k % 3]:
            container[key] = damage
            try:
                from_pandapipes(document, "town.json")
            except ModelError as error:
                assert str(error).startswith("town.json: ")
                refused += 1
        container[key] = sound
    assert refused > 300


def test_a_read_network_can_be_saved_in_the_native_format(tmp_path):
    theirs = heating()
    for change in HEAT["exchanger"], HEAT["sink and source"], WATER["valves at a pipe"]:
        change(theirs)
    pp.create_pump(theirs, 2, pp.create_junction(theirs, 5, 340, geodata=(1, 2)), "P1")
    pp.to_json(theirs, str(tmp_path / "town.json"))
    write_network(net := read_network(tmp_path / "town.json"), tmp_path / "native.json")
    again = read_network(tmp_path / "native.json")
    assert again.coordinates == net.coordinates
    assert {k: repr(again[k]) for k in again} == {k: repr(net[k]) for k in net}
    assert again.fluid == net.fluid and len(again.connections) == len(net.connections)


def test_other_documents():
    assert is_pandapipes(saved(heating()))
    assert not any(map(is_pandapipes, [None, [], {"format": "heatloop"}, {"_class": []}]))
    with pytest.raises(ModelError, match="'MultiNet'"):
        from_pandapipes({"_class": "MultiNet", "_object": {}}, "coupled.json")


def test_nothing_that_the_file_names_is_imported(tmp_path):
    (tmp_path / "named.py").write_text("")
    text = pp.to_json(heating()).replace("pandapipes.properties.fluids", "named")
    (tmp_path / "town.json").write_text(text)
    script = (
        "import sys; from heatloop.formats import read_network\n"
        "net = read_network('town.json')\n"
        "print(net.fluid.density, {'named', 'pandapipes', 'pandapower'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.strip() == "980.0 set()"
