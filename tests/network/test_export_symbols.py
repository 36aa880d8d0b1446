"""An exported function has the same derivatives on SX symbols, on MX symbols and when expanded."""

import casadi as ca
import numpy as np
import pytest
from algebraic_networks import (
    HEATED,
    HYDRAULIC,
    bridge,
    consumers,
    network,
    parallel_valves,
    series,
    three_way,
)
from circuits import wired

from heatloop.components import Junction, Pipe, Pump, TwoPort
from heatloop.solvers import linearize, simulate, steady_state

STEP = 1e-5
"""Of a central difference, relative to each argument."""

MOSTLY_EXHAUSTIVE = [
    pytest.param(load, marks=[] if load in (bridge, three_way) else pytest.mark.exhaustive)
    for load in HYDRAULIC + HEATED
]


def model_of(load, junctions=1):
    inputs = ["pump.lift", "valve.opening", *(["leak.q"] if load is consumers else [])]
    return network(load, junctions).assemble(inputs, ["main.diameter"])


def derivatives(f, point, scale, route, second=True):
    """v -> f(point + scale v), its Jacobian, and the gradient and the Hessian of a weighted sum.

    The Jacobian is taken in forward mode, and the gradient in reverse mode.
    """
    cuts = np.cumsum([0, *(f.numel_in(k) for k in range(f.n_in()))]).tolist()
    v = (ca.SX if route == "SX" else ca.MX).sym("v", len(point))
    y = ca.vertcat(*f.call(ca.vertsplit(ca.DM(point) + ca.DM(scale) * v, cuts)))
    g = ca.Function("g", [v], [y])
    if route == "expanded":
        v = ca.SX.sym("v", len(point))
        y = g.expand()(v)
    y = y / ca.fmax(ca.fabs(g(0)), 1e-6)
    jacobian = ca.jacobian(y, v, {"allow_reverse": False})
    gradient = ca.gradient(ca.sum1(y), v)
    results = [y, jacobian, gradient, *([ca.jacobian(gradient, v)] if second else [])]
    functions = [ca.Function("result", [v], [result]) for result in results]
    return lambda at: [function(at).full() for function in functions]


def assert_close(found, expected, tolerance):
    assert np.abs(found - expected).max() <= tolerance * np.abs(expected).max()


def assert_same_on_every_route(f, point, scale, second=True):
    on_mx, *others = (derivatives(f, point, scale, r, second) for r in ("MX", "SX", "expanded"))
    expected = on_mx(0)
    for other in others:
        for found, value in zip(other(0), expected, strict=True):
            assert_close(found, value, 1e-7)


def assert_derivatives_on_sx_match_differences(f, point):
    on_sx = derivatives(f, point, point, "SX")
    direction = np.random.default_rng(0).normal(size=(len(point), 1))
    _, jacobian, gradient, hessian = on_sx(0)
    ahead, behind = on_sx(STEP * direction), on_sx(-STEP * direction)
    assert_close(jacobian @ direction, (ahead[0] - behind[0]) / (2 * STEP), 1e-6)
    assert_close(gradient.ravel(), jacobian.sum(axis=0), 1e-7)
    assert_close(hessian @ direction, (ahead[2] - behind[2]) / (2 * STEP), 1e-5)


def in_operation(model):
    """(x, u, p, t), a little away from the steady state."""
    return np.r_[0.9 * model.x.pack(steady_state(model)), model.u.default, model.p.default, 0]


def check_functions(model):
    point = in_operation(model)
    at_rest = np.r_[model.x.default, point[len(model.x) :]]
    outputs = model.output_function(["valve.a.*", "pump.q"])
    for f in model.function(), outputs:
        assert_same_on_every_route(f, point, point)
        assert_same_on_every_route(f, at_rest, point)
        assert_derivatives_on_sx_match_differences(f, point)


@pytest.mark.parametrize("load", MOSTLY_EXHAUSTIVE)
def test_rates_and_outputs_have_right_derivatives_on_any_symbols(load):
    check_functions(model_of(load).reduce())


@pytest.mark.exhaustive
@pytest.mark.parametrize("load", HYDRAULIC + HEATED)
def test_those_of_the_dae_have_too(load):
    check_functions(model_of(load))


@pytest.mark.parametrize("load", MOSTLY_EXHAUSTIVE)
def test_the_jacobians_on_sx_are_those_of_linearize(load):
    ode = network(load, junctions=1).assemble(["pump.lift", "valve.opening"]).reduce()
    x, u = ca.SX.sym("x", len(ode.x)), ca.SX.sym("u", 2)
    both = ca.vertcat(ode.function()(x, u, [], 0), ode.output_function("valve.a.p")(x, u, [], 0))
    jacobian = ca.Function("jacobian", [x, u], [ca.jacobian(both, ca.vertcat(x, u))])
    found = jacobian(ode.x.pack(steady_state(ode)), ode.u.default).full()
    linear, nominal = linearize(ode, ["valve.a.p"]), np.r_[ode.x.nominal, ode.u.nominal]
    expected = np.block([[linear.A, linear.B], [linear.C, linear.D]])
    for row, expected_row in zip(found * nominal, expected * nominal, strict=True):
        assert_close(row, expected_row, 1e-6)


def check_steps(ode):
    point = in_operation(ode)
    for F in ode.discretize(5, steps=2), ode.discretize(0.02, "rk4", steps=2):
        assert_same_on_every_route(F, point, point)
        assert_derivatives_on_sx_match_differences(F, point)
    assert_same_on_every_route(ode.discretize(5), point, point, second=False)


def test_steps_in_time_have_right_derivatives_on_any_symbols():
    check_steps(model_of(parallel_valves).reduce())


@pytest.mark.exhaustive
@pytest.mark.parametrize("load", HYDRAULIC + HEATED)
def test_every_step_of_every_network_has_too(load, form):
    model = form(network(load, junctions=1), inputs=["pump.lift", "valve.opening"])
    check_steps(model)
    point = in_operation(model)
    assert_same_on_every_route(model.discretize(5, "idas"), point, point, second=False)


@pytest.mark.exhaustive
def test_a_jump_has_right_derivatives_on_any_symbols():
    ode = model_of(consumers).reduce()
    x, u = ode.x.pack(steady_state(ode)), ode.u.default
    point = np.r_[x, u, 1.1 * u, ode.p.default, 0]
    assert_same_on_every_route(ode.jump_function(), point, point)
    assert_derivatives_on_sx_match_differences(ode.jump_function(), point)


def test_an_expanded_step_follows_a_run():
    ode = model_of(parallel_valves).reduce()
    end = ode.discretize(2).expand()(ode.x.default, ode.u.default, ode.p.default, 0)
    assert end.full().ravel() == pytest.approx(ode.x.pack(simulate(ode, 2, rtol=1e-8)), rel=1e-5)


def test_an_explicit_step_expands_to_plain_operations():
    F = model_of(series).reduce().discretize(0.1, "rk4", steps=2)
    assert not F.expand().find_functions()


@pytest.mark.parametrize("load", [series, consumers, parallel_valves])
def test_junctions_change_neither_the_kind_of_function_nor_its_values(load, form):
    plain, named = (form(network(load, junctions)) for junctions in (0, 2))
    assert named.states == plain.states
    assert named.function().class_name() == plain.function().class_name()
    assert plain.function().is_a("SXFunction") == (load is series)
    for sparse in True, False:
        assert len(named.implicit(sparse=sparse).z) == len(plain.implicit(sparse=sparse).z)
    x = 0.9 * plain.x.pack(steady_state(plain))
    found, expected = (model.function()(x, [], [], 0).full() for model in (named, plain))
    assert found == pytest.approx(expected, rel=1e-9)


def test_a_junction_reads_the_mixed_water():
    steady = steady_state(network(consumers, junctions=1).assemble())
    flows = [steady[f"{part}.q"] for part in ("house", "valve", "other")]
    mixed = np.average(
        [steady[f"{part}.b.T_out"] for part in ("house", "valve", "other")], 0, flows
    )
    assert [steady["A0_2.a.T"], steady["A0_2.a.T_in"]] == pytest.approx([mixed, mixed])


class Gauge(TwoPort):
    """A user's part that measures a pressure difference, and takes no flow."""

    def equations(self):
        return [self.q == 0]


def test_any_port_without_flow_is_treated_like_a_junction():
    def sizes(*more):
        pipe = Pipe("pipe", length=100, diameter=0.1, cells=1)
        net = wired((Pump("pump", lift=1e5), 0, 1), (pipe, 1, 0), *more, thermal=True)
        return len(net.assemble().reduce().implicit().z)

    assert sizes((Gauge("gauge"), 1, 0), (Junction("node"), 1)) == sizes()
