"""Models, results and controllers pickle, and keep every name that they answered to."""

import pickle

import numpy as np
import pytest
from circuits import ring

from heatloop.components import Parameter, Producer, StratifiedTank, TwoPort, Variable, der
from heatloop.controllers import MPC, Constraint, Noise
from heatloop.formats import read_result, write_result
from heatloop.solvers import simulate, steady_state, sweep

SHORT_NAMES = ["plant.q", "plant.a.p", "plant.lift"]
UNLISTED = ["plant.kv", "tank.volume", "tank.T", "plant.pipe.T_wall", "noise._draw"]


def copy_of(item):
    return pickle.loads(pickle.dumps(item))


def network():
    plant = Producer("plant", lift=1e5, length=4, diameter=0.05, kv=10, T_supply=80)
    return ring(plant, StratifiedTank("tank", volume=1, layers=3), thermal=True)


@pytest.fixture(scope="module")
def model():
    net = network()
    net.add(Noise("noise", std=1, period=1))
    return net.assemble(parameters=["tank.volume"]).reduce()


@pytest.mark.filterwarnings("ignore:Sampled blocks")
@pytest.mark.parametrize("solve", [steady_state, lambda model: simulate(model, t_eval=[0, 2])])
def test_a_result_keeps_every_name(model, solve):
    result = solve(model)
    copy = copy_of(copy_of(result))
    assert list(copy) == list(result) and copy.energy == result.energy
    for name in [*result, *SHORT_NAMES, *UNLISTED]:
        assert name in copy and copy.unit(name) == result.unit(name)
        np.testing.assert_array_equal(copy[name], result[name])
    assert copy.select("plant.q", "tank.T", "*.dp") == result.select("plant.q", "tank.T", "*.dp")


def test_short_names_survive_keep_sweeps_and_files(model, tmp_path):
    run = simulate(model, t_eval=[0, 2])
    kept = simulate(model, t_eval=[0, 2], keep="plant.*")
    runs = copy_of(sweep(model, [{}], t_eval=[0, 2], workers=0))
    write_result(copy_of(run), tmp_path / "run.npz")
    for other in kept, runs[0], read_result(tmp_path / "run.npz"):
        for name in SHORT_NAMES:
            assert other[name] == pytest.approx(run[name], rel=1e-6)
            assert other.unit(name) == run.unit(name)
    assert runs.to_dataframe("plant.q")["plant.q"][0] == pytest.approx(run["plant.q"][-1])


class Throttle(TwoPort):
    resistance = Parameter("Pa s/m3", default=lambda part: 1e7)
    fouling = Variable(start=lambda part: 0.1)

    def equations(self):
        return [self.dp == self.resistance * (1 + self.fouling) * self.q, der(self.fouling) == 0.1]


def test_a_model_pickles_after_any_use(form):
    model = form(ring(Producer("plant", lift=1e5, length=4, diameter=0.05, kv=10), Throttle("own")))
    run, step = simulate(model, t_end=1, parameters={"own.resistance": 2e7}), model.discretize(1)
    implicit, x = model.implicit(), model.x.default
    copy = copy_of(model)
    again = simulate(copy, t_end=1, parameters={"own.resistance": 2e7})
    assert again["plant.q"] == pytest.approx(run["plant.q"], rel=1e-9)
    assert copy.discretize(1)(x, [], [], 0).full() == pytest.approx(step(x, [], [], 0).full())
    assert copy_of(implicit).z.names == implicit.z.names


def test_an_mpc_pickles_with_its_lambdas_and_inside_its_plant():
    net = network()
    mpc = MPC(
        "mpc",
        net.assemble(),
        period=2,
        horizon=4,
        controls={"plant.lift": (0, 2e5)},
        cost=lambda v: (1e3 * v["plant.q"] - 3) ** 2,
        constraints=[Constraint(lambda v: 1e3 * v["plant.q"], upper=2, soft=100)],
    )
    first = mpc.solve()
    assert copy_of(mpc).solve(2).controls == pytest.approx(mpc.solve(2).controls)
    assert copy_of(first).plan["plant.q"][-1] == pytest.approx(2e-3, rel=1e-4)

    net["plant"].lift = None
    net.connect(net.add(mpc).output("plant.lift"), net["plant"].lift)
    plant = net.assemble()
    assert simulate(copy_of(plant), t_end=4)["plant.q"][-1] == pytest.approx(2e-3, rel=1e-2)
