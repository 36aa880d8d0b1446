"""Call the sampled blocks of a run at their times."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import groupby

import numpy as np

from ...components import ModelError, SolverError
from ...components.support.messages import format_time
from ...components.support.types import Array
from ...network import Model
from ...network.initialization.consistent import ConsistentInitializer, Point
from ...network.initialization.inputs import Drive
from ..results.result import Snapshot
from ..results.trajectory import Trajectory, check_fits


class SampledBlocks:
    """Blocks sample at whole multiples of their periods, and at the start of a run.

    One that is wired from another samples after it, and so sees its new output.
    """

    def __init__(self, model: Model, drive: Drive, t_start: float) -> None:
        self.model, self.drive, self.t_start = model, drive, t_start
        blocks = model._flat.held_outputs
        self.samplers = {k: model._layout.components[k].sampler(model) for k in sorted(blocks)}
        self.next = dict.fromkeys(blocks, t_start)
        feeds = defaultdict(list)
        for (target, _), (source, _) in model._layout.netlist.wires.items():
            if not model._layout.templates[source].ports:
                feeds[target].append(source)
        self.depth = {k: len(_upstream(k, feeds) & blocks.keys()) for k in blocks}

    def times(self, t_end: float) -> Array:
        periods = {period for period, _ in self.samplers.values()}
        for period in periods:
            check_fits(10, int((t_end - self.t_start) / period), "Sample less often.")
        counts = ((p, math.ceil(self.t_start / p), math.ceil(t_end / p)) for p in periods)
        return np.concatenate([[], *(p * np.arange(first, last) for p, first, last in counts)])

    def __call__(self, initializer: ConsistentInitializer, point: Point, slack: float) -> Point:
        """The point after all blocks that are due have sampled."""
        t = point.forcing.t
        due = sorted(
            (k for k in self.samplers if self.next[k] <= t + slack), key=self.depth.__getitem__
        )
        for _, blocks in groupby(due, self.depth.__getitem__):
            now = Snapshot(Trajectory.at(self.model, point))
            pieces = point.forcing.pieces.copy()
            for k in blocks:
                period = self.samplers[k][0]
                self.next[k] = (math.floor((t + slack) / period) + 1) * period
                for position, value in self._sample(k, t, now).items():
                    pieces[0, position] = self.drive.levels[position] = value
            point = initializer.switch(point, point.forcing._replace(pieces=pieces))
        return point

    def _sample(self, k: int, t: float, now: Snapshot) -> dict[int, float]:
        variables = self.model._layout
        name = variables.components[k].name
        try:
            values = {}
            for local, value in self.samplers[k][1](t, now).items():
                slot = variables.slot(f"{name}.{local}")
                if slot not in self.model._flat.held_outputs[k] or not math.isfinite(float(value)):
                    raise ModelError(f"it gave {value} for '{local}'")
                values[self.drive.position[slot]] = float(value)
            return values
        except Exception as error:
            raise SolverError(
                f"The sampled block '{name}' failed at t = {format_time(t)}: "
                f"{type(error).__name__}: {str(error).rstrip('.')}.",
                t,
            ) from error


def _upstream(block: int, feeds: dict[int, list[int]]) -> set[int]:
    found, stack = {block}, [block]
    while stack:
        new = set(feeds[stack.pop()]) - found
        found |= new
        stack += new
    return found
