"""Fluids. Their properties are constant in a run."""

from __future__ import annotations

from dataclasses import dataclass

from .fields import Parameter

_VALID_PROPERTIES = {
    "density": Parameter("kg/m3", positive=True, typical=(500, 2500)),
    "viscosity": Parameter("Pa s", positive=True, typical=(5e-5, 0.2)),
    "heat_capacity": Parameter("J/(kg K)", positive=True, typical=(500, 6000)),
    "conductivity": Parameter("W/(m K)", positive=True),
    "temperature": Parameter("degC", min=-100, max=370),
}
"""The unit and the range against which each property is checked."""


@dataclass(frozen=True)
class Fluid:
    """An incompressible liquid, with properties that are constant in a run.

    Args:
        density: The density in kg/m3.
        viscosity: The dynamic viscosity in Pa s.
        heat_capacity: The specific heat capacity in J/(kg K).
        conductivity: The thermal conductivity in W/(m K).
        temperature: In degC. It is the default start temperature of a thermal network. In a
            hydraulic network, the vapour pressure is taken at this temperature.

    Raises:
        ModelError: If the temperature is not from -100 to 370 degC, or another property is not a
            positive number.
    """

    density: float
    viscosity: float
    heat_capacity: float = 4186.0
    conductivity: float = 0.64
    temperature: float = 70.0

    def __post_init__(self) -> None:
        for name, valid in _VALID_PROPERTIES.items():
            object.__setattr__(self, name, valid.checked(getattr(self, name), f"fluid.{name}"))

    @property
    def heat_density(self) -> float:
        """The volumetric heat capacity rho c, in J/(m3 K)."""
        return self.density * self.heat_capacity
