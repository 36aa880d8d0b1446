"""Compute a pipe's `heat_loss` and `wall_capacity` from its construction.

The loss is steady radial conduction through thermal resistances in series. For a metre of pipe::

    a layer from radius r1 to r2, of conductivity k:     R = ln(r2 / r1) / (2 pi k)
    soil of conductivity k, with the axis at depth z:    R = acosh(z / r) / (2 pi k)
    a surface with the heat transfer coefficient h:      R = 1 / (2 pi r h)

    heat_loss = 1 / sum(R)

Here r is the outermost radius.

Source: Incropera and DeWitt, Fundamentals of Heat and Mass Transfer, on the cylindrical wall and on
conduction shape factors.
"""

import math
from collections.abc import Iterable

from ..language.arguments import pairs_of
from ..language.fields import Parameter
from ..support.errors import ModelError

# The checks of the arguments. A length above its typical range was probably not given in metres.
_DIAMETER = Parameter("m", positive=True, typical=(0, 5))
_LAYER_THICKNESS = Parameter("m", min=0, typical=(0, 1))
_WALL_THICKNESS = Parameter("m", positive=True, typical=(0, 0.2))
_DEPTH = Parameter("m", positive=True, typical=(0, 30))
_CONDUCTIVITY = Parameter("W/(m K)", positive=True)
_FILM = Parameter("W/(m2 K)", positive=True)
_DENSITY = Parameter("kg/m3", positive=True)
_HEAT_CAPACITY = Parameter("J/(kg K)", positive=True)


def heat_loss(
    diameter: float,
    layers: Iterable[tuple[float, float]],
    *,
    depth: float | None = None,
    soil: float = 1.5,
    film: float | None = None,
) -> float:
    """Compute the `heat_loss` of a `Pipe` from its layers and its surroundings.

    Give a `depth` for a buried pipe, or a `film` for a pipe in air. With neither, the pipe's
    `ambient` is the temperature of its outer surface. Neighbouring pipes are not taken into
    account.

    Args:
        diameter: The inner diameter in m.
        layers: The (thickness in m, conductivity in W/(m K)) of each layer, from the inside out.
        depth: The depth of the pipe's axis below the ground, in m. The pipe's `ambient` is then the
            temperature of the ground's surface.
        soil: The conductivity of the soil in W/(m K).
        film: The heat transfer coefficient from the outer surface to the air, in W/(m2 K).

    Returns:
        The loss per metre of pipe and per kelvin, in W/(m K).

    Raises:
        ModelError: If a number is out of range, both `depth` and `film` are given, the depth is not
            greater than the outer radius, or there is no thermal resistance at all.
    """
    radius = _DIAMETER.checked(diameter, "diameter") / 2
    resistance = 0.0  # the sum of 2 pi R, in m K/W
    try:
        layers = pairs_of(layers)
    except ValueError as error:
        raise ModelError(f"`layers` has (thickness, conductivity) for each: {error}.") from None
    for thickness, conductivity in layers:
        outer_radius = radius + _LAYER_THICKNESS.checked(thickness, "thickness")
        conductivity = _CONDUCTIVITY.checked(conductivity, "conductivity")
        resistance += math.log(outer_radius / radius) / conductivity
        radius = outer_radius
    if depth is not None and film is not None:
        raise ModelError("Give a `depth` for a buried pipe or a `film` for one in air, not both.")
    if depth is not None:
        if _DEPTH.checked(depth, "depth") <= radius:
            raise ModelError(f"A `depth` of {depth:g} m does not bury a radius of {radius:g} m.")
        resistance += math.acosh(depth / radius) / _CONDUCTIVITY.checked(soil, "soil")
    if film is not None:
        resistance += 1 / (radius * _FILM.checked(film, "film"))
    if resistance == 0:
        raise ModelError("A heat loss needs at least one layer, a `depth` or a `film`.")
    return 2 * math.pi / resistance


def wall_capacity(
    diameter: float, thickness: float, density: float = 7850.0, heat_capacity: float = 480.0
) -> float:
    """Compute the `wall_capacity` of a `Pipe`. The default material is steel.

    Args:
        diameter: The inner diameter in m.
        thickness: The thickness of the wall in m.
        density: The density of the wall in kg/m3.
        heat_capacity: The specific heat capacity of the wall in J/(kg K).

    Returns:
        The heat capacity of a metre of wall, in J/(m K).

    Raises:
        ModelError: If an argument is not a positive number.
    """
    thickness = _WALL_THICKNESS.checked(thickness, "thickness")
    diameter = _DIAMETER.checked(diameter, "diameter")
    density = _DENSITY.checked(density, "density")
    heat_capacity = _HEAT_CAPACITY.checked(heat_capacity, "heat_capacity")
    cross_section = math.pi * thickness * (diameter + thickness)
    return float(cross_section * (density * heat_capacity))
