"""Random towns with the heat plant and with events."""

import random

import heated_checks
import plant_towns
import pytest

from heatloop.solvers import simulate


@pytest.mark.exhaustive
@pytest.mark.parametrize(("seed", "step"), [(3, None), (4, None), (7, None), (8, None), (4, 60)])
def test_random_towns_with_plant_run_rest_agree_and_close_their_balance(seed, step):
    heated_checks.check(plant_towns.PlantTown(random.Random(seed)).net, step)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::heatloop.components.ModelWarning")
def test_an_event_is_located_while_an_ode_gets_past_a_failure_as_its_dae():
    dae = plant_towns.PlantTown(random.Random(3118)).net.assemble()
    exact, found = (simulate(model, t_eval=[0, 600]).events[0].t for model in (dae, dae.reduce()))
    assert found == pytest.approx(exact, rel=1e-3)
