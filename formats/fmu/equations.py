"""A model as the CasADi functions that the C in `runtime/` calls, and their C code.

They come from the same system as a run of the reduced model: x' = f(x, z), 0 = g(x, z). They only
evaluate. Every iteration is in `runtime/`, where it can end early and say why it has failed.

The arguments are y, which stacks the scaled x and z, and `known`, which stacks u, du, p, t and the
impulses of `network/initialization/state_jump.py`.
"""

from __future__ import annotations

import re
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...components import ModelError
from ...components.support.messages import listing
from ...components.support.types import Array, Expr
from ...network.formulation import Formulation
from ...network.initialization.least_change import (
    EQUATION_VARIANCE,
    REGULARISATION,
    STATE_VARIANCE,
    TARGET_VARIANCE,
)
from ...network.initialization.limits import LIMIT_ALLOWANCE
from ...network.numerics.lu import row_norms
from ...network.symbolic.arrays import NO_INDICES, Ints, Mask, pick
from ...network.symbolic.newton import row_weights
from .start import Start


class Functions(NamedTuple):
    """In the order of `FunctionName` in `runtime/model.h`."""

    dynamics: ca.Function
    """f, scaled, and g. Residual k of g is one that determines unknown k of z."""
    jacobian: ca.Function
    """The entries of their derivative by y, with the whole diagonal."""
    tangent: ca.Function
    """Along a change of y and of `known`: that of f, g, the tied states' rates and the outputs."""
    outputs: ca.Function
    conditions: ca.Function
    """Whether each switch's condition holds and each limit is passed, and then their margins."""
    new_values: ca.Function
    """Those of the `assignments`."""
    tied_states: ca.Function
    violation: ca.Function
    """The residuals of the constraints, with the third argument as the tied states."""
    declared_starts: ca.Function
    """Of the scaled x, and of the tied states."""
    targets: ca.Function
    """The quantities that have a `Target` at the start."""
    least_change: ca.Function
    """The entries of the augmented matrix of `network/initialization/least_change.py`. The third
    argument has a 1 for each of x that may move, and a weight for each store and each target."""


class Equations:
    """The `functions` of a reduced formulation, and what their structure tells."""

    def __init__(self, formulation: Formulation, outputs: Ints, start: Start) -> None:
        self.formulation, self._start = formulation, start
        self.flat, self.system = flat, system = formulation.flat_dae, formulation.index1_system
        self.nominal = flat.nominal_of(np.r_[system.x, system.z])
        """Of y."""
        self.assignments = [
            *((k, pair) for k, switch in enumerate(flat.switches) for pair in switch.assignments),
            *((-1, pair) for pair in start.initial_equations.assignments),
        ]
        """Each with the number of its switch, or -1 for an initial equation."""
        self.stores = NO_INDICES if start.is_fixed else formulation.state_slots
        """The differentiated variables that may move at the start."""
        self._express(outputs)
        self.functions = self._functions()
        self.operation_count = sum(f.n_instructions() for f in self.functions)

    def _express(self, outputs: Ints) -> None:
        """Write out all that the functions read, at once, in terms of y and `known`."""
        flat, system, tied = self.flat, self.system, self._start.initializer.tied_states
        wanted: dict[str, Ints | list[int]] = {
            "rates": flat.rate_of(system.x),
            "tied": tied,
            "tied_rates": flat.rate_of(tied),
            "constrained": self.formulation.constraints.x,
            "outputs": outputs,
            "holds": [switch.holds for switch in flat.switches],
            "margins": [switch.margin for switch in flat.switches],
            "limits": flat.limit_slots,
            "new_values": [pair.value for _, pair in self.assignments],
            "targets": [target.number for target in self._start.targets],
            "stores": self.stores,
        }
        numbers = np.concatenate([np.array(part, np.int64) for part in wanted.values()])
        values, g, (x, z, *known) = system.express(numbers, system.plan.residuals, True)
        self._y, self._known = ca.SX.sym("y", len(self.nominal)), ca.vertcat(*known)
        self._u, self._du, self._p, self._t, _ = known

        in_si = ca.Function("in_si", [ca.vertcat(x, z), self._known], [ca.vertcat(values, g)])
        results = ca.cse(ca.densify(in_si(self._y * ca.DM(self.nominal), self._known)))
        ends = np.cumsum([len(part) for part in wanted.values()])
        *parts, g = (pick(results, rows) for rows in np.split(np.arange(results.numel()), ends))
        self._of = dict(zip(wanted, parts, strict=True))
        """The expressions for each group that is `wanted`."""
        self._f = self._of["rates"] / ca.DM(self.nominal[: len(system.x)])
        self._g = self._in_order_of_z(g)

    def _in_order_of_z(self, g: Expr) -> Expr:
        """The residuals, sorted so that residual k contains unknown k."""
        z = pick(self._y, np.arange(len(self.system.x), len(self.nominal)))
        row_of_column = csgraph.maximum_bipartite_matching(_pattern(g, z))
        is_unmatched = row_of_column < 0  # an unknown has cancelled, which a run will report
        row_of_column[is_unmatched] = np.setdiff1d(np.arange(g.numel()), row_of_column)
        return pick(g, row_of_column)

    def _functions(self) -> Functions:
        y, known, of = self._y, self._known, self._of
        dynamics = ca.vertcat(self._f, self._g)
        jacobian = _with_diagonal(ca.jacobian(dynamics, y))
        direction = ca.SX.sym("dy", y.numel()), ca.SX.sym("dknown", known.numel())
        differentiated = ca.vertcat(dynamics, of["tied_rates"], of["outputs"])
        tangent = ca.jtimes(differentiated, ca.vertcat(y, known), ca.vertcat(*direction))
        beyond_limits = -LIMIT_ALLOWANCE - of["limits"]
        conditions = ca.vertcat(of["holds"], beyond_limits > 0, of["margins"], beyond_limits)

        x, tied = self.system.x, self._start.initializer.tied_states
        scale = np.r_[self.nominal[: len(x)], np.ones(len(tied))]
        declared = self._start.declared_values(np.r_[x, tied], self._p) / ca.DM(scale)

        def function(name: str, result: Expr, *more: Expr) -> ca.Function:
            return ca.Function(f"model_{name}", [y, known, *more], [ca.cse(result)])

        return Functions(
            function("dynamics", ca.densify(dynamics)),
            function("jacobian", jacobian),
            function("tangent", ca.densify(tangent), *direction),
            function("outputs", of["outputs"]),
            function("conditions", ca.densify(conditions)),
            function("new_values", of["new_values"]),
            function("tied_states", of["tied"]),
            function("violation", *self._violation()),
            function("declared_starts", ca.densify(declared)),
            function("targets", of["targets"]),
            function("least_change", *self._least_change()),
        )

    def _violation(self) -> tuple[Expr, Expr]:
        """The result of `Functions.violation`, and its third argument."""
        constraints, tied = self.formulation.constraints, self._start.initializer.tied_states
        symbols = ca.SX.sym("tied", len(tied))
        # Each constrained variable comes from y, unless it is tied. Then it comes from `symbols`.
        source = np.arange(len(constraints.x))
        source[np.searchsorted(constraints.x, tied)] = len(source) + np.arange(len(tied))
        values = pick(ca.vertcat(self._of["constrained"], symbols), source)
        residuals = constraints.dynamics(values, [], self._u, self._du, self._p, self._t)[1]
        return ca.densify(residuals), symbols

    def _least_change(self) -> tuple[Expr, Expr]:
        """The result of `Functions.least_change`, and its third argument."""
        y, of = self._y, self._of
        counts = [len(self.system.x), len(self.stores), len(self._start.targets)]
        weights = ca.SX.sym("weights", sum(counts))
        variances = np.repeat(
            [STATE_VARIANCE, TARGET_VARIANCE, EQUATION_VARIANCE], [*counts[1:], self._g.numel()]
        )
        if not self._start.targets:  # it is never used, so spare the compiler its code
            return ca.SX.eye(y.numel() + len(variances)), weights
        can_move, of_stores, of_targets = ca.vertsplit(weights, np.cumsum([0, *counts]).tolist())
        equations = ca.jacobian(self._g, y)
        rows = ca.vertcat(
            ca.diag(of_stores / ca.DM(self.flat.nominal[self.stores]))
            @ ca.jacobian(of["stores"], y),
            ca.diag(of_targets) @ ca.jacobian(of["targets"], y),
            ca.diag(row_weights(equations)) @ equations,
        )
        rows = rows @ ca.diag(ca.vertcat(can_move, ca.SX.ones(self._g.numel())))
        top = ca.horzcat(REGULARISATION * ca.SX.eye(y.numel()), rows.T)
        return ca.vertcat(top, ca.horzcat(rows, -ca.diag(ca.DM(variances)))), weights

    def c_code(self) -> str:
        """The functions as C. Raises `ModelError` if a component calls one that has no C code."""
        generator = ca.CodeGenerator("equations")
        try:
            for function in self.functions:
                generator.add(function)
            code: str = generator.dump()
        except RuntimeError:
            code = "#error"  # as CasADi itself writes for some of these functions
        if re.search("^ *#error", code, re.MULTILINE):
            variables = self.flat.variables
            parts = zip(variables.components, variables.templates, strict=True)
            callers = [part.name for part, template in parts if np.any(template.has_call)]
            raise ModelError(
                f"The equations of {listing(callers)} call a function that CasADi cannot write as "
                "C, such as a Python callback. An FMU needs them as CasADi expressions."
            )
        return code

    def scaled_start(self) -> tuple[Array, Array]:
        """y and `known` at the start."""
        point, impulses = self._start.point, np.zeros(len(self.system.constraints))
        return np.r_[point.x, point.z] / self.nominal, np.r_[point.forcing.known(), impulses]

    def target_nominals(self) -> Array:
        """One for each target. That of an initial equation is its change if y changes by one."""
        targets = self._start.targets
        nominal = self.flat.nominal_of(np.array([target.number for target in targets], np.int64))
        if rows := [k for k, target in enumerate(targets) if target.reason == "INITIAL_EQUATION"]:
            slopes = ca.jacobian(self._of["targets"][rows], self._y)
            at_start = ca.Function("slopes", [self._y, self._known], [slopes])(*self.scaled_start())
            nominal[rows] = row_norms(at_start.sparse())
        return nominal

    def constraint_norms(self) -> Array:
        """How much each constraint's residual changes with the nominal value of a variable."""
        constraints, point = self.formulation.constraints, self._start.point
        if not len(self.system.constraints):
            return np.empty(0)
        symbols = constraints.dynamics.sx_in()
        slopes = ca.jacobian(constraints.dynamics(*symbols)[1], symbols[0])
        slopes = slopes @ ca.diag(ca.DM(self.flat.nominal_of(constraints.x)))
        values = self._start.initializer.values(point, constraints.x)
        at_start = ca.Function("slopes", symbols, [slopes])(values, [], *point.arguments()[2:])
        return row_norms(at_start.sparse())

    @cached_property
    def rate_matters(self) -> Mask:
        """For each of u, whether its rate is in the equations, as for a prescribed flow."""
        of = self._of
        results = self._f, self._g, of["tied_rates"], of["outputs"], of["margins"], of["new_values"]
        return np.asarray(_pattern(ca.vertcat(*results), self._du).getnnz(axis=0) > 0)

    @property
    def reads_time(self) -> bool:
        """Whether an equation or a condition has the time in it, apart from the signals."""
        results = self._f, self._g, self._of["margins"], self._of["limits"]
        return bool(_pattern(ca.vertcat(*results), self._t).nnz)

    def unknowns_without_rates(self) -> Mask:
        """Which of y are in a block of the algebraic equations that has no rate as an unknown."""
        states = len(self.system.x)
        g_z = _pattern(self._g, self._y)[:, states:]
        block = csgraph.connected_components(g_z, connection="strong")[1]
        has_rate = np.isin(block, block[self.flat.is_rate(self.system.z)])
        return np.concatenate([np.zeros(states, bool), ~has_rate])

    def output_dependencies(self) -> list[Ints]:
        """For each output, the positions in (x, u) of what it is computed from, also through z."""
        states, unknowns = len(self.system.x), len(self.system.z)
        x, z = ca.vertsplit(self._y, [0, states, states + unknowns])
        arguments = ca.vertcat(z, x, self._u)
        of_outputs, of_z = (_pattern(rows, arguments) for rows in (self._of["outputs"], self._g))

        # A graph in which each output and each unknown points to what its equation reads.
        outputs, given = of_outputs.shape[0], arguments.numel() - unknowns
        edges = sparse.vstack([of_outputs, of_z, sparse.csr_matrix((given, arguments.numel()))])
        graph = sparse.hstack([sparse.csr_matrix((edges.shape[0], outputs)), edges], "csr")
        reached = (csgraph.breadth_first_order(graph, k, True, False) for k in range(outputs))
        first = outputs + unknowns
        return [np.sort(nodes[nodes >= first]) - first for nodes in reached]


def _pattern(results: Expr, symbols: Expr) -> sparse.csr_matrix:
    """A 1 where a result contains a symbol, even if only in a comparison."""
    shape = results.numel(), symbols.numel()
    if not all(shape):
        return sparse.csr_matrix(shape)
    rows, columns = ca.jacobian_sparsity(results, symbols).get_triplet()
    return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape)


def _with_diagonal(matrix: Expr) -> Expr:
    return ca.project(matrix, matrix.sparsity() + ca.Sparsity.diag(matrix.size1()))
