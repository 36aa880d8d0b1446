"""Repeat the fragments of each template for all its instances: the operations of a whole system.

Each value is a *node*. The first nodes have the numbers of `codegen.Operands`: the slots, their
rates, the time and the impulses. A *reference* is 2 node, or 2 node + 1 for the node's negative.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...components.support.types import Array
from ..assembly.given_values import Status
from ..assembly.template import RESIDUAL, UNUSED
from ..reduction.codegen import Operands, System, column_operands, constant_values, operand_count
from ..symbolic.arrays import Ints, Mask, pick
from ..symbolic.evaluation import evaluate_rows
from ..symbolic.instructions import instructions
from .fragments import Shape, decomposed, is_linear
from .kernel import Kernel, kernel_for, kernel_of


class Operations(NamedTuple):
    """Operations of one kernel. Each array has a row for each."""

    results: Ints
    """Nodes."""
    operands: Ints
    constants: Array

    @staticmethod
    def joined(parts: list[Operations]) -> Operations:
        """All of `parts`, of which there must be one at least."""
        return Operations._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    def where(self, selection: Ints | Mask) -> Operations:
        """Some of the operations."""
        return Operations._make(array[selection] for array in self)


def references(nodes: Ints, sign: Ints | int = 1) -> Ints:
    """The references to nodes, or to their negatives."""
    return np.asarray(2 * nodes + (np.asarray(sign) < 0))


class SystemOperations:
    """All that a system's plan computes. Operands are references."""

    def __init__(self, system: System) -> None:
        self._flat = flat = system.flat
        self.node_count = operand_count(flat)
        self.one = int(self.new_nodes(1)[0])
        """The node whose value is 1."""
        self.row_reference = np.full(flat.row_count, -1)
        """The result of each row: its residual, or the value that it is solved for."""
        self.nonlinear: dict[Kernel, Operations] = {}
        self.linear: list[Operations] = []
        """Those of the `linear_kernel`."""
        self._by_shape: dict[Shape, list[Operations]] = defaultdict(list)

        # The arguments are the scaled x and z, the known values, and the impulses.
        numbers = np.concatenate([*system.argument_numbers(with_impulses=True).values()])
        unknowns = numbers[: len(system.x) + len(system.z)]
        scaled = self.new_nodes(len(unknowns))
        self.arguments: Ints = np.r_[scaled, numbers[len(unknowns) :]]
        """The node of each."""
        self.add_products(unknowns, references(scaled), flat.nominal_of(unknowns))

        steps, requests = system.plan.steps, np.full(flat.row_count, UNUSED)
        requests[np.r_[system.constraints, system.plan.residuals]] = RESIDUAL
        requests[steps.row] = steps.column
        for g in range(len(flat.groups)):
            self._add_group(g, requests[flat.rows_of(g)])
        # A step gives the alias that its equation was written with. The sign makes it the root.
        self.add_products(steps.unknown, self.row_reference[steps.row], flat.sign[steps.slot])
        for shape, parts in self._by_shape.items():
            self._add_shape(shape, Operations.joined(parts))
        self._by_shape.clear()

    def new_nodes(self, count: int) -> Ints:
        """Nodes that no operation gives yet."""
        self.node_count += count
        return np.arange(self.node_count - count, self.node_count)

    def add_products(self, results: Ints, operands: Ints, factors: Array | Ints) -> None:
        """Let some nodes be multiples of others."""
        pairs = np.column_stack([operands, np.full(len(results), 2 * self.one)])
        constants = np.column_stack([factors, np.zeros(len(results))])
        self.linear.append(Operations(results, pairs, constants.astype(float)))

    def value_of(self, nodes: Ints) -> Array:
        """The values of nodes that are neither arguments nor results."""
        values = constant_values(self._flat, Operands(nodes, np.ones_like(nodes)))
        return np.where(nodes == self.one, 1.0, values)

    def _add_group(self, g: int, requests: Ints) -> None:
        """Add the results that `requests` asks for, by instance and row of the template."""
        flat, template = self._flat, self._flat.groups[g].template
        rows = np.flatnonzero((requests != UNUSED).any(axis=0))
        pairs = [
            (row, request)
            for row in rows.tolist()
            for request in sorted(set(requests[:, row].tolist()) - {UNUSED})
        ]
        if not pairs:
            return
        operands = column_operands(flat, flat.groups[g].slots, flat.equations_of(g))
        flat_rows = flat.rows_of(g)

        # A row that calls another function stays whole. All others are cut up together, since they
        # share expressions. An instance also gets the results that only others need, at first.
        with_call = [pair for pair in pairs if template.has_call[pair[0] % template.count]]
        plain = [pair for pair in pairs if pair not in with_call]
        for part in filter(None, [plain, *([pair] for pair in with_call)]):
            function, columns = template.function_of_pairs(part)
            own = Operands(operands.number[:, columns], operands.sign[:, columns])
            add = self._add_fragments if part is plain else self._add_whole
            for (row, request), results in zip(part, add(function, own).T, strict=True):
                instances = requests[:, row] == request
                self.row_reference[flat_rows[instances, row]] = results[instances]

    def _add_fragments(self, function: ca.Function, operands: Operands) -> Ints:
        """Apply a function to each row of `operands`. Gives the references of its results."""
        flat, instances = self._flat, len(operands.number)
        is_of_slot = operands.number < flat.number_count  # a constant's rate is constant too
        is_constant = is_of_slot & (flat.status[flat.slot_of(operands.number)] == Status.CONSTANT)
        parts = decomposed(function, is_constant.all(axis=0).tolist())

        values = constant_values(flat, Operands(*(array.ravel() for array in operands)))
        constants = evaluate_rows(parts.constants, values.reshape(operands.number.shape))
        stored = self.new_nodes(instances * (parts.value_count - function.nnz_in(0)))
        reference = np.hstack([references(*operands), 2 * stored.reshape(instances, -1)])
        for shape, fragments in parts.by_shape.items():
            count = instances * len(fragments.results)
            operations = Operations(
                reference[:, fragments.results].ravel() // 2,
                reference[:, fragments.operands].reshape(count, -1),
                constants[:, fragments.constants].reshape(count, -1),
            )
            self._by_shape[shape].append(operations)
        return np.asarray(reference[:, parts.outputs])

    def _add_whole(self, function: ca.Function, operands: Operands) -> Ints:
        """As `_add_fragments`, for a function with one result that becomes a kernel of its own."""
        # The row's columns include the one that it is solved for, which is no operand.
        read = sorted({step.inputs[1] for step in instructions(function) if step.op == ca.OP_INPUT})
        symbols, results = function.sx_in(0), self.new_nodes(len(operands.number))
        kernel = Kernel(pick(symbols, np.array(read)), ca.SX(0, 1), function(symbols), lanes=1)
        no_constants = np.empty((len(results), 0))
        self.nonlinear[kernel] = Operations(results, references(*operands)[:, read], no_constants)
        return references(results)[:, None]

    def _add_shape(self, shape: Shape, operations: Operations) -> None:
        results, operands, constants = operations
        if not is_linear(shape):
            kernel, constants = kernel_for(shape, constants)
            self.nonlinear[kernel] = Operations(results, operands, constants)
            return
        # The coefficients are the derivatives. Where an operand is missing, its term is the value
        # at zero times the node 1. A sum of two operands has no such term.
        function = kernel_of(shape, (None,) * constants.shape[1]).with_partials
        at_zero, *slopes = evaluate_rows(function, np.zeros(operands.shape), constants).T
        coefficients = [*slopes, at_zero, np.zeros(len(results))][:2]
        ones = np.full((len(results), 2 - len(slopes)), 2 * self.one)
        operands = np.hstack([operands[:, : len(slopes)], ones])
        self.linear.append(Operations(results, operands, np.column_stack(coefficients)))
