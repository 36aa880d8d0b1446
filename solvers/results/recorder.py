"""Collect a run's outputs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from ...components.language.signal import piece_value
from ...components.support.types import Array
from ...network import Model
from ...network.initialization.consistent import Point
from ...network.initialization.inputs import Forcing
from .energy import POWER_ACCOUNTS, EnergyBalance, account
from .result import Result, Snapshot
from .trajectory import Trajectory, check_fits
from .vapour_check import check_vapour

_PENDING = 400_000
"""With `keep`, about this many values wait before the kept variables are computed from them."""


class Recorder:
    """Stores the states, or with `keep` only the named variables, computed batch by batch."""

    def __init__(self, model: Model, p: Array, times: int, keep: Iterable[str] | None) -> None:
        self.model, self.p, system = model, p, model._index1_system
        self.kept = None if keep is None else model._layout.select(keep)
        self.widths = [len(system.x), len(system.z), *[len(model._flat.inputs)] * 2]
        remedy = "Ask for fewer times with t_eval, or for fewer variables with keep=[...]."
        check_fits(sum(self.widths) if self.kept is None else len(self.kept), times, remedy)
        self.energy = np.zeros(len(POWER_ACCOUNTS))
        self._pending: list[list[Array]] = []
        self._rows = 0
        self._tables: list[Array] = []
        self._warned = False

    @property
    def batch(self) -> int:
        """How many rows to produce at once."""
        return 10**9 if self.kept is None else max(100, 25 * _PENDING // (1 + sum(self.widths)))

    def add(self, t: Array, x: Array, z: Array, forcing: Forcing) -> None:
        if len(t):
            u, du = piece_value(forcing.pieces[:, None, :], (t - forcing.t)[:, None])
            self._pending.append([t, x, z, u, du])
            self._rows += len(t)
        if self.kept is not None and self._rows * (200 + sum(self.widths)) > _PENDING:
            self._keep(self._flush())

    def _flush(self) -> Trajectory:
        empty = [np.empty(0), *(np.empty((0, width)) for width in self.widths)]
        rows = [np.concatenate(parts) for parts in zip(empty, *self._pending, strict=True)]
        self._pending, self._rows = [], 0
        trajectory = Trajectory(self.model, self.p, rows)
        self._warned = self._warned or check_vapour(trajectory)
        return trajectory

    def _keep(self, trajectory: Trajectory) -> None:
        slots = np.array(list((self.kept or {}).values()), np.int64)
        pumping = account(trajectory, "pumped")
        self._tables.append(np.column_stack([trajectory.t, pumping, trajectory.compute(slots)]))

    def result(self, first: Point, last: Point, stats: Mapping[str, float], ok: bool) -> Result:
        model = self.model
        self._warned |= not ok
        trajectory, end = self._flush(), Trajectory.at(model, last, exact=False)
        values: Mapping[str, Array] = trajectory
        t, units = trajectory.t, None
        if self.kept is not None:
            self._keep(trajectory)
            t, pumping, *columns = np.vstack(self._tables).T
            values = dict(zip(self.kept, columns, strict=True))
            units = {name: model.unit(name) for name in self.kept}
        totals = dict(zip(POWER_ACCOUNTS, self.energy.tolist(), strict=True))

        def energy() -> EnergyBalance:
            if not model._layout.netlist.thermal:
                power = pumping if units is not None else account(trajectory, "pumped")
                return EnergyBalance(pumped=float(np.trapezoid(power, t)))
            stored = account(end, "stored") - account(Trajectory.at(model, first), "stored")
            return EnergyBalance(stored=float(stored[0]), **totals)

        return Result(t, values, units, energy, stats, Snapshot(end))
