"""Every variable of a model at a series of points, computed when it is first asked for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...components import ModelError
from ...components.support.types import Array
from ...network import Model
from ...network.assembly.flat_dae import CONSTANT, UNKNOWN
from ...network.initialization.consistent import ConsistentInitializer, Point
from ...network.initialization.inputs import Forcing
from ...network.numerics.buffered_function import evaluate_rows
from ...network.numerics.scaled_system import cached, runnable
from ...network.reduction.codegen import System
from ...network.symbolic.arrays import Ints

MOST_VALUES = 500_000_000
"""4 GB."""

_AT_ONCE = 20_000_000


def check_fits(columns: int, rows: int, remedy: str) -> None:
    if columns * rows > MOST_VALUES:
        raise ModelError(
            f"{columns:,} variables at {rows:,} times would take {columns * rows * 8e-9:,.0f} GB. "
            + remedy
        )


def _needs_unknowns(system: System, numbers: Ints) -> bool:
    key = "needs z", numbers.tobytes()
    return cached(system, key, lambda: bool(np.isin(system.depends_on(numbers), system.z).any()))


class Trajectory(Mapping[str, Array]):
    """Holds a row of states, unknowns and inputs for each time.

    Unless `exact`, the unknowns are only the integrator's estimates. They are then solved for
    again from the states, the first time that a variable needs them.
    """

    def __init__(self, model: Model, p: Array, rows: list[Array], exact: bool = False) -> None:
        self.model, self.flat, self.system, self.p = model, model._flat, model._index1_system, p
        self.t, self.x, self.z, self.u, self.du = rows
        self._exact = exact
        self._series: dict[int, Array] = {}

    @staticmethod
    def at(model: Model, point: Point, exact: bool = True) -> Trajectory:
        x, z, u, du, p, t = point.arguments()
        return Trajectory(model, p, [t, *(np.array([row]) for row in (x, z, u, du))], exact)

    def point(self, k: int) -> Point:
        return Point(self.x[k], self.z[k], Forcing.of(self.t[k], self.u[k], self.du[k], self.p))

    def make_exact(self) -> None:
        if not self._exact and self.z.size:
            initializer = ConsistentInitializer(self.model)
            for k in range(len(self.t)):
                if k and np.isnan(self.z[k]).any():
                    self.z[k] = np.where(np.isnan(self.z[k]), self.z[k - 1], self.z[k])
                self.z[k] = initializer.complete(self.point(k)).z
        self._exact = True

    def compute(self, numbers: Ints, estimate: bool = False) -> Array:
        """A column for each slot. An `estimate` makes do with the integrator's unknowns."""
        system, z, rows = self.system, self.z, len(self.t)
        if _needs_unknowns(system, numbers):
            if not _needs_unknowns(self.model._condensed_system, numbers):  # such as an ODE's flows
                system = self.model._condensed_system
                z = np.zeros((rows, len(system.z)))
            elif not estimate or np.isnan(z).any():
                self.make_exact()
        p = np.broadcast_to(self.p, (rows, len(self.p)))
        f = runnable(system, system.outputs(numbers)) if rows > 1 else system.outputs(numbers)
        return evaluate_rows(f, self.x, z, self.u, self.du, p, self.t)

    def series(self, slot: int) -> Array:
        flat = self.flat
        root, sign = flat.root.item(slot), flat.sign.item(slot)
        if root not in self._series:
            if flat.status[root] == CONSTANT:
                return np.full(len(self.t), sign * flat.value[root])
            self._fetch(root)
        return self._series[root].copy() if sign > 0 else -self._series[root]

    def _fetch(self, root: int) -> None:
        """Compute a variable with all others of its unit, which costs little more."""
        flat, system = self.flat, self.system
        p = np.broadcast_to(self.p, (len(self.t), len(self.p)))
        stored = (system.x, self.x), (flat.inputs, self.u), (flat.parameters, p)
        slots, values = next((pair for pair in stored if root in pair[0]), (None, p))
        if slots is None:
            slots = cached(system, ("unit", flat.unit[root]), lambda: self._alike(flat.unit[root]))
            if len(slots) * len(self.t) > _AT_ONCE:
                slots = np.array([root])
            values = self.compute(slots)
        self._series.update(zip(slots.tolist(), values.T, strict=True))

    def _alike(self, unit: str) -> Ints:
        flat = self.flat
        roots = (flat.root == np.arange(flat.size)) & (flat.status == UNKNOWN)
        return np.setdiff1d(np.flatnonzero(roots & (flat.unit == unit)), self.system.x)

    def __getitem__(self, name: str) -> Array:
        found = self.flat.variables.find(name)
        if isinstance(found, range):
            return np.array([self.series(slot) for slot in found]).reshape(-1, len(self.t)).T
        return self.series(found)

    def __contains__(self, name: Any) -> bool:
        return self.flat.variables.has(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.flat.variables.names())

    def __len__(self) -> int:
        return len(self.flat.variables.names())
