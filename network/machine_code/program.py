"""Run a `Layout`: in machine code, but for the kernels that only the interpreter can evaluate."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import casadi as ca
import numpy as np

from ...components.support.types import Array
from ..symbolic.evaluation import evaluate
from .jit import Runtime, compile_kernels
from .layout import Call, Layout


class _Workspace:
    """The work of a program, and views of its parts."""

    def __init__(self, layout: Layout) -> None:
        self.work = np.zeros(layout.outputs.stop)
        self.work[: len(layout.initial)] = layout.initial
        self.address = self.work.ctypes.data
        self.inputs = [self.work[place] for place in layout.inputs]
        self.input_bytes = [array.data.cast("B") if array.size else None for array in self.inputs]
        self.sums = self.work[layout.first_sum :].view(np.uint8)  # NumPy clears bytes fastest
        self.outputs = self.work[layout.outputs]


class _PerThread(threading.local):
    """Gives each thread its own workspace."""

    def __init__(self, layout: Layout) -> None:
        self.workspace = _Workspace(layout)


_Step = Callable[[_Workspace], None]


class Program:
    """A function of arrays with the lengths `sizes`."""

    def __init__(self, runtime: Runtime, layout: Layout) -> None:
        self.sizes = [place.stop - place.start for place in layout.inputs]
        self._layout = layout  # the machine code points into its tables
        self._local = _PerThread(layout)

        compile_kernels((call.kernel, call.with_partials) for call in layout.calls)
        self._steps: list[_Step] = []
        batches: list[list[int]] = []
        for is_compiled, calls in groupby(layout.calls, lambda call: bool(_address_of(call))):
            if is_compiled:
                batches = [_batch_of(call) for call in calls]
            else:
                self._steps += [_MachineStep(runtime, batches), _interpreted_step(list(calls))]
                batches = []
        if len(layout.terms):
            batches.append(
                [runtime.add_products, len(layout.terms), layout.terms.ctypes.data, 0, 0]
            )
        self._steps.append(_MachineStep(runtime, batches))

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


def _address_of(call: Call) -> int:
    """That of its machine code, or zero."""
    code = call.kernel.addresses[call.with_partials]
    return code[0] if code else 0


def _batch_of(call: Call) -> list[int]:
    """A row of the table for `run_batches`."""
    tables = call.places.ctypes.data, call.constants.ctypes.data
    return [_address_of(call), len(call.places), *tables, call.first_result]


class _MachineStep:
    """Some batches in a row, in one call of machine code."""

    def __init__(self, runtime: Runtime, batches: list[list[int]]) -> None:
        self._run_batches, self._table = runtime.run_batches, np.array(batches, np.int64)
        self._address, self._count = self._table.ctypes.data, len(batches)

    def __call__(self, workspace: _Workspace) -> None:
        if self._count:
            self._run_batches(workspace.address, self._address, self._count)


def _interpreted_step(calls: list[Call]) -> _Step:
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
    f = ca.Function("calls", [symbols], [ca.vertcat(*written.values())])
    places = np.array(list(written))

    def step(workspace: _Workspace) -> None:
        workspace.work[places] = evaluate(f, workspace.work[read])[0]

    return step
