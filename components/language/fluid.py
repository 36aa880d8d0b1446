"""Fluids. Their properties are constant in a run."""

from __future__ import annotations

from dataclasses import dataclass

from .fields import Parameter

_RANGES = {
    "density": Parameter("kg/m3", positive=True, typical=(500, 2500)),
    "viscosity": Parameter("Pa s", positive=True, typical=(5e-5, 0.2)),
    "heat_capacity": Parameter("J/(kg K)", positive=True, typical=(500, 6000)),
    "conductivity": Parameter("W/(m K)", positive=True),
    "temperature": Parameter("degC", min=-100, max=370),
}


@dataclass(frozen=True)
class Fluid:
    """An incompressible liquid, in SI units. `viscosity` is the dynamic one.

    `temperature` is where a thermal network starts unless told otherwise, and where the vapour
    pressure of a hydraulic one is taken.
    """

    density: float
    viscosity: float
    heat_capacity: float = 4186.0
    conductivity: float = 0.64
    temperature: float = 70.0

    def __post_init__(self) -> None:
        for name, valid in _RANGES.items():
            object.__setattr__(self, name, valid.checked(getattr(self, name), f"fluid.{name}"))

    @property
    def heat_density(self) -> float:
        """Heat capacity per volume, in J/(m3 K)."""
        return self.density * self.heat_capacity
