"""Some results of an `OperationGraph`, or their derivatives, as tables for the machine code.

All numbers are in one array, the *work*, in this order:

    the arguments | constants | the results of the batches | the sums

The sums are the tangents of `chain_rule.py` and the outputs. They begin each run at zero.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...components.support.errors import OutOfMemory
from ...components.support.types import Array
from ..symbolic.arrays import NO_INDICES, Ints, ranges
from ..symbolic.evaluation import evaluate
from .chain_rule import Edges, tangents_of
from .jit import Runtime, compile_kernels
from .kernel import Kernel
from .operation_graph import Batch, OperationGraph

_MAX_PLACES = np.iinfo(np.int32).max


class Derivative(NamedTuple):
    """Asks for derivatives by the arguments at the positions `by`."""

    by: Ints
    is_directional: bool
    """If so, a direction is one more argument, and the result is the Jacobian times that."""


class _Call(NamedTuple):
    """A batch as `llvm_ir.py` takes it. The tables are indexed by block, vector and lane."""

    kernel: Kernel
    with_partials: bool
    places: Any
    constants: Array
    first_result: int


class _Workspace:
    """The work of a program, and views of its parts."""

    def __init__(
        self, initial: Array, inputs: list[slice], sums: int, outputs: tuple[int, int]
    ) -> None:
        self.work = np.zeros(outputs[1])
        self.work[: len(initial)] = initial
        self.address = self.work.ctypes.data
        self.inputs = [self.work[place] for place in inputs]
        self.input_bytes = [array.data.cast("B") if array.size else None for array in self.inputs]
        self.outputs = self.work[slice(*outputs)]
        self.sums = self.work[sums:].view(np.uint8)  # NumPy clears bytes fastest


class _PerThread(threading.local):
    """Gives each thread its own workspace."""

    def __init__(self, *layout: Any) -> None:
        self.workspace = _Workspace(*layout)


class Program:
    """Computes `weights` @ (the values of the graph's `nodes`), or a derivative of that.

    `sizes` are the lengths of the arguments; those of the graph that remain are zero. The outputs
    of a Jacobian are its entries at `rows` and `columns`, column by column.
    """

    def __init__(
        self,
        runtime: Runtime,
        graph: OperationGraph,
        nodes: Ints,
        weights: Any,
        sizes: list[int],
        derivative: Derivative | None,
    ) -> None:
        self._runtime, self._graph = runtime, graph
        self._size = 0
        self._initial: list[Array] = []
        self._place = np.full(graph.node_count, -1)
        """Where the value of each node is."""
        self._partials: list[Edges] = []

        weights = weights.tocoo()
        nodes, rows = nodes[weights.col], weights.row.astype(np.int64)
        is_needed = graph.needed_for(nodes)
        batches = list(graph.batches(is_needed))

        self._place[graph.arguments] = self._reserve_with(np.zeros(len(graph.arguments)))
        ends = np.cumsum(sizes).tolist()
        inputs = [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
        for batch in batches:
            is_needed[batch.operations.results] = False
        constants = np.flatnonzero(is_needed & (self._place < 0))
        self._place[constants] = self._reserve_with(graph.value_of(constants))
        factors = self._reserve_with(weights.data)
        first_seed = self._size
        self._reserve_with(np.ones(0 if derivative is None else len(derivative.by)))
        if derivative is not None and derivative.is_directional:
            inputs.append(slice(first_seed, self._size))

        self._calls = self._calls_for(batches, derivative)
        first_sum = self._size
        self.rows, self.columns = np.arange(weights.shape[0]), np.zeros(weights.shape[0], np.int64)
        if derivative is None:
            terms = np.column_stack([first_sum + rows, factors, self._place[nodes]])
        else:
            to_outputs = Edges(graph.node_count + rows, nodes, factors, NO_INDICES)
            terms = self._chain_rule(derivative, to_outputs, first_seed)
        outputs = self._size, self._size + len(self.rows)
        if outputs[1] > _MAX_PLACES:
            raise OutOfMemory("The model's Jacobian has too many terms. Use fewer cells.")
        self._terms = np.ascontiguousarray(terms, np.int32)
        self._steps = self._linked()
        self.sizes = [place.stop - place.start for place in inputs]
        self._local = _PerThread(np.concatenate(self._initial), inputs, first_sum, outputs)
        del self._place, self._partials, self._initial, self._graph

    def run(self, arguments: Sequence[Any]) -> Array:
        """The outputs. The next run in this thread overwrites them."""
        workspace = self._local.workspace
        for place, argument in zip(workspace.inputs, arguments, strict=True):
            place[:] = argument
        return self._run(workspace)

    def run_on_bytes(self, arguments: Sequence[Any], result: Any) -> None:
        """The same on raw memory, which saves some microseconds. `None` stands for zeros."""
        workspace = self._local.workspace
        for place, argument in zip(workspace.input_bytes, arguments, strict=True):
            if place is not None:
                place[:] = argument or bytes(len(place))
        outputs = self._run(workspace)
        if result:
            result[:] = outputs.data.cast("B")

    def _run(self, workspace: _Workspace) -> Array:
        workspace.sums.fill(0)
        for step in self._steps:
            step(workspace)
        return workspace.outputs

    def _reserve_with(self, values: Array) -> Ints:
        """Places with initial values. They must all be reserved before any other."""
        self._initial.append(values)
        self._size += len(values)
        return np.arange(self._size - len(values), self._size)

    def _calls_for(self, batches: list[Batch], derivative: Derivative | None) -> list[_Call]:
        """Give the results of each batch their places, and note those of the partials."""
        graph, calls = self._graph, []
        for kernel, (results, operands, constants) in batches:
            lanes, count = kernel.lanes, len(results)
            active = [] if derivative is None else kernel.active_operands
            blocks, vectors = -(-count // lanes), 1 + len(active)
            block, lane = np.divmod(np.arange(count), lanes)
            self._place[results] = places = self._size + block * vectors * lanes + lane
            for k, operand in enumerate(active, start=1):
                level = graph.level[results]
                self._partials.append(
                    Edges(results, operands[:, operand], places + k * lanes, level)
                )

            # The last block is filled up with copies of the last operation.
            padded = np.minimum(np.arange(blocks * lanes), count - 1).reshape(blocks, lanes)
            tables = (
                np.ascontiguousarray(table[padded].transpose(0, 2, 1))
                for table in (self._place[operands].astype(np.int32), constants)
            )
            calls.append(_Call(kernel, bool(active), *tables, self._size))
            self._size += blocks * vectors * lanes
        return calls

    def _chain_rule(self, derivative: Derivative, to_outputs: Edges, first_seed: int) -> Any:
        """The terms of the derivative, by their places. Each output is a node after the graph's."""
        graph, seeds = self._graph, len(derivative.by)
        last_level = np.full(len(to_outputs.user), graph.level.max(initial=0) + 1)
        parts = [*self._partials, to_outputs._replace(level=last_level)]
        edges = Edges._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        columns = np.zeros(seeds, np.int64) if derivative.is_directional else np.arange(seeds)
        outputs = graph.node_count + self.rows
        terms, column, first, count = tangents_of(
            edges, graph.arguments[derivative.by], columns, graph.node_count + len(outputs)
        )

        of_outputs = ranges(first[outputs], count[outputs])  # they are the last tangents
        rows, inner = np.repeat(self.rows, count[outputs]), len(column) - len(of_outputs) - seeds
        position = rows
        if not derivative.is_directional:
            by_column = np.argsort(column[of_outputs], kind="stable")
            self.rows, self.columns = rows[by_column], column[of_outputs][by_column]
            position = np.argsort(by_column)
        place = np.r_[first_seed + np.arange(seeds), self._size + np.r_[:inner, inner + position]]
        self._size += inner
        for k in 0, 2:
            terms[:, k] = place[terms[:, k]]
        return terms

    def _linked(self) -> list[Callable[[_Workspace], None]]:
        """A step for each series of compiled calls, and one for each call of the interpreter."""
        compile_kernels((call.kernel, call.with_partials) for call in self._calls)
        entries: list[list[int] | _Call] = []
        for call in self._calls:
            code = call.kernel.addresses[call.with_partials]
            tables = call.places.ctypes.data, call.constants.ctypes.data
            entries.append(
                [code[0], len(call.places), *tables, call.first_result] if code else call
            )
        if len(self._terms):
            entries.append(
                [self._runtime.add_products, len(self._terms), self._terms.ctypes.data, 0, 0]
            )

        steps = []
        for is_compiled, series in groupby(entries, lambda entry: isinstance(entry, list)):
            if is_compiled:
                steps.append(_compiled_step(self._runtime, np.array(list(series), np.int64)))
            else:
                steps.append(_interpreted_step(list(series)))  # type: ignore[arg-type]
        return steps


def _compiled_step(runtime: Runtime, table: Ints) -> Callable[[_Workspace], None]:
    address, count = table.ctypes.data, len(table)

    def step(workspace: _Workspace, _kept_alive: Ints = table) -> None:
        runtime.run_batches(workspace.address, address, count)

    return step


def _interpreted_step(calls: list[_Call]) -> Callable[[_Workspace], None]:
    """One CasADi function for some calls in a row, of which later ones may read earlier ones."""
    read = np.unique(np.concatenate([call.places.ravel() for call in calls]))
    symbols = ca.SX.sym("work", len(read))
    value_at = dict(zip(read.tolist(), symbols.elements(), strict=True))
    written: dict[int, Any] = {}
    for call in calls:
        function, (blocks, _, lanes) = call.kernel.variant(call.with_partials), call.places.shape
        for block, lane in np.ndindex(blocks, lanes):
            operands = ca.vertcat(*(value_at[p] for p in call.places[block, :, lane].tolist()))
            results = function(operands, call.constants[block, :, lane]).elements()
            first = call.first_result + block * len(results) * lanes + lane
            for k, result in enumerate(results):
                written[first + k * lanes] = value_at[first + k * lanes] = result
    f, places = (
        ca.Function("calls", [symbols], [ca.vertcat(*written.values())]),
        np.array([*written]),
    )

    def step(workspace: _Workspace) -> None:
        workspace.work[places] = evaluate(f, workspace.work[read])[0]

    return step
