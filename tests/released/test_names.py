"""Programs that were written against a release keep working: its names and arguments remain."""

import importlib
import inspect
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from circuits import ring

from heatloop.cli.parser import parse
from heatloop.components import Pipe, Pump, Variable
from heatloop.controllers import MPC, Ramp, Sine
from heatloop.solvers import LoopForm, simulate, sweep

NAMED = re.compile(r"(\w+)(\(.*\))?")
FIELD = re.compile(r"(\w+): (\w+) \[(.*)\](?: = (.*))?")


def released():
    """(package, name, arguments, the indented lines below) for each entry of names.txt."""
    entries = []
    for line in Path(__file__).with_name("names.txt").read_text().splitlines():
        if line.startswith("["):
            package = line.strip("[]")
        elif line.startswith("  "):
            entries[-1][3].append(line.strip())
        elif line and not line.startswith("#"):
            entries.append((package, *NAMED.fullmatch(line).groups(), []))
    return [pytest.param(*entry, id=f"{entry[0]}.{entry[1]}") for entry in entries]


def assert_accepts(function, arguments, skip=0):
    """Every call that the released `arguments` allowed is allowed now, with the same defaults."""
    old = inspect.signature(eval(f"lambda {arguments[1:-1]}: None")).parameters
    new = list(inspect.signature(function).parameters.values())[skip:]
    by_name = {parameter.name: parameter for parameter in new}
    for position, parameter in enumerate(old.values()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            assert parameter.kind in [other.kind for other in new]
            continue
        now = by_name[parameter.name]
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            assert (now.kind, new.index(now)) == (parameter.kind, position)
        if parameter.default is not parameter.empty:
            assert now.default == parameter.default
    for added in (parameter for parameter in new if parameter.name not in old):
        variadic = added.kind in (added.VAR_POSITIONAL, added.VAR_KEYWORD)
        assert variadic or added.default is not added.empty


def assert_has_fields(component, lines):
    variables = []
    for name, kind, unit, default in (FIELD.fullmatch(line).groups() for line in lines):
        field = component.fields[name]
        assert kind in [base.__name__ for base in type(field).__mro__], name
        assert field.unit == unit, name
        assert default is None or repr(field.default) == default, name
        variables += [name] * isinstance(field, Variable)
    # The order of the variables is the order of the columns in users' result files.
    assert [name for name in component.fields if name in variables] == variables


@pytest.mark.parametrize("package, name, arguments, members", released())
def test_a_released_name_keeps_its_arguments_and_members(package, name, arguments, members):
    module = importlib.import_module(f"heatloop.{package}")
    item = getattr(module, name)
    assert name in getattr(module, "__all__", [name])
    if arguments and isinstance(item, type):
        assert_accepts(item.__init__, arguments, skip=1)
    elif arguments:
        assert_accepts(item, arguments)
    for line in (line for line in members if line.startswith(".")):
        member, arguments = NAMED.fullmatch(line[1:]).groups()
        assert hasattr(item, member), member
        if arguments:
            assert_accepts(getattr(item, member), arguments, skip=1)
    if fields := [line for line in members if not line.startswith(".")]:
        assert_has_fields(item, fields)


def test_released_objects_keep_their_attributes():
    net = ring(Pump("pump", lift=1e5), Pipe("pipe", length=100, diameter=0.1))
    ode = net.assemble(inputs=["pump.lift"]).reduce()
    limits = {"pump.lift": (0, 2e5)}
    mpc = MPC("mpc", ode, period=1, horizon=1, controls=limits, cost=lambda v: v["pipe.q"] + v.t)
    for item, attributes in (
        (net, "fluid thermal coordinates"),
        (net.fluid, "density viscosity heat_capacity conductivity temperature"),
        (ode.loops, "chords edges matrix inertance inertia"),
        (ode.x, "names units nominal lower upper"),
        (ode.implicit(), "z"),
        (simulate(ode, t_end=1), "t stats final"),
        (sweep(ode, [{}], t_end=1, workers=0), "failures warnings"),
        (LoopForm(ode), "flows inputs J G f storage"),
        (mpc, "log period"),
        (Ramp(0, 1, 1), "times values"),
        (Sine(), "mean amplitude period phase"),
    ):
        assert not [name for name in attributes.split() if not hasattr(item, name)]
    assert np.isscalar(ode.x.index("pipe.q"))


RUN = "--until 1h --every 1min --start rest --rtol 1e-5"
COMMANDS = [
    "check town --at 1h --set pump.lift=1e5 --encoding cp1252",
    "steady town --at 1h --names a b --out state.csv",
    f"simulate town {RUN} --names a --out run.npz",
    f"compare town {RUN}",
    "export town --out f.casadi --inputs a --parameters b --dt 15min",
    "export town --out f.c --outputs a",
    "export town --out f.json --implicit",
    "plot town --out map.png --color p --parts 'main*' --at 1h",
    "plot town --out tree.svg --tree",
    "plot town --out diagram.pdf --pressure house",
    f"plot town --series a b {RUN}",
    "demo --out out",
]


@pytest.mark.parametrize("command", COMMANDS)
def test_a_released_command_line_is_understood(command):
    assert parse(shlex.split(command)).action
