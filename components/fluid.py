"""Fluids. Their properties are constant in a run."""

from __future__ import annotations

import math
from dataclasses import dataclass

from numpy.polynomial.polynomial import polyval

from .fields import Parameter
from .signal import Expr

GRAVITY = 9.80665
ATMOSPHERE = 101_325.0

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


class Water(Fluid):
    """Liquid water at `T` degrees Celsius, from 0 to 150."""

    def __init__(self, T: float = 70.0) -> None:
        T = Parameter("degC", min=0, max=150).checked(T, "Water.T")
        # Density: Kell (1975). The rest are fits to IAPWS-IF97 at 5 bar, within 0.5% (viscosity,
        # conductivity) and 0.1% (heat capacity).
        kell = (999.83952, 16.945176, -7.9870401e-3, -46.170461e-6, 105.56302e-9, -280.54253e-12)
        super().__init__(
            density=float(polyval(T, kell)) / (1 + 16.879850e-3 * T),
            viscosity=math.exp(-9.912752 + 400.39789 / (T + 111.75932) - 1.516361e-3 * T),
            heat_capacity=float(polyval(T / 100, (4212.715, -203.554, 359.463, -217.343, 64.934))),
            conductivity=float(polyval(T / 100, (0.557602, 0.224105, -0.124549, 0.020194))),
            temperature=T,
        )


def vapour_pressure(T: Expr) -> Expr:
    """Water's vapour pressure in Pa gauge at `T` degrees Celsius (Antoine's equation)."""
    return 133.322 * 10 ** (8.07131 - 1730.63 / (233.426 + T)) - ATMOSPHERE
