"""Stop a run where a component reaches a limit."""

from __future__ import annotations

from ...network.initialization.consistent import Completer

ALLOWANCE = 1e-6
"""How far a margin may go negative, so that a tank that merely rests on its limit runs on."""


def passed_limit(completer: Completer, slot: int) -> str:
    flat = completer.flat
    component = flat.layout.components[flat.layout.place(slot)[0]]
    return f"{type(component).__name__} '{component.name}' {flat.limits[slot]}"
