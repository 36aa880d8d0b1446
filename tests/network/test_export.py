import math
import shutil
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from circuits import ring, wired
from towns import generated

from heatloop.components import (
    CheckValve,
    Component,
    FlowSource,
    HeatConsumer,
    HeatSource,
    LumpedPipe,
    ModelError,
    ModelWarning,
    OpenTank,
    Parameter,
    Pipe,
    Port,
    Pump,
    StorageTank,
    TwoPort,
    Valve,
    Variable,
    der,
)
from heatloop.components.language.stream import inflow
from heatloop.controllers import PI, Sampled, Sine, Steps, Table
from heatloop.examples import paper, verbier
from heatloop.network.export.smooth_reversal import with_smooth_reversal
from heatloop.solvers import simulate, steady_state

J, THETA, LIFT = 2e8, 1e9, 1e5


class Bed(TwoPort):
    """Gravel, whose flow is given by its pressure drop."""

    conductance = Parameter(unit="m3/(Pa s)")

    def equations(self):
        return [self.q == self.conductance * self.dp / (1 + (self.dp / 1e5) ** 2) ** 0.25]


class Bladder(Component):
    """A store that stiffens as it fills."""

    a = Port()
    V = Variable(unit="m3", start=0.0)

    def equations(self):
        return [self.a.p == 1e5 * ca.sinh(10 * self.V), self.a.q == der(self.V)]


def loop(lift=LIFT):
    return ring(Pump("pump", lift=lift), LumpedPipe("pipe", inertance=J, theta=THETA))


def remainder():
    """Two valves in parallel leave a nonlinear equation beside the two states."""
    net = wired(
        (Pump("pump", lift=2e5), 0, 1),
        (Pipe("pipe", length=400, diameter=0.1), 1, 2),
        (Valve("left", kv=20, opening=0.7), 2, 3),
        (Valve("right", kv=35), 2, 3),
        (StorageTank("tank", volume=50), 3, 0),
    )
    return net.assemble(["pump.lift", "left.opening"], ["right.kv", "pipe.diameter"]).reduce()


def split(q):
    return wired(
        (FlowSource("source", q=q), 0, 1),
        (LumpedPipe("a", inertance=1e8, theta=1e8), 1, 0),
        (LumpedPipe("b", inertance=3e8, theta=4e8), 1, 0),
    )


town_is_not_served = pytest.mark.filterwarnings(
    "ignore:The supply's pressure", "ignore:The heat falls short"
)
"""The town in `heated` has no pump, and its runs end before the hot water arrives."""


def heated():
    """The tank fills and then empties, so its flow reverses."""
    return wired(
        (FlowSource("charge", q=Steps({0: 0.012, 1800: 0.004})), 0, 1),
        (HeatSource("boiler", T_supply=80), 1, 2),
        (StorageTank("tank", volume=60), 2, 0),
        (Pipe("main", length=300, diameter=0.1, heat_loss=0.4, wall_capacity=3e3, cells=6), 2, 3),
        (HeatConsumer("town", demand=Sine(8e5, 2e5, 3600), T_drop=25), 3, 0),
        thermal=True,
    )


def user_made():
    return wired(
        (Pump("pump", lift=Table([0, 50, 130], [0, 2e5, 5e4])), 0, 1),
        (CheckValve("check", kv=80), 1, 2),
        (Pipe("pipe", length=200, diameter=0.08), 2, 3),
        (Bladder("store"), 3),
        (Bed("bed", conductance=3e-8), 3, 0),
        p=0,
    )


def on_pressure():
    """A controller with feedthrough on a pressure."""
    net = ring(Pump("pump"), Valve("valve", kv=30), Pipe("pipe", length=300, diameter=0.1))
    pi = net.add(PI("pi", kp=0.5, ki=0.05, setpoint=Steps({0: 3.2e5, 90: 3.4e5}), u_max=4e5))
    net.connect(net["pipe"].a.p, pi.measured)
    net.connect(pi.u, net["pump"].lift)
    return net


def miss(model, dt, count, start=None, **options):
    """The worst difference between the discrete map and a run, as a share of each state's range."""
    times = dt * np.arange(count + 1)
    run = simulate(model, t_eval=times, start=start, rtol=1e-8)
    expected = np.array([run[name] for name in model.states])
    F = model.discretize(dt, **options).mapaccum(count)
    found = F(expected[:, 0], model.u.default, model.p.default, times[None, :-1]).full()
    return (np.abs(found - expected[:, 1:]).max(1) / np.abs(expected).max(1)).max()


def assert_derivatives(f, point, second=True, h=1e-3):
    """Central differences of fourth order, with the arguments and the result of order one."""
    v, at = ca.MX.sym("v", len(point)), np.ones(len(point))
    y = f(v * ca.DM(point))
    y /= np.abs(ca.Function("y", [v], [y])(at).full())
    slope = ca.gradient(ca.sum1(y), v)
    for value in [y, slope][: 1 + second]:
        plain, exact = (ca.Function("g", [v], [e]) for e in (value, ca.jacobian(value, v)))
        differences = [
            sum(w * plain(at + k * h * e) for k, w in {-2: 1, -1: -8, 1: 8, 2: -1}.items())
            for e in np.eye(len(at))
        ]
        expected, found = ca.horzcat(*differences).full() / (12 * h), exact(at).full()
        assert np.abs(expected).max() > 1e-3
        assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


def assert_all_derivatives(model, f, state):
    point = np.r_[model.x.pack(state), model.u.default, model.p.default]
    cuts = np.cumsum([0, len(model.x), len(model.u), len(model.p)]).tolist()
    assert_derivatives(lambda v: f(*ca.vertsplit(v, cuts), 0), point)


def test_function_is_the_loops_law(form):
    model = form(loop(), inputs=["pump.lift"], parameters=["pipe.theta"])
    f = model.function()
    assert (f.name_in(), f.name_out()) == (["x", "u", "p", "t"], ["xdot"])
    assert f.is_a("SXFunction")
    assert float(f(-0.02, 3e4, 5e8, 0)) == pytest.approx((3e4 + 5e8 * 0.02**2) / J, rel=1e-9)


def test_signals_are_built_in_and_setpoints_can_stay_symbolic():
    f = loop(Steps({0: 1e5, 10: 3e5})).assemble().reduce().function()
    assert [float(f(0, [], [], t)) for t in (9.9, 10)] == pytest.approx([1e5 / J, 3e5 / J])
    net = loop(None)
    pi = net.add(PI("pi", kp=1e7, ki=1e6, setpoint=0.01))
    net.connect(net["pipe"].q, pi.measured)
    net.connect(pi.u, net["pump"].lift)
    ode = net.assemble(["pi.setpoint"], ["pi.kp"]).reduce()
    rates = ode.x.unpack(ode.function()(ode.x.pack({"pi.x": 500}), 0.03, 2e7, 0))
    assert rates == pytest.approx({"pipe.q": (2e7 * 0.03 + 500) / J, "pi.x": 1e6 * 0.03})


def test_vectors_carry_names_units_bounds_and_defaults():
    ode = remainder()
    assert (ode.x.names, ode.x.units) == (["pipe.q", "tank.V_hot"], ["m3/s", "m3"])
    assert (ode.x.lower.tolist(), ode.x.upper.tolist()) == ([-np.inf, 0], [np.inf, 50])
    assert ode.x.nominal == pytest.approx([math.pi / 4 * 0.1**2, 50])
    assert ode.u.unpack(ode.u.default) == {"pump.lift": 2e5, "left.opening": 0.7}
    assert ode.p.pack({"pipe.diameter": 0.2}).tolist() == [35, 0.2]
    assert ode.x.unpack(ca.SX.sym("x", 2))["tank.V_hot"].name() == "x_1"
    assert ode.select(["*.V_cold", "left.dp"]).units == ["m3", "Pa"]
    with pytest.raises(ModelError, match="Did you mean 'tank.V_hot'"):
        ode.x.index("tank.V_hto")
    with pytest.raises(ModelError, match="2 states, but 3 rows"):
        ode.x.unpack([1, 2, 3])
    with pytest.raises(ModelError, match="Give a value for 'pump.lift'"):
        loop(None).assemble(["pump.lift"]).u.pack()


def test_default_states_honour_every_given_start(form):
    net = ring(
        Pump("pump", lift=1e5),
        Pipe("first", length=100, diameter=0.1),
        Valve("valve", kv=40, opening=0.3, lag=5),
        Pipe("second", length=300, diameter=0.1, q=0.004),
        StorageTank("tank", volume=50, V_cold=10),
    )
    model = form(net)
    y = model.output_function(["first.q", "second.q", "valve.position", "tank.V_hot"])
    assert y(model.x.default, [], [], 0).full().ravel() == pytest.approx([0.004, 0.004, 0.3, 40])


def test_outputs_through_a_remainder_split_the_flow_by_kv():
    ode = remainder()
    h = ode.output_function(["left.q", "right.q", "right.dp"])
    left, right, dp = h([0.01, 25], [2e5, 0.5], ode.p.default, 0).full().ravel()
    assert [left, right] == pytest.approx([0.01 * 10 / 45, 0.01 * 35 / 45], rel=1e-5)
    assert dp == pytest.approx(1e5 * (3600 * right / 35) ** 2)


@pytest.mark.parametrize("dt", [1, 900])
@pytest.mark.parametrize("method", ["radau", "idas", "rk4"])
def test_discrete_map_follows_the_closed_form(method, dt):
    F = loop().assemble(["pump.lift"]).reduce().discretize(dt, method)
    expected = math.sqrt(LIFT / THETA) * math.tanh(dt * math.sqrt(LIFT * THETA) / J)
    assert float(F(0, LIFT, [], 0)) == pytest.approx(expected, rel=1e-5)


def test_discrete_map_tracks_the_papers_day():
    ode = paper.build().assemble().reduce()
    start = paper.start(ode)
    assert miss(ode, 900, 96, start) < 1e-3
    assert miss(ode, 1, 60, start) < 1e-3


@pytest.mark.parametrize(
    ("net", "dt"),
    [
        (user_made, 20),
        (on_pressure, 20),
        (heated, 400),
        (lambda: split(Steps({0: 0.01, 30: 0.04, 40: -0.02})), 20),
        (lambda: split(Sine(0.02, 0.03, 70)), 20),
    ],
    ids=["user_made", "on_pressure", "heated", "stepping_flow", "waving_flow"],
)
@town_is_not_served
def test_discrete_map_tracks_a_run(form, net, dt):
    assert miss(form(net()), dt, 10) < 1e-4


@pytest.mark.parametrize("options", [{"method": "idas"}, {"method": "rk4"}, {"steps": 10}])
def test_other_methods_track_a_run_through_a_remainder(options):
    assert miss(remainder(), 5, 6, **options) < 1e-4


def test_derivatives_through_a_remainder_match_differences():
    ode, state = remainder(), {"pipe.q": 0.006}
    for f in ode.function(), ode.output_function(["left.q", "pipe.b.p"]), ode.discretize(10):
        assert_all_derivatives(ode, f, state)


@pytest.mark.parametrize("options", [{"method": "idas"}, {"method": "rk4"}, {"steps": 4}])
def test_derivatives_of_each_method_match_differences(options):
    ode = remainder()
    F = ode.discretize(3, **options)

    def moved(v):
        return F(ca.vertcat(v[0], 25), ca.vertcat(2e5, v[1]), ode.p.default, 0)

    assert_derivatives(moved, [0.006, 0.7], h=1e-2)  # shorter steps magnify IDAS's own error


@town_is_not_served
def test_derivatives_of_a_thermal_map_match_differences():
    ode = heated().assemble(["boiler.T_supply", "charge.q"], ["main.heat_loss"]).reduce()
    F, x = ode.discretize(300), ode.x.pack(simulate(ode, 200))
    point = np.r_[ode.u.default, ode.p.default]
    assert_derivatives(lambda v: F(x, v[:2], v[2], 200), point, second=False, h=1e-4)


def test_a_free_flows_rate_is_zero_unless_asked_for():
    ode = split(0.03).assemble(["source.q"]).reduce(["a"])
    x = [0.02]  # both pipes lose 40 kPa
    assert float(ode.function()(x, 0.03, [], 0)) == pytest.approx(0, abs=1e-12)
    assert float(ode.function(rates=True)(x, 0.03, [], 0, 0.004)) == pytest.approx(0.003)
    dp = ode.output_function("a.dp", rates=True)(x, 0.03, [], 0, 0.004)
    assert float(dp) == pytest.approx(4e4 + 1e8 * 0.003)
    assert float(ode.jump_function()(x, 0.03, 0.07, [], 0)) == pytest.approx(0.02 + 0.75 * 0.04)


def test_the_daes_map_follows_a_change_of_a_free_flow():
    dae = split(0.03).assemble(["source.q"])
    assert dae.x.default.sum() == pytest.approx(0.03)
    after = dae.x.unpack(dae.discretize(900)([0.02, 0.01], 0.06, [], 0))
    assert after == pytest.approx({"a.q": 0.04, "b.q": 0.02})


def test_a_network_without_states_exports(form):
    model = form(ring(Pump("pump", lift=1e5), Valve("valve", theta=1e9)), inputs=["pump.lift"])
    assert model.function()([], 1e5, [], 0).numel() == 0
    assert model.discretize(10)([], 1e5, [], 0).numel() == 0
    assert float(model.output_function("valve.q")([], 4e5, [], 0)) == pytest.approx(0.02)


@pytest.mark.parametrize("sparse", [True, False])
def test_casadi_integrates_the_dae_dictionary(sparse):
    ode = remainder()
    implicit, given = ode.implicit(sparse=sparse), {"u": ode.u.default, "p": ode.p.default}
    x = ode.x.pack({"pipe.q": 0.002})
    z = implicit.solver()(x=x, t=0, **given)["z"]
    options = {"reltol": 1e-9, "abstol": 1e-11}
    end = ca.integrator("run", "idas", implicit.dae(), 0, 20, options)(x0=x, z0=z, **given)
    run = simulate(ode, 20, start={"pipe.q": 0.002}, rtol=1e-9)
    assert end["xf"].full().ravel() == pytest.approx(ode.x.pack(run), rel=1e-6)
    y = implicit.output_function("left.q")(end["xf"], end["zf"], *given.values(), 20)
    assert float(y) == pytest.approx(run["left.q"][-1], rel=1e-6)


def test_saved_functions_load_with_casadi_alone(tmp_path):
    ode = remainder()
    functions = ode.function(), ode.discretize(10), ode.discretize(10, "idas")
    arguments = [[0.006, 25], ode.u.default.tolist(), ode.p.default.tolist(), 0]
    for k, f in enumerate(functions):
        f.save(str(tmp_path / f"{k}.casadi"))
    script = (
        "import sys; sys.modules['heatloop'] = None; import casadi\n"
        f"for k in range(3): print(*casadi.Function.load(f'{{k}}.casadi')(*{arguments}).elements())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    expected = [value for f in functions for value in f(*arguments).elements()]
    assert list(map(float, printed.split())) == pytest.approx(expected, rel=1e-12)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
@pytest.mark.parametrize("model", [remainder, lambda: heated().assemble().reduce()])
@town_is_not_served
def test_generated_c_gives_the_same_numbers(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ode = model()
    f, arguments = ode.function(), (ode.x.pack(simulate(ode, 3)), ode.u.default, ode.p.default, 3)
    subprocess.run(["cc", "-shared", "-fPIC", f.generate("f.c"), "-o", "f.so", "-lm"], check=True)
    compiled = ca.external("f", str(tmp_path / "f.so"))
    assert compiled(*arguments).full() == pytest.approx(f(*arguments).full(), rel=1e-10)


def test_a_large_town_is_refused_densely_and_served_sparsely():
    dae = generated(470, controlled=True).assemble()
    ode = dae.reduce()
    for request in ode.function, lambda: ode.discretize(60, "idas"):
        with pytest.raises(ModelError, match=r"too large.*model\.implicit\(\)"):
            request()
    with pytest.raises(ModelError, match=r"dae\.reduce\(\)"):
        dae.function()
    implicit, run = ode.implicit(), simulate(ode, t_eval=[1])
    f, x = implicit.function(), ode.x.pack(run)
    coupling = ca.horzcat(f.jac_sparsity(1, 0), f.jac_sparsity(1, 1))
    assert coupling.nnz() < 20 * len(implicit.z)
    found = ode.output_function("house7.a.p")(x, [], [], 1)
    assert float(found) == pytest.approx(run["house7.a.p"][0], rel=1e-8)


def test_too_many_cells_are_refused_before_anything_is_built():
    pipes = (Pipe(f"pipe{k}", length=500, diameter=0.1, cells=200) for k in range(101))
    ode = ring(Pump("pump", lift=1e5), *pipes, thermal=True).assemble().reduce()
    with pytest.raises(ModelError, match=r"20,20. states.*implicit\(\)\.dae\(\).*`cells`"):
        ode.discretize(60)


def test_verbier_exports(reference):
    ode = verbier.build(verbier.read(reference("verbier"))).assemble().reduce()
    assert miss(ode, 900, 2, "steady") < 1e-4


def test_an_open_tanks_map_conserves_water():
    net = wired(
        (OpenTank("high", area=2, level=3), 1),
        (Pipe("pipe", length=50, diameter=0.1), 1, 2),
        (OpenTank("low", area=6, level=1), 2),
        p=None,
    )
    ode = net.assemble().reduce()
    end = ode.x.unpack(ode.discretize(120)(ode.x.default, [], [], 0))
    assert 2 * end["high.level"] + 6 * end["low.level"] == pytest.approx(12, rel=1e-12)
    assert end["high.level"] < 2.5


def test_the_papers_steady_state_is_a_root_of_the_function():
    ode = paper.build().assemble().reduce()
    rates = ode.function()(ode.x.pack(steady_state(ode)), [], [], 0).full().ravel()
    assert np.abs(rates / ode.x.nominal).max() < 1e-7


def test_rounding_widens_each_flows_corner():
    q = ca.SX.sym("q", 2)
    f = ca.Function("f", [q], [ca.vertcat(inflow(q[0]), 3 * inflow(-q[0] - q[1]), q[1] ** 2)])
    smooth = with_smooth_reversal(
        f, lambda flows: ca.fabs(ca.jacobian(flows, q)) @ ca.DM([0.1, 0.4])
    )
    expected = [(0.2 + math.hypot(0.2, 0.1)) / 2, 3 * (-0.5 + math.hypot(0.5, 0.5)) / 2, 0.09]
    assert smooth([0.2, 0.3]).full().ravel() == pytest.approx(expected)


def test_a_sampled_block_is_not_exported_in_silence():
    net = loop(None)
    net.connect(net.add(Sampled("block", lambda t: t, 1, inputs=())).y, net["pump"].lift)
    with pytest.warns(ModelWarning, match="'block.y' keeps its start value"):
        net.assemble().function()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dt": 0}, "dt"),
        ({"dt": math.nan}, "dt"),
        ({"dt": 1, "method": "euler"}, "radau"),
        ({"dt": 1, "steps": 0}, "steps"),
        ({"dt": 1, "method": "idas", "steps": 3}, "chooses its own steps"),
        ({"dt": 1, "steps": 3, "rtol": 1e-3}, "no effect"),
        ({"dt": 1e8, "method": "rk4"}, "RK4 would need"),
    ],
)
def test_bad_discretizations_are_refused(arguments, message):
    with pytest.raises(ModelError, match=message):
        loop().assemble().reduce().discretize(**arguments)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda ode: ode.function(rates="no"), "True or False"),
        (lambda ode: ode.implicit(sparse="no"), "True or False"),
        (lambda ode: ode.output_function(3), "Expected a name"),
        (lambda ode: ode.equations(["pipe"]), "name of a part"),
        (lambda ode: ode.x.pack({"pipe.q": ca.SX.sym("q")}), "'pipe.q' must be a number"),
        (lambda ode: ode.x.pack({"pipe.q": [[1], [1, 2]]}), "not 3"),
        (lambda ode: ode.x.unpack({"pipe.q": 1}), "column or a matrix"),
        (lambda ode: ode.x.unpack(None), "column or a matrix"),
    ],
)
def test_mistaken_arguments_are_refused(mistake, message):
    with pytest.raises(ModelError, match=message):
        mistake(loop().assemble().reduce())


def test_packing_warns_of_an_input_outside_its_bounds():
    u = remainder().u
    assert u.pack({"left.opening": ca.DM(1 + 1e-9)})[1] == 1 + 1e-9  # as an optimiser returns it
    with pytest.warns(ModelWarning, match="'left.opening' is 70, but .* from 0 to 1"):
        u.pack({"left.opening": 70})
