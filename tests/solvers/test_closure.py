"""The closure of the energy balance is relative to the gross heat."""

import math

import pytest
from circuits import ring, wired

from heatloop.components import FlowSource, PressureSource, StratifiedTank
from heatloop.controllers import Sine
from heatloop.solvers import simulate


@pytest.mark.parametrize("t_eval", [[4000], range(0, 4001, 50)], ids=["one output", "many"])
def test_a_store_that_is_charged_and_discharged_has_moved_its_heat_twice(form, t_eval):
    net = wired(
        (PressureSource("hot", p=3e5, T=70), 1),
        (FlowSource("flow", q=Sine(0, 1e-3, 4000)), 1, 2),
        (StratifiedTank("tank", volume=10, layers=10), 2, 0),
        thermal=True,
    )
    run = simulate(form(net), t_eval=t_eval)
    charged = 4e6 * 50 * 1e-3 * 4000 / math.pi
    left = run.energy.stored  # the front has spread, so not all comes out again
    assert run.energy.moved == pytest.approx(2 * charged - left, rel=1e-3)
    assert run.energy.closure == abs(run.energy.residual) / run.energy.moved < 1e-5


def test_heat_that_passes_between_two_stores_has_moved(form):
    tanks = [StratifiedTank(f"at {T}", volume=1, layers=1, T_start=T) for T in (80, 20)]
    energy = simulate(form(ring(FlowSource("flow", q=1e-2), *tanks, thermal=True)), 2000).energy
    assert energy.moved == pytest.approx(4e6 * 30, rel=1e-4)
    assert energy.closure < 1e-9
