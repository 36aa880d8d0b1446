"""What a solver with long steps could pass over."""

import casadi as ca
import numpy as np
import pytest
from circuits import FLUID, ring, wired

from heatloop.components import (
    CentrifugalPump,
    FlowSource,
    HeatSink,
    HeatSource,
    ModelWarning,
    OpenTank,
    Parameter,
    Pipe,
    PressureRegulator,
    StorageTank,
    TwoPort,
    Valve,
)
from heatloop.controllers import PI, Sine
from heatloop.solvers import simulate, steady_state

DAY = 86400


class Draw(TwoPort):
    """A litre a second, in a smooth daily pulse of about `width` seconds."""

    width = Parameter("s")

    def equations(self):
        late = ca.sin(np.pi * self.time / DAY - 1) * DAY / np.pi
        return [self.q == 1e-3 * ca.exp(-np.pi * (late / self.width) ** 2)]


@pytest.mark.parametrize("width, options", [(600, {}), (30, {"max_step": 20})])
def test_a_short_daily_pulse_is_not_stepped_over(width, options):
    net = wired((Draw("draw", width=width), 0, 1), (OpenTank("tank", area=1, level=1), 1))
    run = simulate(net.assemble().reduce(), t_end=20 * DAY, **options)
    assert run["tank.level"][-1] - 1 == pytest.approx(20e-3 * width, rel=2e-3)


def test_heat_that_moves_no_state_is_still_accounted(form):
    net = ring(
        FlowSource("pump", q=1e-3),
        HeatSource("boiler", T_supply=80),
        Pipe("pipe", length=10, diameter=0.05, T_start=80),
        HeatSink("house", demand=Sine(mean=5e4, amplitude=4e4, period=DAY)),
        thermal=True,
    )
    energy = simulate(form(net), t_end=7 * DAY).energy
    assert energy.delivered == pytest.approx(5e4 * 7 * DAY, rel=1e-3)


def test_a_steady_state_accounts_for_a_tank_that_charges():
    net = ring(
        FlowSource("pump", q=1e-3),
        HeatSource("boiler", T_supply=80),
        StorageTank("tank", volume=100, T_cold=40),
        thermal=True,
    )
    with pytest.warns(ModelWarning, match="cannot come to rest"):
        energy = steady_state(net.assemble().reduce()).energy
    assert energy.stored == pytest.approx(FLUID.heat_density * 1e-3 * 40, rel=1e-6)


def test_a_town_of_thermostats_has_its_steady_state():
    """Each house returns its water at 45 degC, which fixes its flow."""
    random, houses = np.random.default_rng(1), range(1, 16)
    demands = random.uniform(5e3, 6e4, 16)
    parts = [
        (CentrifugalPump("pump", curve=[(0.015, 5e5)]), 0, "plant"),
        (HeatSource("boiler", T_supply=90), "plant", "s0"),
    ]
    for k in houses:
        size = {"length": random.uniform(30, 200), "diameter": 0.1, "heat_loss": 0.25, "cells": 2}
        parts += [
            (Pipe(f"supply{k}", **size), f"s{k // 2}", f"s{k}"),
            (Pipe(f"return{k}", **size), f"r{k}", f"r{k // 2}" if k > 1 else 0),
            (PressureRegulator(f"regulator{k}", kv=6, setpoint=5e4), f"s{k}", f"a{k}", f"r{k}"),
            (HeatSink(f"house{k}", demand=demands[k]), f"a{k}", f"b{k}"),
            (Valve(f"valve{k}", kv=2.5, lag=20), f"b{k}", f"r{k}"),
        ]
    net = wired(*parts, thermal=True)
    for k in houses:
        pi = net.add(PI(f"pi{k}", kp=0.01, ki=1e-4, setpoint=45, u_min=0, u_max=1))
        net.connect(net[f"house{k}"].T_b, pi.measured)
        net.connect(pi.u, net[f"valve{k}"].opening)
    state = steady_state(net.assemble().reduce())
    for k in houses:
        carried = FLUID.heat_density * state[f"house{k}.q"] * (state[f"house{k}.T_a"] - 45)
        assert carried == pytest.approx(demands[k], rel=1e-6)
