"""The properties of liquid water."""

from __future__ import annotations

import math

from numpy.polynomial.polynomial import polyval

from ..language.fields import Parameter
from ..language.fluid import Fluid
from ..support.types import Expr
from .constants import ATMOSPHERE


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
