import numpy as np
import pytest
from circuits import meshed, ring, wired

from heatloop.components import LumpedPipe, ModelError, Pump, TwoPort, Valve
from heatloop.examples import paper
from heatloop.solvers import LoopForm, simulate, steady_state


class Surging(TwoPort):
    """Its lift rises with the flow near zero, as a compressor's does."""

    def equations(self):
        return [self.dp == 1e9 * self.q**3 - 1e6 * self.q]


def two_loops():
    net = wired(
        (LumpedPipe("shared", inertance=1e7, theta=1e8), 0, 1),
        (Pump("pump1", lift=1e5), 1, 2),
        (LumpedPipe("one", inertance=2e7, theta=2e8), 2, 0),
        (Pump("pump2", lift=5e4), 1, 3),
        (Valve("valve", theta=4e8), 3, 4),
        (LumpedPipe("two", inertance=3e7, theta=3e8), 4, 0),
    )
    return net.assemble(["pump1.lift", "pump2.lift", "valve.opening"]).reduce(["one", "two"])


def test_two_loops_give_the_form_written_by_hand():
    form, (a, b) = LoopForm(two_loops()), (0.01, -0.03)
    assert form.flows == ["one.q", "two.q"]
    assert form.J == pytest.approx(np.array([[3e7, 1e7], [1e7, 4e7]]))
    assert form.G.tolist() == [[1, 0, 0], [0, 1, 0]]
    shared = 1e8 * abs(a + b) * (a + b)
    expected = [-shared - 2e8 * abs(a) * a, -shared - (3e8 + 4e8 / 0.5**2) * abs(b) * b]
    assert form.f([a, b], [7e4, 2e4, 0.5], 0).full().ravel() == pytest.approx(expected, rel=1e-6)
    assert float(form.storage([1, 2], [0, 1])) == pytest.approx((3e7 + 2e7 + 4e7) / 2)


def test_the_storage_grows_no_faster_than_the_supply_along_a_run():
    ode = two_loops()
    form, rest = LoopForm(ode), ode.x.pack(steady_state(ode))
    run = simulate(ode, 5, start="steady", inputs={"pump1.lift": -1e5}, rtol=1e-9)
    run = simulate(ode, 5, start=run, inputs={"pump2.lift": 3e5}, rtol=1e-9)
    q = np.array([run[name] for name in form.flows])
    stored = form.storage(q, rest).full().ravel()
    supply = np.array([0, 3e5 - 5e4, 0]) @ form.G.T @ (q - rest[:, None])
    assert np.ptp(stored) > 100
    assert (np.diff(stored) <= np.diff(run.t) * (supply[1:] + supply[:-1]) / 2).all()


def test_the_papers_plant_is_passive_with_a_pump_in_each_chord():
    chords = [*paper.chord_flows(), *(f"producer{k}" for k in paper.TANKS)]
    form = LoopForm(paper.plant().assemble([f"{name}.lift" for name in chords]).reduce())
    assert form.G.shape == (20, 20)
    assert np.array_equal(form.G @ form.G.T, np.eye(20))
    assert np.linalg.eigvalsh(form.J).min() > 0
    check = form.check_passivity(50)
    assert check and check.growth < 0


@pytest.mark.parametrize("seed", range(3))
def test_meshes_of_pipes_and_valves_are_passive(seed):
    assert LoopForm(meshed(seed).assemble().reduce()).check_passivity(30)


def test_a_rising_curve_is_caught_with_a_counterexample():
    net = ring(Surging("fan"), LumpedPipe("pipe", inertance=1e7, theta=0))
    check = LoopForm(net.assemble().reduce()).check_passivity()
    assert not check
    assert check.growth == pytest.approx(2 * (1e6 - 3e9 * check.flows["pipe.q"] ** 2) / 1e7)


def test_what_has_no_loop_form_is_refused():
    dae = ring(Pump("pump", lift=1e5), Valve("valve", kv=10)).assemble()
    with pytest.raises(ModelError, match=r"dae\.reduce\(\)"):
        LoopForm(dae)
    with pytest.raises(ModelError, match="No loop of this network has inertia"):
        LoopForm(dae.reduce())
