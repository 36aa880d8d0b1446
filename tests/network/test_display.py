from xml.etree import ElementTree

import pytest
from circuits import ring

from heatloop.components import FlowSource, Pipe, Pump, Valve
from heatloop.network import Network
from heatloop.solvers import Result, Snapshot, compare, simulate, steady_state

NAME = "<b>&$x$"


def cells(shown):
    """The rows of a notebook's table. Parsing it as XML fails on any markup that leaked in."""
    root = ElementTree.fromstring(shown._repr_html_())
    assert len(root.findall(".//b")) == 1
    return [["".join(cell.itertext()) for cell in row] for row in root.iter("tr")]


@pytest.fixture
def net():
    return ring(Pump("pump", lift=1e5), Pipe(NAME, length=50, diameter=0.1), Valve("v", kv=40))


def test_a_network_lists_its_components_by_class(net):
    assert ["1", "Pipe", NAME] in cells(net)
    assert [row[1] for row in cells(Network())] == ["fluid"]


def test_a_model_lists_its_states_and_symbols(net, form):
    rows = cells(form(net, inputs=["pump.lift"]))
    assert ["1", "states", f"{NAME}.q"] in rows
    assert ["1", "inputs", "pump.lift"] in rows


def test_a_snapshot_shows_values_with_units(net):
    state = steady_state(net.assemble())
    assert [f"{NAME}.q", f"{state[NAME + '.q']:.6g}", "m3/s"] in cells(state)
    assert ["pump.lift", "100000", "Pa"] in [line.split() for line in repr(state).splitlines()]
    assert repr(Snapshot({})) == "<Snapshot of 0 variables>"


def test_a_large_snapshot_is_cut_short():
    pipes = (Pipe(f"pipe{k}", length=5, diameter=0.1) for k in range(50))
    state = steady_state(ring(FlowSource("flow", q=0.01), *pipes).assemble())
    _, *rows, last = repr(state).splitlines()
    assert last == f"and {len(state) - len(rows)} more"
    assert len(rows) < 30


def test_a_run_names_its_variables_and_its_cost(net):
    run = simulate(net.assemble(), 10)
    rows = dict(cells(run))
    assert f"{NAME}.q" in rows["variables"]
    assert f"{run.stats['steps']:,.0f} steps" in rows["solver"]
    assert cells(Result([0, 1], {"y": [2, 3]})) == [["variables", "y"]]


def test_a_comparison_has_the_same_table_in_both_forms(net):
    comparison = compare(net.assemble(), t_end=10)
    lines = repr(comparison).splitlines()
    assert [" ".join(row).split() for row in cells(comparison)] == [x.split() for x in lines[:-1]]
    assert lines[-1].endswith(comparison.worst)
