"""The limits that components declare, such as that a tank must not run empty."""

from __future__ import annotations

from ..assembly.flat_dae import FlatDAE

LIMIT_ALLOWANCE = 1e-6
"""How far a margin may go below zero, so that a tank which merely rests on its limit runs on."""


def describe_limit(flat: FlatDAE, slot: int) -> str:
    """A phrase such as "OpenTank 'north' ran empty"."""
    component = flat.variables.components[flat.variables.place(slot)[0]]
    return f"{type(component).__name__} '{component.name}' {flat.limits[slot]}"
