"""Carry out the events of a run.

To the equations, a discrete variable is a constant input, and a new value is a step like any other.
An event happens when its condition *rises*, that is, goes from false to true. Its new values may
make other conditions rise, and those events then happen at the same time (*event iteration*).

The integrators find the time of the next rise, with `crossings.py`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...components import SolverError
from ...components.support.messages import format_time, listing
from ...components.support.types import Array
from ...network.assembly.flat_dae import FlatDAE
from ...network.initialization.consistent import ConsistentInitializer, Point
from ...network.initialization.start_values import with_new_states
from ...network.symbolic.arrays import NO_INDICES, Ints, Mask
from ..results.event import Event
from .chattering import ChatterWatch


def condition_slots(flat: FlatDAE) -> Ints:
    """Whether each condition holds, and then each one's margin."""
    return np.array([s.holds for s in flat.switches] + [s.margin for s in flat.switches], np.int64)


class Events:
    """Knows which conditions held last, and keeps the `log` of a run of `span` seconds."""

    def __init__(self, initializer: ConsistentInitializer, span: float) -> None:
        self._initializer, flat = initializer, initializer.flat
        self._switches, self.slots = flat.switches, condition_slots(flat)
        self.holds: Mask = np.zeros(len(self._switches), bool)
        self.log: list[Event] = []
        self.last_time = -np.inf
        """Of any event, even one that changed nothing."""
        self.added_heat = 0.0
        """In J: by how much the events have changed the stored heat."""
        self._settled: Point | None = None
        """The last point at which no event was due any more."""
        self._chatter = ChatterWatch(span)
        held = flat.held_slots
        self._position = dict(zip(held, flat.input_positions(held), strict=True))
        system = initializer.system
        self._reads_z = bool(self) and np.isin(system.depends_on(self.slots), system.z).any()
        self._stores = np.array(flat.accounts["stored"], np.int64) if self else NO_INDICES

    def __len__(self) -> int:
        return len(self._switches)

    def conditions(self, point: Point) -> tuple[Mask, Array]:
        """Whether each condition holds at a point, and its margin. The z may be an estimate."""
        if self._reads_z:
            point = self._initializer.solve_algebraic(point)
        values = self._initializer.values(point, self.slots)
        return values[: len(self)] != 0, values[len(self) :]

    def go_on_from(self, earlier: Mapping[str, Any], point: Point) -> None:
        """Take the conditions that held at the end of an `earlier` run as having had their events.

        If that does not tell, as a CSV file cannot, then those that hold at the first point count.
        """
        if self:
            names = map(self._initializer.flat.name, self.slots[: len(self)].tolist())
            present = zip(names, self.conditions(point)[0].tolist(), strict=True)
            self.holds = np.array([earlier[n] != 0 if n in earlier else now for n, now in present])

    def settle(self, point: Point) -> Point:
        """The point after all the events that are due. Without any change it is the same object."""
        while self and point is not self._settled:
            holds = self.conditions(point)[0]
            risen, self.holds = np.flatnonzero(holds & ~self.holds), holds
            if len(risen):
                self.last_time = point.forcing.t
                point = self._fire(point, risen.tolist())
            else:
                self._settled = point
        return point

    def _fire(self, before: Point, risen: list[int]) -> Point:
        initializer, flat = self._initializer, self._initializer.flat
        point = initializer.solve_algebraic(before)
        changes: dict[int, float] = {}
        is_set: set[int] = set()
        for k in risen:
            targets, values = zip(*self._switches[k].assignments, strict=True)
            old, new = initializer.values(point, np.array(targets + values)).reshape(2, -1).tolist()
            own = {
                slot: value
                for slot, previous, value in zip(targets, old, new, strict=True)
                if slot not in is_set and value != previous
            }
            is_set.update(targets)
            if own:
                self._note(k, point.forcing.t, {flat.name(slot): own[slot] for slot in own})
            changes |= own
        if not changes:
            return before

        heat = self._stored_heat(point)
        levels = {self._position[s]: changes.pop(s) for s in [*changes] if s in self._position}
        if levels:
            forcing = point.forcing.with_levels(list(levels), list(levels.values()))
            point = initializer.after_step(point, forcing)
        if changes:
            point = with_new_states(initializer, point, changes)
        self.added_heat += self._stored_heat(point) - heat
        return point

    def _note(self, k: int, t: float, values: dict[str, float]) -> None:
        """Enter the changes of switch number `k`. Raises `SolverError` if they cannot be right."""
        component = self._initializer.flat.variables.owner(self._switches[k].holds)
        when = f"At t = {format_time(t)}"
        if not_finite := [name for name, value in values.items() if not np.isfinite(value)]:
            raise SolverError(
                f"{when} an event of '{component}' gives {listing(not_finite)} a value that is not "
                "a finite number.",
                t,
            )
        if self._chatter.chatters(k, t):
            raise SolverError(
                f"{when} the switch of {listing(values)} chatters: its events follow each other "
                f"with next to no time between. Give '{component}' a hysteresis, or a least time "
                "between its events.",
                t,
            )
        if shown := {name: value for name, value in values.items() if "._" not in name}:
            self.log.append(Event(t, component, shown))

    def _stored_heat(self, point: Point) -> float:
        return (
            float(self._initializer.values(point, self._stores).sum()) if self._stores.size else 0
        )
