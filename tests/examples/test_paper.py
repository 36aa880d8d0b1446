import numpy as np
import pytest

from heatloop.examples import paper
from heatloop.solvers import simulate, steady_state

CHORDS = paper.chord_flows()
HOUR = paper.HOUR


@pytest.fixture(scope="module")
def plant():
    lifts = [f"{name}.lift" for name in [*CHORDS, *(f"producer{k}" for k in paper.TANKS)]]
    return paper.plant().assemble(inputs=lifts).reduce()


def test_the_plant_reduces_to_the_papers_cascade(plant):
    assert len(plant.states) == 23
    producer = np.array([name.startswith("producer") for name in plant.chords])
    assert {name for name in plant.chords if "producer" not in name} == {
        f"{name}.pipe.q" for name in CHORDS
    }
    assert (~producer).sum() == 17
    J = plant.loop_inertia
    assert np.linalg.eigvalsh(J[np.ix_(~producer, ~producer)]).min() > 0
    assert not J[np.ix_(producer, ~producer)].any()
    own = [paper.producer_constants(k)[0] for k in paper.TANKS]
    assert J[np.ix_(producer, producer)] == pytest.approx(np.diag(own))


@pytest.mark.parametrize("estimate", [0.8, 1.2])
def test_the_papers_day(form, estimate):
    model = form(paper.build())
    t = np.arange(0, paper.DAY + 1, 30)
    day = simulate(model, t_eval=t, start=paper.start(model, estimate))
    settled = np.searchsorted(t, np.array([5.9, 11.9, 17.9, 24]) * HOUR)
    for name, flow in CHORDS.items():
        assert day[f"{name}.q"][settled] / flow == pytest.approx([0.25, 0.25, 0.95, 0.95], rel=1e-3)
    for k in paper.TANKS:
        V = day[f"tank{k}.V_hot"]
        assert V[settled] == pytest.approx([200, 800, 800, 200], abs=1)
        assert 0 < V.min() < V.max() < 1000
        assert t[(V > 799).argmax()] / HOUR == pytest.approx(9, abs=0.25)
        assert t[((V < 201) & (t > 18 * HOUR)).argmax()] / HOUR == pytest.approx(21, abs=0.25)
        theta = paper.producer_constants(k)[1]
        assert day[f"control{k}.x_b"][[0, -1]] / theta == pytest.approx([estimate, 1], rel=0.01)


def unclipped(demand, volume):
    net = paper.plant()
    paper.control_flows(net, {0: demand})
    paper.control_volumes(net, {0: volume}, clip=False)
    return net


def never_increases(storage):
    return storage[-1] < 0.5 * storage[0] and np.diff(storage).max() < 1e-9 * storage[0]


def test_the_flow_loops_storage_function_never_increases(form, plant):
    model = form(unclipped(0.6, 200))
    start = steady_state(form(unclipped(0.4, 200)))
    run, rest = simulate(model, t_end=1500, start=start, rtol=1e-10), steady_state(model)
    chords = [name.removesuffix(".pipe.q") for name in plant.chords if "producer" not in name]
    keep = ["producer" not in name for name in plant.chords]
    J = plant.loop_inertia[np.ix_(keep, keep)]
    q = np.array([run[f"{name}.q"] - 0.6 * CHORDS[name] for name in chords])
    x = np.array([run[f"{name}_pi.x"] - rest[f"{name}_pi.x"] for name in chords])
    assert never_increases(((q * (J @ q)).sum(0) + (x * x).sum(0) / paper.FLOW_GAIN) / 2)


def test_the_volume_loops_storage_function_falls_at_the_papers_rate(form):
    model = form(unclipped(0.6, 205))
    start = paper.start(model) | {f"tank{k}.V_hot": 200 for k in paper.TANKS}
    run = simulate(model, t_eval=np.linspace(0, 1500, 15001), start=start, rtol=1e-10)
    for k, (_, outflow) in paper.TANKS.items():
        J, theta = paper.producer_constants(k)
        x_a, x_b = run[f"control{k}.x_a"], run[f"control{k}.x_b"]
        e = run[f"tank{k}.V_hot"] - 205
        z = run[f"producer{k}.q"] - x_a + 7.5e-3 * e
        H = (
            J * z**2 + e**2 + (x_a - 0.6 * outflow) ** 2 / 14.06e-5 + (x_b - theta) ** 2 / 7.11e7
        ) / 2
        assert np.diff(H).max() < 1e-9 * H[0]
        loss = np.trapezoid(7.11e4 * z**2 + 7.5e-3 * e**2, run.t)
        assert H[0] - H[-1] == pytest.approx(loss, rel=1e-3)
