"""Seeded random thermal networks, through steps, reversal and standstill, at default settings."""

from functools import cache

import numpy as np
import pytest

from heatloop.examples import random_heat
from heatloop.solvers import simulate

pytestmark = [
    # The consumers of these networks draw their flows also while the pump stands or reverses.
    pytest.mark.filterwarnings("ignore:The heat falls short", "ignore:The supply's pressure"),
    pytest.mark.parametrize("reduced", [False, True], ids=["dae", "ode"]),
    pytest.mark.parametrize("seed", range(12)),
]


@cache
def run_of(seed, reduced):
    dae = random_heat.build(seed).assemble()
    return simulate(dae.reduce() if reduced else dae, t_eval=random_heat.TIMES)


def test_the_energy_balance_closes(seed, reduced):
    energy = run_of(seed, reduced).energy
    assert energy.produced > 1e5
    assert energy.closure < 1e-5


def test_no_temperature_leaves_the_range_of_the_inputs(seed, reduced):
    run = run_of(seed, reduced)
    assert run["pump.q"].min() < 0 < run["pump.q"].max()
    every = np.array([run[name] for name in run if run.unit(name) == "degC"])
    assert random_heat.COLD - 0.1 < every.min() < every.max() < random_heat.HOT + 0.1
