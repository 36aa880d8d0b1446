"""The curves in a pandapipes file: the fluid's properties, and the pumps' standard types."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from ..components import Fluid, ModelError
from ..components.laws.constants import BAR, ZERO_CELSIUS
from ..components.support.messages import suggestion
from .pandapipes_tables import attributes, class_of, number, numbers

_MOST_FLOW = 36_000.0
"""The flow in m3/h at which a curve ends that is still positive and falling."""


class Liquid:
    """The file's fluid, whose properties depend on the temperature."""

    def __init__(self, contents: Mapping[str, Any]) -> None:
        if contents.get("fluid") is None:
            raise ModelError("There is no fluid. Set one with create_fluid_from_lib(net, 'water').")
        fluid = attributes(contents["fluid"], "The fluid")
        if fluid.get("is_gas") or str(fluid.get("fluid_type")).lower() == "gas":
            raise ModelError(
                f"The fluid '{fluid.get('name')}' is a gas. heatloop models liquids only."
            )
        self._properties = attributes(fluid.get("all_properties"), "The fluid's 'all_properties'")

    def at(self, T: float, thermal: bool) -> Fluid:
        """The fluid at `T` degC. Files without heat often have a placeholder for its capacity."""
        names = ["density", "viscosity", *["heat_capacity"] * thermal]
        return Fluid(**{name: self.value(name, T) for name in names}, temperature=T)

    def value(self, name: str, T: float) -> float:
        what, kelvin = f"The fluid's {name}", T + ZERO_CELSIUS
        saved = attributes(self._properties.get(name), what)
        kind = class_of(self._properties[name])
        if kind == "FluidPropertyConstant":
            return number(saved.get("value"), what)
        if kind == "FluidPropertyLinear":
            offset, slope = (number(saved.get(key), what) for key in ("offset", "slope"))
            return offset + slope * kelvin
        if kind != "FluidPropertyInterExtra":
            raise ModelError(
                f"{what} is a '{kind}', which is not supported. "
                "Give it as a constant, a line or a table."
            )
        x, y = (np.array(numbers(saved.get(key), f"the fluid's {name}")) for key in "xy")
        if len(x) != len(y) or len(x) < 2 or len(set(x)) < len(x):
            raise ModelError(f"{what} needs one value at each of two or more temperatures.")
        return float(make_interp_spline(np.sort(x), y[np.argsort(x)], k=1)(kelvin))


def pump_polynomial(contents: Mapping[str, Any], name: str) -> np.poly1d:
    """A standard type's lift in bar, by the flow in m3/h."""
    library = attributes(contents.get("std_types", contents.get("std_type", {})), "'std_types'")
    pumps = attributes(library.get("pump", {}), "The pumps' standard types")
    if name not in pumps:
        raise ModelError(f"There is no standard type '{name}'. {suggestion(name, pumps)}")
    saved = attributes(pumps[name], f"The standard type '{name}'")
    coefficients = numbers(saved.get("reg_par"), f"'reg_par' of the standard type '{name}'")
    if len(coefficients) > 20:
        raise ModelError(f"The standard type '{name}' has a degree over the limit of 19.")
    return np.poly1d(coefficients)


def pump_curve(lift: np.poly1d) -> list[tuple[float, float]]:
    """Points (m3/s, Pa) from shut-off to where the lift is zero, or stops falling for good.

    A `CentrifugalPump` joins them with parabolas, so it meets one of those exactly.
    """
    if lift(0) <= 0:
        raise ModelError(f"Its curve starts at {lift(0):g} bar, but must start above zero.")
    end = min(_roots(lift), default=_MOST_FLOW)
    turns = [0.0, *(q for q in _roots(lift.deriv()) if 1e-6 * end < q < (1 - 1e-6) * end), end]
    if lift(turns[-1]) >= lift(turns[-2]):
        turns.pop()
    if len(turns) < 2:
        raise ModelError("Its curve only rises with the flow, but a pump's must fall.")
    count = 3 if lift.order <= 2 else 17
    flows = np.unique([np.linspace(low, high, count) for low, high in pairwise(turns)])
    return [(float(q) / 3600, BAR * float(lift(q))) for q in flows]


def _roots(polynomial: np.poly1d) -> list[float]:
    roots = polynomial.roots
    return sorted(float(q.real) for q in roots if not q.imag and 0 < q.real < _MOST_FLOW)
