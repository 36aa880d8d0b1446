import numpy as np
import pytest
from circuits import meshed, ring, wired
from matplotlib.quiver import Quiver
from scipy.spatial.distance import pdist

from heatloop.components import (
    FlowSource,
    HeatExchanger,
    Junction,
    LumpedPipe,
    ModelError,
    Offtake,
    Pipe,
    PressureSource,
    Pump,
    Valve,
)
from heatloop.examples import paper, verbier
from heatloop.plots import plot_network, plot_pressure, plot_tree
from heatloop.plots.positions import RELAXED_UP_TO, positions
from heatloop.plots.topology import Topology
from heatloop.solvers import simulate, steady_state

X = [0, 100, 300, 350]


def drawn(ax, gid):
    (found,) = (item for item in ax.collections if item.get_gid() == gid)
    return found


@pytest.fixture
def mapped(street):
    """The supply runs along y = 50, and the return along y = 0."""

    def build(**options):
        net = street(**options)
        for k, x in enumerate(X):
            net.coordinates |= {f"s{k}": (x, 50), f"r{k}": (x, 0)}
        return net

    return build


def colours(ax):
    lines = drawn(ax, "coloured")
    middles = (tuple(segment.mean(axis=0)) for segment in lines.get_segments())
    return dict(zip(middles, lines.get_array(), strict=True))


def test_pipes_lie_at_their_coordinates_with_the_colour_of_their_flow(mapped):
    net = mapped()
    run = simulate(net.assemble(), t_eval=[0, 100])
    flow = colours(plot_network(net, run, t=25))
    assert [flow[x, 50] for x in (50, 200, 325)] == pytest.approx([23.4, 19.8, 10.8])
    assert colours(plot_network(net, run, unit="l/s"))[300, 25] == pytest.approx(4)


def test_arrows_follow_the_flow_and_still_water_has_none(mapped):
    net = mapped(last=0)
    (arrows,) = plot_network(net, steady_state(net.assemble())).findobj(Quiver)
    for y, heading in (50, 1), (0, -1):
        assert arrows.U[arrows.Y == y].tolist() == [heading, heading]
    assert arrows.X.max() <= 300


def test_temperature_and_pressure_vary_along_a_pipe(mapped):
    net = mapped(thermal=True)
    state = steady_state(net.assemble())
    for local, first, last in [
        ("T", state["supply2.T"][-1], state["supply2.T"][0]),
        ("p", state["s1.a.p"] / 1e5, state["s2.a.p"] / 1e5),
    ]:
        along = sorted(colours(plot_network(net, state, local, parts="supply2")).items())
        assert (along[0][1], along[-1][1]) == pytest.approx((first, last), rel=1e-9)
        assert first != last


def test_parameters_and_ones_own_values_need_no_result(mapped):
    net = mapped()
    assert colours(plot_network(net, color="length"))[200, 0] == 200
    ax = plot_network(net, color={"house1": 7, "return3": 9}, limits=(0, 10))
    assert colours(ax) == {(100, 25): 7, (325, 0): 9}
    assert drawn(ax, "coloured").get_clim() == (0, 10)


def test_a_stored_part_of_a_run_can_be_drawn(mapped):
    net = mapped()
    run = simulate(net.assemble(), 100, keep=["*.q"])
    assert colours(plot_network(net, run))[50, 50] == pytest.approx(28.8)


def test_supply_and_return_at_the_same_coordinates_run_side_by_side(street):
    net = street()
    net.coordinates = {f"{side}{k}": (x, 0) for k, x in enumerate(X) for side in "sr"}
    ax = plot_network(net, steady_state(net.assemble()), "p")
    sides = [(np.sign(y), p > 4) for (x, y), p in colours(ax).items() if x not in X]
    assert set(sides) == {(-1, True), (1, False)}


def test_nodes_without_coordinates_go_between_or_beside_the_others():
    net = wired(
        *((Valve(f"v{k}", kv=1), k, k + 1) for k in range(4)),
        (Valve("apart", kv=1), 8, 9),
        *((Junction(f"n{k}"), k) for k in (0, 1, 2, 4, 9)),
    )
    net.coordinates = {"n0": (0, 0), "n2": (10, 20)}
    topology = Topology(net)
    xy = positions(topology)
    assert xy[topology.junctions["n1"]] == pytest.approx([5, 10])
    assert pdist(xy[list(topology.port)]).min() > 1


@pytest.mark.parametrize("seed", range(5))
def test_the_automatic_layout_keeps_nodes_apart_whatever_the_order(seed):
    first, second = Topology(meshed(seed)), Topology(meshed(seed, shuffle=1))
    xy, other = (positions(t)[[t.vertex[p] for p in first.port.values()]] for t in (first, second))
    assert pdist(xy).min() > 0.02 * pdist(xy).max()
    assert xy == pytest.approx(other)


def test_a_tree_too_large_to_relax_is_laid_out_too():
    n = RELAXED_UP_TO + 1
    topology = Topology(wired(*((Valve(f"v{k}", kv=1), k // 2, k + 1) for k in range(n))))
    assert pdist(positions(topology)[list(topology.port)]).min() > 0


def test_the_layout_puts_the_return_beside_the_supply():
    topology = Topology(paper.plant().assemble(inputs=paper_inputs()))
    xy = positions(topology)
    hot, cold = (
        xy[[topology.junctions[f"{side}{k}"] for k in range(1, 10)]] for side in ("hot", "cold")
    )
    assert (hot == cold).all()
    assert pdist(hot).min() > 0.1 * pdist(hot).max()


def paper_inputs():
    return [f"{name}.lift" for name in [*paper.chord_flows(), *(f"producer{k}" for k in "123")]]


def test_verbier_is_drawn_as_streets_with_its_twelve_chords(reference):
    ode = verbier.build(verbier.read(reference("verbier"))).assemble().reduce()
    topology = Topology(ode)
    assert len(np.unique(positions(topology)[list(topology.port)], axis=0)) == 1352 / 2
    assert len(drawn(plot_tree(ode), "chords that are states").get_segments()) == 12
    state = steady_state(ode)
    supply, back = plot_pressure(ode, state, "S100").lines[:2]
    assert supply.get_xdata() == pytest.approx(back.get_xdata())
    assert supply.get_ydata()[[0, -1]] == pytest.approx([8, state["S100.a.p"] / 1e5])


def test_an_ill_posed_network_and_parts_with_many_ports_can_be_drawn():
    net = wired((PressureSource("second", p=1e5), 0), (HeatExchanger("hx", UA=1), 0, 1, 2, 3))
    with pytest.raises(ModelError):
        net.assemble()
    assert len(drawn(plot_network(net), "PressureSource").get_offsets()) == 2
    assert len(drawn(plot_network(net), "HeatExchanger").get_offsets()) == 2


def test_the_tree_shows_the_chords_of_the_reduction():
    size = {"length": 10, "diameter": 0.1}
    net = wired(
        (FlowSource("flow", q=0.01), 0, 1),
        (Pipe("left", **size), 1, 0),
        (Pipe("right", **size), 1, 2),
        (Valve("valve", kv=10), 2, 0),
        *((Junction(f"n{k}"), k) for k in range(3)),
    )
    net.coordinates = {"n0": (0, 0), "n1": (0, 1), "n2": (1, 1)}
    ax = plot_tree(net.assemble().reduce(chords=["right"]))
    assert np.ravel(drawn(ax, "chords that are states").get_segments()).tolist() == [0, 1, 1, 1]
    assert len(drawn(ax, "other chords").get_segments()) == 1
    assert {text.get_text() for text in ax.texts} == {"right", "flow"}


@pytest.mark.parametrize("plant", [None, "plant"])
@pytest.mark.parametrize("last", [3e-3, 0])
def test_the_pressure_diagram_runs_from_the_plant_to_the_consumer(street, plant, last):
    net = street(last=last)
    state = steady_state(net.assemble())
    lines = plot_pressure(net, state, net["house3"], plant=plant).lines
    for line, side in zip(lines, "sr", strict=False):
        assert line.get_xdata().tolist() == X
        assert line.get_ydata() == pytest.approx([state[f"{side}{k}.a.p"] / 1e5 for k in range(4)])


def test_the_pressure_diagram_of_an_open_line_without_lengths():
    net = wired(
        (PressureSource("high", p=5e5), 1),
        (LumpedPipe("in", inertance=1, theta=1e8), 1, 2),
        (Valve("house", theta=1e8), 2, 3),
        (LumpedPipe("out", inertance=1, theta=2e8), 3, 0),
        p=1e5,
    )
    supply, back = plot_pressure(net, steady_state(net.assemble()), "house").lines[:2]
    assert supply.get_xydata() == pytest.approx(np.array([[0, 5], [1, 4]]))
    assert back.get_xydata() == pytest.approx(np.array([[0, 1], [1, 3]]))


@pytest.mark.parametrize("plant", [None, "vessel"])
def test_an_offtake_has_a_supply_and_no_return(plant):
    net = wired((Pipe("pipe", length=70, diameter=0.05), 0, 1), (Offtake("tap", q=3e-3), 1))
    state = steady_state(net.assemble())
    (line,) = plot_pressure(net, state, "tap", plant=plant).lines
    assert line.get_xydata() == pytest.approx(np.array([[0, 3], [70, state["tap.a.p"] / 1e5]]))


def test_wrong_requests_are_answered_by_name(street):
    net = street(thermal=True)
    run = simulate(net.assemble(), 1)
    lost = ring(Pump("pump", lift=1), Valve("v", kv=1))
    lost.coordinates["v"] = (0, 0)
    stub = wired((Valve("v", kv=1), 0, 1))
    for call, message in [
        (lambda: plot_network(net, run, "dpp"), "Did you mean 'dp'"),
        (lambda: plot_network(net, color="q"), "Pass a result"),
        (lambda: plot_network(net, color={"hose1": 1}), "Did you mean 'house1'"),
        (lambda: plot_network(net, run, parts="x*"), "No component matches"),
        (lambda: plot_network(net, run, t=2), "from 0 to 1 s"),
        (lambda: plot_network(run), "Expected a Network"),
        (lambda: plot_network(lost), "'v', which is not a Junction"),
        (lambda: plot_pressure(net, run, "house4"), "Did you mean 'house"),
        (lambda: plot_pressure(stub, steady_state(stub.assemble()), "v"), "on no loop"),
    ]:
        with pytest.raises(ModelError, match=message):
            call()
