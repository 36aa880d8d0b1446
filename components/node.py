"""Components with one port and no store: junctions and pressure sources."""

from .component import Component
from .fields import Input, Port
from .signal import Expr


class Junction(Component):
    """A named node: connect any number of ports to `a`, and read its pressure as `a.p`."""

    a = Port()

    def equations(self) -> list[Expr]:
        return [self.a.q == 0]


class PressureSource(Component):
    """Holds its node at the pressure `p`, and gives or takes whatever flow that needs.

    What it gives is at the temperature `T`, by default the fluid's.
    """

    a = Port()
    p = Input("Pa", typical=(-1.02e5, 2e7))
    T = Input("degC", default=lambda source: source.fluid.temperature, thermal=True)

    def equations(self) -> list[Expr]:
        return [self.a.p == self.p]

    def thermal_equations(self) -> list[Expr]:
        return [self.a.T_out == self.T]
