"""A pipe's `heat_loss` and `wall_capacity` from its construction."""

import math
from collections.abc import Iterable

from ..language.fields import Parameter
from ..support.errors import ModelError


def _positive(value: float, name: str, unit: str, most: float = math.inf) -> float:
    return float(Parameter(unit, positive=True, typical=(0, most)).checked(value, name))


def heat_loss(
    diameter: float,
    layers: Iterable[tuple[float, float]],
    *,
    depth: float | None = None,
    soil: float = 1.5,
    film: float | None = None,
) -> float:
    """The loss in W/(m K) through `layers` of (thickness, conductivity), from the inside out.

    A buried pipe has its axis at `depth` in `soil` of that conductivity; its ambient is then the
    ground's surface. One in air has the outer `film` coefficient in W/(m2 K). With neither, the
    ambient is the outermost layer's surface. Neighbouring pipes are not taken into account.
    """
    radius, resistance = _positive(diameter, "diameter", "m", 5) / 2, 0.0
    for thickness, conductivity in layers:
        outer = radius + Parameter("m", min=0, typical=(0, 1)).checked(thickness, "thickness")
        resistance += math.log(outer / radius) / _positive(conductivity, "conductivity", "W/(m K)")
        radius = outer
    if depth is not None and film is not None:
        raise ModelError("Give a `depth` for a buried pipe or a `film` for one in air, not both.")
    if depth is not None:
        if _positive(depth, "depth", "m", 30) <= radius:
            raise ModelError(f"A `depth` of {depth:g} m does not bury a radius of {radius:g} m.")
        resistance += math.acosh(depth / radius) / _positive(soil, "soil", "W/(m K)")
    if film is not None:
        resistance += 1 / (radius * _positive(film, "film", "W/(m2 K)"))
    if not resistance:
        raise ModelError("A heat loss needs at least one layer, a `depth` or a `film`.")
    return 2 * math.pi / resistance


def wall_capacity(
    diameter: float, thickness: float, density: float = 7850.0, heat_capacity: float = 480.0
) -> float:
    """The capacity in J/(m K) of a wall around the inner `diameter`, by default of steel."""
    thickness = _positive(thickness, "thickness", "m", 0.2)
    area = math.pi * thickness * (_positive(diameter, "diameter", "m", 5) + thickness)
    per_volume = _positive(density, "density", "kg/m3") * _positive(
        heat_capacity, "heat_capacity", "J/(kg K)"
    )
    return area * per_volume
