"""Where a program has its numbers. They are all in one array, the *work*, in this order:

    the arguments | constants | the results of the batches | the sums

The sums are the tangents of `chain_rule.py`, and then the outputs. They begin each run at zero. A
*place* is a position in the work.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...components.support.errors import OutOfMemory
from ...components.support.types import Array
from ..symbolic.arrays import Ints, Mask, ranges
from .chain_rule import Edges, tangents_of
from .kernel import Kernel
from .operation_graph import Batch, OperationGraph


class Derivative(NamedTuple):
    """Asks for derivatives by the arguments at the positions `by`."""

    by: Ints
    is_directional: bool
    """If so, a direction is one more argument, and the result is the Jacobian times that."""


class Call(NamedTuple):
    """A batch as `llvm_ir.py` takes it. The tables are indexed by block, vector and lane."""

    kernel: Kernel
    with_partials: bool
    places: Any
    constants: Array
    first_result: int


class Layout(NamedTuple):
    """All that a run needs. It makes the `calls` in order, and then adds the `terms`."""

    initial: Array
    """The beginning of the work."""
    inputs: list[slice]
    """The places of each argument."""
    calls: list[Call]
    terms: Any
    """A row of places (sum, factor, source) for each product that is added."""
    first_sum: int
    outputs: slice
    rows: Ints
    columns: Ints
    """With `rows`, the entry of the result that each output is. They go column by column."""


def lay_out(
    graph: OperationGraph,
    nodes: Ints,
    weights: Any,
    sizes: list[int],
    derivative: Derivative | None,
) -> Layout:
    """The layout for `weights` @ (the values of the graph's `nodes`), or for a derivative of that.

    `sizes` are the lengths of the arguments. Those of the graph that remain are zero.
    """
    weights = weights.tocoo()
    nodes, rows = nodes[weights.col], weights.row.astype(np.int64)
    is_needed = graph.needed_for(nodes)
    batches, work = list(graph.batches(is_needed)), _Work(graph)

    # 1. What is known before a run.
    ends = np.cumsum(sizes).tolist()
    inputs = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
    work.add_constants(is_needed, batches)
    factors = work.add_initial(weights.data)
    seeds = work.add_initial(np.ones(0 if derivative is None else len(derivative.by)))
    if derivative is not None and derivative.is_directional:
        inputs.append(slice(work.size - len(seeds), work.size))

    # 2. The batches.
    calls = [work.add_batch(batch, with_partials=derivative is not None) for batch in batches]

    # 3. The sums.
    first_sum, output_rows = work.size, np.arange(weights.shape[0])
    output_columns = np.zeros_like(output_rows)
    if derivative is None:
        terms = np.column_stack([first_sum + rows, factors, work.place[nodes]])
    else:
        last_level = np.full(len(rows), graph.level.max(initial=0) + 1)
        work.partials.append(Edges(graph.node_count + rows, nodes, factors, last_level))
        terms, output_rows, output_columns = work.add_tangents(derivative, seeds, len(output_rows))
    outputs = slice(work.size, work.size + len(output_rows))
    if outputs.stop > np.iinfo(np.int32).max:
        raise OutOfMemory("The model's Jacobian has too many terms. Use fewer cells.")
    initial, terms = np.concatenate(work.initial), np.ascontiguousarray(terms, np.int32)
    return Layout(initial, inputs, calls, terms, first_sum, outputs, output_rows, output_columns)


class _Work:
    """Hands out the places in order. It begins with those of the graph's arguments."""

    def __init__(self, graph: OperationGraph) -> None:
        self._graph, self.size = graph, 0
        self.initial: list[Array] = []
        self.partials: list[Edges] = []
        """Each factor is the place of a partial derivative."""
        self.place = np.full(graph.node_count, -1)
        """That of each node's value."""
        self.place[graph.arguments] = self.add_initial(np.zeros(len(graph.arguments)))

    def add_initial(self, values: Array) -> Ints:
        """Places that begin with these values. They all come before the first batch."""
        self.initial.append(values)
        self.size += len(values)
        return np.arange(self.size - len(values), self.size)

    def add_constants(self, is_needed: Mask, batches: list[Batch]) -> None:
        """Place the needed nodes that are neither arguments nor results."""
        is_constant = is_needed & (self.place < 0)
        for batch in batches:
            is_constant[batch.operations.results] = False
        constants = np.flatnonzero(is_constant)
        self.place[constants] = self.add_initial(self._graph.value_of(constants))

    def add_batch(self, batch: Batch, with_partials: bool) -> Call:
        """Place its results. Each block has a vector of values, and one for each partial."""
        kernel, (results, operands, constants) = batch
        lanes, count, first = kernel.lanes, len(results), self.size
        active = kernel.active_operands if with_partials else []
        blocks, block_size = -(-count // lanes), (1 + len(active)) * lanes
        self.size += blocks * block_size

        block, lane = np.divmod(np.arange(count), lanes)
        self.place[results] = places = first + block * block_size + lane
        level = self._graph.level[results]
        for k, operand in enumerate(active, start=1):
            self.partials.append(Edges(results, operands[:, operand], places + k * lanes, level))

        # The last block is filled up with copies of the last operation.
        padded = np.minimum(np.arange(blocks * lanes), count - 1).reshape(blocks, lanes)
        operand_places = _in_blocks(self.place[operands].astype(np.int32), padded)
        return Call(kernel, bool(active), operand_places, _in_blocks(constants, padded), first)

    def add_tangents(
        self, derivative: Derivative, seeds: Ints, rows: int
    ) -> tuple[Any, Ints, Ints]:
        """The terms of the chain rule, and the row and the column of each output.

        Among the `partials`, each of the result's `rows` is a node after those of the graph.
        """
        graph, by = self._graph, derivative.by
        edges = Edges._make(np.concatenate(arrays) for arrays in zip(*self.partials, strict=True))
        seed_columns = np.zeros_like(by) if derivative.is_directional else np.arange(len(by))
        terms, column, first, count = tangents_of(
            edges, graph.arguments[by], seed_columns, graph.node_count + rows
        )

        # The last tangents are the outputs, row by row.
        first, count = first[graph.node_count :], count[graph.node_count :]
        row, output_column = np.repeat(np.arange(rows), count), column[ranges(first, count)]
        inner = len(column) - len(seeds) - len(row)
        if derivative.is_directional:  # the result is dense
            position, row, output_column = row, np.arange(rows), np.zeros(rows, np.int64)
        else:
            by_column = np.argsort(output_column, kind="stable")
            position, row, output_column = (
                np.argsort(by_column),
                row[by_column],
                output_column[by_column],
            )

        place = np.concatenate([seeds, self.size + np.arange(inner), self.size + inner + position])
        self.size += inner
        terms[:, 0], terms[:, 2] = place[terms[:, 0]], place[terms[:, 2]]
        return terms, row, output_column


def _in_blocks(table: Any, rows: Ints) -> Any:
    """A table with a row for each operation, rearranged by block, column and lane."""
    return np.ascontiguousarray(table[rows].transpose(0, 2, 1))
