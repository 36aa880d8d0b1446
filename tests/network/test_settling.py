"""States that are declared `settled` start at rest, or the run says that they do not."""

import random

import casadi as ca
import pytest
import water_parts

from heatloop.components import (
    Building,
    Component,
    HeatConsumer,
    HeatSource,
    ModelWarning,
    Pipe,
    PressureSource,
    Pump,
    Valve,
    Variable,
    der,
)
from heatloop.components.support.errors import redirected_warnings
from heatloop.controllers import Lag
from heatloop.network import Network
from heatloop.solvers import simulate


def first_values(model):
    """The start of a run. No warning may be about it, but a first instant can be implausible."""
    messages = []
    with redirected_warnings(messages.append):
        run = simulate(model, t_eval=[0, 1e-6])
    assert not [message for message in messages if "No start" in str(message)]
    return {name: run[name][0] for name in run}


def alone(part):
    net = Network()
    net.add(part)
    return net


def settling(rate):
    class Own(Component):
        x = Variable(start=0.0, nominal=1.0, settled=True)

        def equations(self):
            return [der(self.x) == rate(self.x)]

    return alone(Own("own"))


@pytest.mark.parametrize(
    ("rate", "root"),
    [
        pytest.param(lambda x: 1 + 3 * ca.fmin(ca.fabs(x), 2) - x, 7, id="grows at first"),
        pytest.param(lambda x: ca.fmin(5 - x, 0.1), 5, id="at a rate limit"),
        pytest.param(lambda x: ca.atan(30 - x), 30, id="nearly flat"),
        pytest.param(lambda x: (-3 - x) / 1e8, -3, id="slow"),
    ],
)
def test_a_state_settles_where_newtons_method_alone_fails(rate, root):
    assert first_values(settling(rate).assemble())["own.x"] == pytest.approx(root, rel=1e-5)


@pytest.mark.parametrize("rate", [lambda x: 1 + 0 * x, lambda x: 2 + ca.sin(x + 1)])
def test_a_state_that_cannot_rest_is_named_and_keeps_its_start(rate):
    with pytest.warns(ModelWarning, match="No start was found at which 'own.x' is at rest"):
        run = simulate(settling(rate).assemble(), t_eval=[0, 1])
    assert run["own.x"][0] == 0


def test_a_heavy_wall_starts_between_the_air_and_the_outdoors(form):
    house = Building("house", UA=20, C_air=1e6, C_envelope=1e9, inner_share=0.5, T_outdoor=-10)
    assert first_values(form(alone(house)))["house.T_envelope"] == pytest.approx(5, abs=1e-4)


def consumer_with_bypass(demand, T_start, pipe_flow):
    """At first the pipes' inertia holds their flow, so the bypass returns the rest to the inlet."""
    net = Network(thermal=True)
    pump, boiler = net.add(Pump("pump", lift=3e5)), net.add(HeatSource("boiler", T_supply=80))
    size = {"length": 100, "diameter": 0.05, "cells": 2, "T_start": T_start}
    supply, back = net.add(Pipe("supply", q=pipe_flow, **size)), net.add(Pipe("back", **size))
    house = net.add(HeatConsumer("house", demand=demand, T_return=45))
    bypass, sensor = net.add(Valve("bypass", kv=0.5)), net.add(Lag("sensor", time_constant=10))
    net.connect(net.add(PressureSource("vessel", p=3e5)).a, pump.a, back.b)
    net.connect(pump.b, boiler.a)
    net.connect(boiler.b, supply.a)
    net.connect(supply.b, house.a, bypass.a)
    net.connect(back.a, house.b, bypass.b)
    net.connect(house.dp, sensor.u)
    return net


@pytest.mark.parametrize(
    ("demand", "T_start", "pipe_flow"), [(2e4, 20, None), (1e4, 70, 1e-4), (9e4, 70, None)]
)
def test_a_consumer_that_draws_its_own_return_starts_alike_in_both_forms(
    demand, T_start, pipe_flow
):
    net = consumer_with_bypass(demand, T_start, pipe_flow)
    dae, ode = first_values(net.assemble()), first_values(net.assemble().reduce())
    assert ode["house.q"] == pytest.approx(dae["house.q"], rel=1e-4)
    for start in dae, ode:
        drop = max(start["house.T_a"] - 45, 5)
        usual_flow = demand / (net.fluid.heat_density * drop)
        assert start["house.q"] == pytest.approx(usual_flow, rel=0.02)
        assert start["sensor.y"] == pytest.approx(start["house.dp"], rel=1e-3)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::heatloop.components.ModelWarning")
def test_the_trials_of_a_search_leave_no_flow_behind_a_one_way_valve(form):
    net = water_parts.WaterTown(random.Random(2036)).net
    assert first_values(form(net))["uniz24_Pipe.q"] == pytest.approx(0, abs=1e-9)
