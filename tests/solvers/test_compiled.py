"""Machine code gives what CasADi's interpreter gives, and KLU what dense algebra gives."""

import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import heated_towns
import numpy as np
import pytest
from circuits import ring
from scipy import sparse
from towns import generated

from heatloop.components import (
    HeatSource,
    LumpedPipe,
    ModelWarning,
    Parameter,
    Pipe,
    Pump,
    TwoPort,
    Variable,
    der,
)
from heatloop.controllers import Sine
from heatloop.network.initialization.inputs import InputSchedule
from heatloop.network.machine_code import jit, program
from heatloop.network.machine_code.operation_graph import OperationGraph
from heatloop.network.numerics import klu, lu, numeric_system
from heatloop.network.numerics.numeric_function import Pattern, Readout
from heatloop.network.numerics.numeric_system import NumericSystem
from heatloop.network.overrides import Scenario
from heatloop.solvers import simulate, steady_state


def both_evaluators(system):
    return [NumericSystem(system, True, machine) for machine in (jit.runtime(), None)]


@pytest.mark.filterwarnings("ignore:A closed circuit")
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.exhaustive) for k in range(1, 8))]
)
def test_every_variable_and_derivative_of_a_town_is_the_interpreters(form, seed):
    formulation = form(heated_towns.Town(random.Random(seed)).net).formulation
    system, scenario = formulation.index1_system, Scenario.default(formulation)
    compiled, interpreted = both_evaluators(system)
    generator = np.random.default_rng(seed)
    known = InputSchedule.of(scenario).forcing_at(4000.0, scenario.parameters).known()
    x, z = (generator.uniform(-0.3, 0.9, n) for n in (compiled.nx, compiled.nz))
    impulses = generator.normal(size=len(system.constraints))
    by = np.arange(len(x) + len(z) + len(known) + len(impulses))
    direction = generator.normal(size=len(by))

    everything = Readout(np.arange(system.flat.slot_count), system.plan.residuals, None, True)
    point, evaluators = (x, z, known, impulses), (compiled.evaluator, interpreted.evaluator)
    nominal = np.r_[system.flat.nominal, np.ones(compiled.nz)][:, None]
    for results in (
        [e.values(everything)(*point)[:, None] for e in evaluators],
        [e.tangent(everything, by)(*point, direction)[:, None] for e in evaluators],
        [e.jacobian(everything, by).matrix(*point).toarray() for e in evaluators],
    ):
        ours, expected = results
        scale = nominal + np.abs(expected).max(axis=1, keepdims=True)
        assert (np.abs(ours - expected) < 1e-9 * scale).all()


UNARY = (
    "exp expm1 log log1p sqrt fabs sign floor ceil sin cos tan asin acos atan sinh cosh tanh asinh "
    "acosh atanh erf erfinv logic_not"
)
BINARY = "power atan2 fmod remainder hypot copysign fmin fmax lt le eq ne logic_and logic_or"
OPERATIONS = [
    *(lambda a, b, name=name: getattr(ca, name)(a) for name in UNARY.split()),
    *(getattr(ca, name) for name in BINARY.split()),
    lambda a, b: ca.if_else(a > 0, ca.sqrt(a), 1 / b),
    lambda a, b: a**0.8 - 2 * a * a / b,
]


class Calculator(TwoPort):
    a_and_b = Variable(size=2)
    y = Variable(size=len(OPERATIONS))

    def equations(self):
        results = ca.vertcat(*(f(*ca.vertsplit(self.a_and_b)) for f in OPERATIONS))
        return [self.dp == 1e6 * self.q, der(self.a_and_b) == -self.a_and_b, self.y == results]


def test_every_operation_is_casadis_also_at_zero_infinity_and_nan():
    formulation = ring(Pump("pump", lift=1e5), Calculator("c")).assemble().reduce().formulation
    slots = np.array(formulation.variables.find("c.y"))
    compiled, interpreted = both_evaluators(formulation.index1_system)
    special = [0.0, 1.0, -1.0, 0.3, -2.5, 1 - 1e-12, 5e-324, 1e-310, 1e300, np.inf, -np.inf, np.nan]
    numbers = [*special, *10 ** np.random.default_rng(0).uniform(-30, 30, 200)]
    x = np.array([(a, b) for a in numbers for b in special])
    rest = np.zeros((len(x), compiled.nz)), np.zeros((len(x), 1))
    ours, expected = (n.outputs(slots).for_rows(x, *rest) for n in (compiled, interpreted))
    np.testing.assert_allclose(ours, expected, rtol=1e-15)


def test_the_kernels_do_not_multiply_with_the_pipes_or_their_cells():
    def kernels(cells):
        pipes = [Pipe(f"p{n}", length=n, diameter=0.1, heat_loss=0.2, cells=n) for n in cells]
        net = ring(Pump("pump", lift=1e5), HeatSource("boiler", T_supply=80), *pipes, thermal=True)
        graph = OperationGraph(net.assemble().reduce().formulation.integrated_system)
        return {batch.kernel for batch in graph.batches(np.ones(graph.node_count, bool))}

    assert len(kernels(range(8, 24))) == len(kernels(range(8, 11)))


def pressures(model, **options):
    return simulate(model, t_end=600, **options)["house3.a.p"]


def test_a_compiled_model_gives_the_same_run_also_after_pickling_and_in_threads(form):
    net = generated(4, controlled=True)
    expected, model = pressures(form(net)), form(net).compile()
    with ThreadPoolExecutor(3) as pool:
        runs = list(pool.map(pressures, [model, model, pickle.loads(pickle.dumps(model))]))
    np.testing.assert_allclose(runs, [expected] * 3, rtol=1e-5)


def test_another_network_does_not_get_this_ones_constants():
    for seed in 0, 1:
        net = generated(4, controlled=True, seed=seed)
        compiled = pressures(net.assemble().reduce().compile(), inputs={"plant.lift": 2e5})
        plain = pressures(net.assemble().reduce(), inputs={"plant.lift": 2e5})
        np.testing.assert_allclose(compiled, plain, rtol=1e-5)


def test_a_large_model_is_compiled_by_itself_without_a_compiler_or_a_file(monkeypatch, tmp_path):
    for name in "PATH", "HOME", "XDG_CACHE_HOME":
        monkeypatch.setenv(name, str(tmp_path))
    ode = generated(150, controlled=False).assemble().reduce()
    state, formulation = steady_state(ode), ode.formulation
    assert numeric_system.numeric_system(formulation, formulation.integrated_system).is_compiled
    assert state["plant.q"] == pytest.approx(sum(state[f"house{k}.q"] for k in range(150)))
    assert not list(tmp_path.iterdir())


class Tabulated(TwoPort):
    """Its loss is 1e7 q, from a table that only CasADi can evaluate."""

    factor = Parameter(default=1.0)

    def equations(self):
        table = ca.interpolant("loss", "linear", [[-1.0, 0.0, 1.0]], [-1e7, 0.0, 1e7])
        return [self.dp == self.factor * table(self.q)]


def test_what_cannot_be_compiled_is_interpreted_among_the_rest(form):
    parts = Tabulated("one"), Tabulated("three", factor=3), LumpedPipe("p", inertance=4e7, theta=0)
    run = simulate(form(ring(Pump("pump", lift=4e5), *parts)).compile(), t_end=5)
    np.testing.assert_allclose(run["p.q"], 0.01 * (1 - np.exp(-run.t)), atol=1e-7)


def test_without_llvm_it_warns_and_runs(monkeypatch):
    monkeypatch.setattr(numeric_system, "runtime", lambda: "ImportError: no llvmlite")
    net = generated(4, controlled=True)
    with pytest.warns(ModelWarning, match="runs uncompiled.*no llvmlite"):
        fallen_back = pressures(net.assemble().reduce().compile())
    np.testing.assert_allclose(fallen_back, pressures(net.assemble().reduce()), rtol=1e-5)


def test_ctrl_c_within_a_call_from_idas_keeps_the_run_so_far(monkeypatch):
    run_on_bytes, calls = program.Program.run_on_bytes, iter(range(10**9))

    def interrupted(*arguments):
        if next(calls) == 300:
            raise KeyboardInterrupt
        run_on_bytes(*arguments)

    monkeypatch.setattr(program.Program, "run_on_bytes", interrupted)
    net = ring(Pump("pump", lift=Sine(0, 1e5, 10)), LumpedPipe("p", inertance=1e7, theta=0))
    with pytest.raises(KeyboardInterrupt) as caught:
        simulate(net.assemble().reduce().compile(), t_end=100)
    run, omega = caught.value.result, 2 * np.pi / 10
    assert 0 < run.t[-1] < 100
    np.testing.assert_allclose(run["p.q"], 0.01 / omega * (1 - np.cos(omega * run.t)), atol=1e-5)


@pytest.fixture(params=["klu", "superlu"])
def sparse_solver(request, monkeypatch):
    if request.param == "superlu":
        monkeypatch.setattr(klu, "bindings", None)
    elif not klu.is_installed():
        pytest.skip("there is no KLU for this platform")


def test_sparse_factors_solve_and_know_their_determinants_sign(sparse_solver):
    generator = np.random.default_rng(0)
    for _ in range(20):
        matrix = generator.normal(size=(30, 30)) * (generator.random((30, 30)) < 0.08)
        matrix += np.diag(generator.normal(size=30))[generator.permutation(30)]
        factors, right = lu.factorise(sparse.csc_matrix(matrix)), generator.normal(size=30)
        np.testing.assert_allclose(matrix @ factors(right), right, atol=1e-7)
        assert factors.determinant_sign() == np.linalg.slogdet(matrix)[0]
    assert lu.factorise(sparse.csc_matrix(np.ones((3, 3)))) is None
    assert lu.factorise(sparse.csc_matrix(np.diag([1.0, 0.0, 1.0]))) is None


def test_old_pivots_are_given_up_when_they_have_become_small(sparse_solver):
    rows, starts = np.array([0, 1, 0, 1], np.int32), np.array([0, 2, 4], np.int32)
    repeated = lu.RepeatedLU(Pattern(rows, starts, (2, 2)))
    for corner in 4.0, 3.0, 1e-17, 4.0, 0.0:
        solution = repeated.factorise(np.array([corner, 1, 1, 1]))(np.array([corner + 2, 3]))
        np.testing.assert_allclose(solution, [1, 2])
    assert repeated.factorise(np.ones(4)) is None
    np.testing.assert_allclose(repeated.factorise(np.array([2.0, 1, 1, 1]))(np.ones(2)), [0, 1])
