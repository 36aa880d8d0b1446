"""The operations of a system, sorted into few and large batches.

The *level* of an operation is the length of the longest path that leads to it. A town has hundreds
of levels, because flows and pressures are summed along its streets. But those sums are linear, and
the linear kernel does its operations in order. So only the nonlinear operations on a path count for
the *stage*. A stage has one batch for each nonlinear kernel, and then one linear batch.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..reduction.codegen import System
from ..symbolic.arrays import NO_INDICES, Ints, Mask, ranges
from .kernel import Kernel, linear_kernel
from .operations import Operations, SystemOperations, references


class Batch(NamedTuple):
    """Operations that one call of a kernel does. Their operands are nodes."""

    kernel: Kernel
    operations: Operations


class OperationGraph:
    """Every value of a system, as a node that a batch computes from earlier nodes."""

    def __init__(self, system: System) -> None:
        self._flat, source = system.flat, SystemOperations(system)
        self.arguments, self.value_of = source.arguments, source.value_of
        self._row_reference = source.row_reference

        # 1. Remove the copies and the signs.
        self._resolved, linear = _without_copies(source)
        tables = {
            kernel: operations._replace(operands=self._resolve(operations.operands))
            for kernel, operations in source.nonlinear.items()
        }
        tables = _without_signs(source, tables, linear)
        source.nonlinear, source.linear = {}, []  # to free their memory
        self.node_count = size = source.node_count

        # 2. Remove what an instance got only because other instances need it.
        self._operands_of = _adjacency(list(tables.values()), size)
        of_rows = self._resolve(self._row_reference[self._row_reference >= 0])
        of_unknowns = self._resolved[np.r_[system.x, system.z, system.plan.steps.unknown]]
        is_used = self.needed_for(np.r_[of_rows, of_unknowns] // 2)
        tables = {kernel: ops.where(is_used[ops.results]) for kernel, ops in tables.items()}

        # 3. Sort the operations into batches.
        operands_of = _adjacency(list(tables.values()), size)
        self.level, stage = _levels_and_stages(operands_of, tables[linear_kernel()].results)
        batches = _in_batches(tables, self.level, stage)

        # 4. Do equal operations only once.
        self._batches, original = _without_repeats(batches, size)
        self._resolved = 2 * original[self._resolved // 2] + self._resolved % 2
        self._operands_of = _adjacency([batch.operations for batch in self._batches], size)

    def results(self, numbers: Ints, rows: Ints) -> tuple[Ints, Ints]:
        """The nodes of some slots or rates and then of some residuals, and the sign of each."""
        flat = self._flat
        of_numbers = references(flat.root_of(numbers), flat.sign[flat.slot_of(numbers)])
        found = self._resolve(np.r_[of_numbers, self._row_reference[rows]])
        return found // 2, 1 - 2 * (found % 2)

    def needed_for(self, nodes: Ints) -> Mask:
        """Marks some nodes, and all from which they are computed."""
        graph, extra = self._operands_of, self.node_count  # an extra node leads to all of `nodes`
        indices = np.r_[graph.indices, nodes.astype(np.int32)]
        starts = np.r_[graph.indptr, np.int32(len(indices))]
        extended = sparse.csr_matrix((np.ones(len(indices)), indices, starts), (extra + 1,) * 2)
        is_needed = np.zeros(extra + 1, bool)
        is_needed[csgraph.breadth_first_order(extended, extra, return_predecessors=False)] = True
        return is_needed[:extra]

    def batches(self, is_needed: Mask) -> Iterator[Batch]:
        """The batches in order, with only the operations that give needed nodes."""
        for kernel, operations in self._batches:
            if len(chosen := np.flatnonzero(is_needed[operations.results])):
                yield Batch(kernel, operations.where(chosen))

    def _resolve(self, found: Ints) -> Ints:
        """References with the copies replaced by their originals."""
        return _follow(self._resolved, found)


def _follow(targets: Ints, found: Ints) -> Ints:
    """References with each node replaced by its reference in `targets`. Two minus signs cancel."""
    return np.asarray(targets[found // 2] ^ (found % 2))


def _without_copies(source: SystemOperations) -> tuple[Ints, Operations]:
    """For each node the reference that stands for it, and the linear operations that remain.

    Many only copy a value or change its sign, as for the flows of pipes in series.
    """
    linear = Operations.joined(source.linear)
    linear.operands[linear.constants == 0] = 2 * source.one  # or zero times NaN would be NaN
    is_copy = (np.abs(linear.constants[:, 0]) == 1) & (linear.constants[:, 1] == 0)
    resolved = 2 * np.arange(source.node_count)
    copies = linear.where(np.flatnonzero(is_copy))
    resolved[copies.results] = copies.operands[:, 0] ^ (copies.constants[:, 0] < 0)
    while ((further := _follow(resolved, resolved)) != resolved).any():
        resolved = further  # each pass halves the chains of copies
    results, operands, constants = linear.where(np.flatnonzero(~is_copy))
    return resolved, Operations(results, _follow(resolved, operands), constants)


def _without_signs(
    source: SystemOperations, nonlinear: dict[Kernel, Operations], linear: Operations
) -> dict[Kernel, Operations]:
    """All operations, with nodes as operands. A negative one gets a node of its own if need be."""
    is_negated = np.zeros(source.node_count, bool)
    for _, operands, _ in nonlinear.values():
        is_negated[operands[operands % 2 == 1] // 2] = True
    negated = np.flatnonzero(is_negated)
    node_of_reference = np.repeat(np.arange(source.node_count), 2)
    node_of_reference[2 * negated + 1] = negatives = source.new_nodes(len(negated))

    source.linear = [linear]
    source.add_products(negatives, references(negated), np.full(len(negated), -1.0))
    results, operands, constants = Operations.joined(source.linear)
    signs = 1 - 2 * (operands % 2)
    return {
        **{
            k: ops._replace(operands=node_of_reference[ops.operands])
            for k, ops in nonlinear.items()
        },
        linear_kernel(): Operations(results, operands // 2, signs * constants),
    }


def _adjacency(tables: list[Operations], size: int) -> Any:
    """A sparse matrix with a row for each node, which marks its operands."""
    repeated = (np.repeat(ops.results, ops.operands.shape[1]) for ops in tables)
    users = np.concatenate([NO_INDICES, *repeated])
    operands = np.concatenate([NO_INDICES, *(ops.operands.ravel() for ops in tables)])
    return sparse.csr_matrix((np.ones(len(users), bool), (users, operands)), (size, size))


def _levels_and_stages(operands_of: Any, linear: Ints) -> tuple[Ints, Ints]:
    """Of each node, by Kahn's topological sorting, a whole level at a time."""
    users_of, waiting_for = operands_of.tocsc(), np.diff(operands_of.indptr).astype(np.int64)
    first_user, user_count = users_of.indptr[:-1], np.diff(users_of.indptr)
    adds_stage = np.ones(len(waiting_for), np.int64)
    adds_stage[linear] = 0
    level, stage = np.zeros_like(adds_stage), np.zeros_like(adds_stage)

    ready, number = np.flatnonzero((waiting_for == 0) & (user_count > 0)), 0
    while len(ready):
        level[ready], number = number, number + 1
        users = users_of.indices[ranges(first_user[ready], user_count[ready])]
        np.maximum.at(stage, users, np.repeat(stage[ready], user_count[ready]) + adds_stage[users])
        np.subtract.at(waiting_for, users, 1)
        ready = np.unique(users[waiting_for[users] == 0])
    assert not waiting_for.any(), "the steps of a plan form no cycle"
    return level, stage


def _in_batches(tables: dict[Kernel, Operations], level: Ints, stage: Ints) -> list[Batch]:
    """The batches in the order of evaluation. The linear kernel is the last of `tables`."""
    by_stage = []
    for kernel, operations in tables.items():
        nodes = operations.results
        order = np.lexsort((level[nodes] * (kernel is linear_kernel()), stage[nodes]))
        stages, starts = np.unique(stage[nodes[order]], return_index=True)
        for number, part in zip(stages.tolist(), np.split(order, starts[1:]), strict=False):
            by_stage.append((number, Batch(kernel, operations.where(part))))
    return [batch for _, batch in sorted(by_stage, key=lambda pair: pair[0])]


def _without_repeats(batches: list[Batch], node_count: int) -> tuple[list[Batch], Ints]:
    """The batches with each operation only once, and for each node the one that stands for it.

    Pipes in series, for example, have much of their laws in common.
    """
    original, remaining = np.arange(node_count), []
    for kernel, (results, operands, constants) in batches:
        first = _first_equal_rows(
            np.hstack([original[operands], np.ascontiguousarray(constants).view(np.int64)])
        )
        original[results] = results[first]
        distinct = np.flatnonzero(first == np.arange(len(first)))
        operations = Operations(results, original[operands], constants).where(distinct)
        remaining.append(Batch(kernel, operations))
    return remaining, original


def _first_equal_rows(table: Ints) -> Ints:
    """For each row the first that is equal. To sort hashes is far quicker than to sort rows."""
    factors = np.random.default_rng(0).integers(np.iinfo(np.int64).max, size=table.shape[1])
    _, first, group = np.unique(table @ factors, return_index=True, return_inverse=True)
    is_equal = (table == table[first[group]]).all(axis=1)
    return np.where(is_equal, first[group], np.arange(len(table)))
