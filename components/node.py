"""Components with one port and no store: junctions and pressure sources."""

from typing import Any

from .component import Component
from .errors import warn
from .fields import Input, Port
from .signal import Expr


class Junction(Component):
    """A named node: connect any number of ports to `a`, and read its pressure as `a.p`."""

    a = Port()

    def equations(self) -> list[Expr]:
        return [self.a.q == 0]


class _Pressure(Input):
    def checked(self, value: Any, where: str) -> Any:
        if isinstance(value := super().checked(value, where), float) and 1 < value <= 40:
            warn(f"'{where}' is {value:g} Pa, which looks like a value in bar. Check the unit.")
        return value


class PressureSource(Component):
    """Holds its node at the pressure `p`, and gives or takes whatever flow that needs.

    What it gives is at the temperature `T`, by default the fluid's.
    """

    a = Port()
    p = _Pressure("Pa", typical=(-1.02e5, 2e7))
    T = Input("degC", default=lambda source: source.fluid.temperature, thermal=True)

    def equations(self) -> list[Expr]:
        return [self.a.p == self.p]

    def thermal_equations(self) -> list[Expr]:
        return [self.a.T_out == self.T]
