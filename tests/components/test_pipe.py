import math

import numpy as np
import pytest
from circuits import FLUID, ring
from scipy.optimize import brentq

from heatloop.components import FlowSource, LumpedPipe, Pipe, Pump, Water
from heatloop.solvers import simulate, steady_state

AREA = math.pi / 4 * 0.1**2


@pytest.mark.parametrize("lumped", [True, False])
def test_a_pump_starts_a_pipe_along_the_tanh(form, lumped):
    J, theta, lift = 1000 * 500 / AREA, 0.02 * 500 * 1000 / (2 * 0.1 * AREA**2), 1e5
    pipe = Pipe("pipe", length=500, diameter=0.1, friction_factor=0.02)
    if lumped:
        pipe = LumpedPipe("pipe", inertance=J, theta=theta)
    result = simulate(form(ring(Pump("pump", lift=lift), pipe)), t_end=40)
    top = math.sqrt(lift / theta)
    exact = top * np.tanh(result.t * theta * top / J)
    assert np.abs(result["pipe.q"] - exact).max() < 1e-4 * top


def friction_factors(reynolds, roughness):
    pipe = Pipe("pipe", length=10, diameter=0.1, roughness=roughness)
    ode = ring(FlowSource("flow"), pipe, p=1e7).assemble(inputs=["flow.q"]).reduce()
    speeds = np.asarray(reynolds) * FLUID.viscosity / (1000 * 0.1)
    drops = [steady_state(ode, inputs={"flow.q": v * AREA})["pipe.dp"] for v in speeds]
    return drops / (10 / 0.1 * 1000 * speeds * np.abs(speeds) / 2)


@pytest.mark.parametrize("roughness", [0, 5e-5, 3e-3])
def test_turbulent_friction_is_colebrooks(roughness):
    def colebrook(re):
        return brentq(
            lambda f: f**-0.5 + 2 * math.log10(roughness / 0.37 + 2.51 / (re * f**0.5)), 1e-3, 1
        )

    reynolds = np.geomspace(4e3, 1e6, 8)
    exact = [colebrook(re) for re in reynolds]
    assert friction_factors(reynolds, roughness) == pytest.approx(exact, rel=1e-4)


def test_laminar_friction_is_hagen_poiseuilles_in_both_directions():
    reynolds = np.array([-1900, -10, 10, 1900])
    assert friction_factors(reynolds, 5e-5) == pytest.approx(64 / np.abs(reynolds), rel=1e-6)


def test_the_loss_grows_with_the_flow_through_the_transition():
    reynolds = np.linspace(1500, 4500, 61)
    assert (np.diff(friction_factors(reynolds, 5e-5) * reynolds**2) > 0).all()


@pytest.mark.parametrize(
    ("T", "density", "viscosity", "heat_capacity"),
    [
        (20, 998.39, 1.0015e-3, 4183.6),
        (70, 977.95, 4.0366e-4, 4187.2),
        (120, 943.26, 2.3211e-4, 4245.6),
    ],
)
def test_water_matches_iapws(T, density, viscosity, heat_capacity):
    water = Water(T=T)
    assert water.density == pytest.approx(density, rel=5e-4)
    assert water.viscosity == pytest.approx(viscosity, rel=5e-3)
    assert water.heat_capacity == pytest.approx(heat_capacity, rel=1e-3)
