"""The units in which an engineer reads SI values."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..components import ModelError
from ..components.support.messages import listing

_SIZES: dict[str, tuple[str, dict[str, float]]] = {
    "s": ("time", {"s": 1, "min": 60, "h": 3600, "d": 86400}),
    "Pa": ("pressure", {"bar": 1e5, "Pa": 1, "mbar": 100, "kPa": 1e3, "MPa": 1e6}),
    "m3/s": ("flow", {"m³/h": 1 / 3600, "m³/s": 1, "l/s": 1e-3, "l/h": 1e-3 / 3600}),
    "W": ("power", {"W": 1, "kW": 1e3, "MW": 1e6}),
    "J": ("energy", {"kWh": 3.6e6, "MWh": 3.6e9, "J": 1, "MJ": 1e6, "GJ": 1e9}),
    "m3": ("volume", {"m³": 1, "l": 1e-3}),
    "m": ("length", {"m": 1, "mm": 1e-3, "km": 1e3}),
    "degC": ("temperature", {"°C": 1}),
    "K": ("temperature difference", {"K": 1}),
}
_FROM = {"s": {"min": 600, "h": 7200, "d": 3.5e5}, "W": {"kW": 2e3, "MW": 2e6}, "J": {"MWh": 7.2e9}}
"""The SI magnitude from which a larger unit takes over from the first one."""


class Unit(NamedTuple):
    quantity: str
    symbol: str
    size: float
    """One of this unit in SI."""

    @property
    def label(self) -> str:
        return f"{self.quantity} ({self.symbol})" if self.symbol else self.quantity


def unit_for(si: str, values: Any, wanted: str | None = None, label: str = "") -> Unit:
    """The `wanted` unit, or the one that an axis has in its `label`, or one that suits `values`."""
    quantity, sizes = _SIZES.get(si, ("value", {si: 1}))
    if wanted is not None:
        spellings = {s.replace("³", "3").replace("°", "deg"): s for s in sizes}
        symbol = spellings.get(wanted, wanted)
        if symbol not in sizes:
            raise ModelError(
                f"Values in '{si}' cannot be shown in '{wanted}'. Choose from {listing(sizes)}."
            )
    else:
        largest = np.abs(np.nan_to_num(values)).max(initial=0)
        larger = [s for s, least in _FROM.get(si, {}).items() if largest >= least]
        symbol = [next(iter(sizes)), *larger, *(s for s in sizes if label.endswith(f"({s})"))][-1]
    return Unit(quantity, symbol, sizes[symbol])


def shared_unit(units: dict[str, str], remedy: str) -> str:
    """The one SI unit of the named variables."""
    example = {unit: name for name, unit in reversed(units.items())}
    if len(example) > 1:
        mixed = listing((f"'{n}' ({u or 'no unit'})" for u, n in example.items()), quote=False)
        raise ModelError(f"{mixed} cannot share one scale. {remedy}")
    return next(iter(example))
