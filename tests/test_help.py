"""`help()`, signatures and completion come from the declarations of a component."""

import dataclasses
import inspect
import pickle
import pydoc
import re
import subprocess
import sys

import cloudpickle
import pytest

from heatloop import components, controllers
from heatloop.components import (
    Component,
    Consumer,
    HeatExchanger,
    Input,
    ModelError,
    Option,
    Parameter,
    Pipe,
    Port,
    Producer,
    Subsystem,
    TwoPort,
    Valve,
    ValveConsumer,
    Variable,
)
from heatloop.controllers import PI, Sampled

PUBLIC = [getattr(p, name) for p in (components, controllers) for name in p.__all__]
BUILT_IN = [k for k in PUBLIC if isinstance(k, type) and issubclass(k, Component) and k.fields]
WITH_USUAL_CONSTRUCTOR = [kind for kind in BUILT_IN if kind.__init__ is Component.__init__]
STATIONS = [Producer, Consumer, ValveConsumer]


class Filter(TwoPort):
    """A strainer.

    It clogs with time.
    """

    resistance = Parameter("Pa s/m3", positive=True, doc="When clean.")
    fouling = Input(default=0.0, min=0, max=9)
    mesh = Option("fine")
    UA = Parameter("W/K", thermal=True, doc="word " * 40)
    _hidden = Variable()


def table(kind):
    """The cells of each row of the tables in a docstring, by field and by column heading."""
    rows = {}
    for rule, header, body in re.findall(
        r"^(=[= ]+)\n(.*)\n\1\n((?:.+\n)+?)\1$", kind.__doc__, re.M
    ):
        columns = {header[slice(*m.span())].strip(): m.span() for m in re.finditer("=+", rule)}
        for line in body.splitlines():
            cells = {heading: line[slice(*span)].strip() for heading, span in columns.items()}
            if cells["Field"]:
                row = rows[cells["Field"].split("`")[1]] = cells
            else:
                row["Meaning"] += " " + cells["Meaning"]
    return rows


def keywords(kind):
    first, *rest = inspect.signature(kind).parameters.values()
    assert (first.name, first.kind) == ("name", first.POSITIONAL_OR_KEYWORD)
    assert all(parameter.kind is parameter.KEYWORD_ONLY for parameter in rest)
    return {parameter.name: parameter.default for parameter in rest}


def required(kind):
    return {name for name, default in keywords(kind).items() if default is inspect.Parameter.empty}


def test_help_shows_the_heat_loss_of_a_pipe_with_its_unit():
    text = pydoc.plain(pydoc.render_doc(Pipe))
    assert re.search(r"`heat_loss` † +parameter +W/\(m K\) +0 +>= 0", text)
    assert "Pipe(name, *, length, diameter, " in text
    assert keywords(Pipe)["heat_loss"] == 0


@pytest.mark.parametrize("kind", BUILT_IN)
def test_every_built_in_field_has_a_meaning(kind):
    assert [name for name, field in kind.fields.items() if not field.doc] == []


@pytest.mark.parametrize("kind", BUILT_IN)
def test_the_table_has_every_public_field(kind):
    rows = table(kind)
    assert set(rows) == {name for name in kind.fields if not name.startswith("_")}
    for name, row in rows.items():
        field = kind.fields[name]
        assert row.get("Unit", "") == field.unit
        assert row.get("Meaning", "") == field.doc
        assert ("†" in row["Field"]) == field.thermal


@pytest.mark.parametrize("kind", BUILT_IN + STATIONS)
def test_help_fits_in_100_columns(kind):
    assert max(map(len, kind.__doc__.splitlines())) <= 100 - len(" |  ")


@pytest.mark.parametrize("kind", WITH_USUAL_CONSTRUCTOR)
def test_the_signature_agrees_with_the_constructor(kind):
    defaults = keywords(kind)
    assert set(defaults) == {name for name, row in table(kind).items() if row["Kind"] != "port"}
    values = {name: [(0.01, 1e5)] if name == "curve" else 1.0 for name in required(kind)}
    values |= {group[0]: 50.0 for group in kind.alternatives}
    if "precharge" in values:
        values["precharge"] = 1e5
    plain, explicit = kind("x", **values), kind("x", **defaults | values)
    for name in defaults:
        if isinstance(kind.fields[name], Parameter | Option):
            assert getattr(explicit, name) == getattr(plain, name)
    for name in required(kind):
        with pytest.raises(ModelError, match=f"needs a value for '{name}'"):
            kind("x", **{key: value for key, value in values.items() if key != name})


def test_inputs_and_thermal_parameters_are_optional_in_the_signature():
    assert required(PI) == {"kp", "ki"}
    assert table(PI)["measured"]["Default"] == "required"
    assert required(HeatExchanger) == set()
    assert table(HeatExchanger)["UA"]["Default"] == "required"


def test_alternatives_are_stated():
    assert "Give exactly one of `theta` and `kv`." in Valve.__doc__


@pytest.mark.parametrize("kind", STATIONS)
def test_a_station_has_the_keywords_of_its_parts(kind):
    heat = {"T_supply": 80} if kind is Producer else {"demand": 1e3}
    station = kind("x", length=10, diameter=0.1, kv=5, **heat)
    fields = {name: f for part in station.parts.values() for name, f in part.fields.items()}
    settable = {name for name, field in fields.items() if not isinstance(field, Port)}
    assert set(keywords(kind)) == set(table(kind)) == settable
    assert required(kind) == {"length", "diameter"}
    assert table(kind)["heat"]["Unit"] == "J"  # that of the pipe, which gets a shared keyword


def test_a_class_of_the_user_is_described():
    assert str(inspect.signature(Filter)) == (
        "(name, *, resistance, UA=None, fouling=0.0, mesh='fine', q=None, dp=None)"
    )
    assert Filter.__doc__.startswith("A strainer.\n\nIt clogs with time.\n\n")
    rows = table(Filter)
    assert list(rows["resistance"].values())[1:] == (
        ["parameter", "Pa s/m3", "required", "> 0", "When clean."]
    )
    assert list(rows["fouling"].values())[1:] == ["input", "", "0", "0 to 9", ""]
    assert rows["UA"]["Meaning"] == Filter.UA.doc.strip()
    assert rows["dp"]["Unit"] == "Pa"
    assert "_hidden" not in rows


def test_a_subclass_without_a_docstring_has_inherited_and_redeclared_fields():
    class Coarse(Filter):
        mesh = Option("coarse")
        fouling = 0.0

    assert Coarse.__doc__.startswith("A kind of `Filter`.")
    assert table(Coarse)["resistance"]["Meaning"] == "When clean."
    assert keywords(Coarse)["mesh"] == "coarse"
    assert "fouling" not in {*keywords(Coarse), *table(Coarse)}


def test_a_copied_docstring_gets_only_one_table():
    class Copy(Filter):
        __doc__ = Filter.__doc__

    assert Copy.__doc__ == Filter.__doc__


@pytest.mark.parametrize("base", [Pipe, Producer])
def test_a_class_with_its_own_constructor_keeps_that_signature(base):
    class Standard(base):
        def __init__(self, name, dn=100):
            super().__init__(name, length=12, diameter=dn / 1000)

    class Derived(Standard):
        pass

    for kind in (Standard, Derived):
        assert str(inspect.signature(kind)) == "(name, dn=100)"
        assert "heat_loss" in table(kind)
        assert "Args:" not in kind.__doc__


def test_a_constructor_that_a_decorator_adds_keeps_its_signature():
    @dataclasses.dataclass
    class Tagged(Filter):
        tag: str

    assert list(inspect.signature(Tagged).parameters) == ["tag"]


def test_a_callable_component_has_the_signature_of_its_call():
    class Curve(Filter):
        def __call__(self, flow):
            return flow

    assert str(inspect.signature(Curve("x", resistance=1))) == "(flow)"


def run_python(code, *flags, given=b""):
    command = [sys.executable, *flags, "-c", code]
    return subprocess.run(command, input=given, capture_output=True, check=True).stdout.decode()


def test_signature_and_table_exist_without_docstrings():
    code = (
        "import inspect; from heatloop.components import Pipe;"
        "print(inspect.signature(Pipe), 'W/(m K)' in Pipe.__doc__)"
    )
    assert run_python(code, "-OO").strip() == f"{inspect.signature(Pipe)} True"


def test_a_class_that_is_pickled_by_value_keeps_its_help():
    class Local(Pipe):
        """A pipe with an age."""

        age = Parameter("s", default=0.0, doc="Since it was laid.")

    code = (
        "import inspect, pickle, sys; kind = type(pickle.load(sys.stdin.buffer));"
        "print(ascii((str(inspect.signature(kind)), kind.__doc__, kind.age.doc)))"
    )
    printed = run_python(code, given=cloudpickle.dumps(Local("x", length=1, diameter=0.1)))
    expected = str(inspect.signature(Local)), Local.__doc__, "Since it was laid."
    assert printed.strip() == ascii(expected)


def test_built_in_fields_are_pickled_by_reference():
    assert pickle.loads(pickle.dumps(Pipe.heat_loss)) is Pipe.heat_loss


def test_dir_offers_fields_port_variables_parts_and_keywords():
    block = Sampled("block", max, period=1, inputs=["T_room"], outputs=["power"])
    assert {"T_room", "power", "period"} <= set(dir(block))
    plant = Producer("plant", length=10, diameter=0.1, kv=5)
    assert {"p", "q", "T", "T_in", "T_out"} <= set(dir(plant.a))
    assert {"a", "q", "lift", "pump", "pipe", "valve", "length", "kv"} <= set(dir(plant))
    assert not {"exchanger", "capacity"} & set(dir(plant))
    group = Subsystem("group")
    group.add(plant)
    assert "plant" in dir(group)
    for item in (block, plant, plant.a, group):
        assert [name for name in dir(item) if name[0] != "_" and not hasattr(item, name)] == []
