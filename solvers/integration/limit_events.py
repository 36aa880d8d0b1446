"""Stop a run where a component reaches a limit."""

from __future__ import annotations

from ...network.initialization.consistent import ConsistentInitializer

ALLOWANCE = 1e-6
"""How far a margin may go negative, so that a tank that merely rests on its limit runs on."""


def passed_limit(initializer: ConsistentInitializer, slot: int) -> str:
    flat = initializer.flat
    component = flat.variables.components[flat.variables.place(slot)[0]]
    return f"{type(component).__name__} '{component.name}' {flat.limits[slot]}"
