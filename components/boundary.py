"""Ideal boundary conditions: a given draw of water, and a given heat or outlet temperature."""

from typing import Any

from .language.component import Component, TwoPort
from .language.fields import Input, Port, Variable
from .support.errors import warn
from .support.types import Expr


class Offtake(Component):
    """Takes the flow `q` out of the network at any pressure. A negative `q` feeds water in.

    That water is at the temperature `T`, by default that of the water which it joins.
    """

    a = Port()
    q = Input("m3/s", typical=(-50, 50))
    T = Input("degC", default=None, thermal=True)

    def equations(self) -> list[Expr]:
        return [self.a.q == self.q]

    def thermal_equations(self) -> list[Expr]:
        return [self.a.T_out == (self.a.T_in if self.T is None else self.T)]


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


class FlowSource(TwoPort):
    """Prescribes the flow `q` from a to b, at whatever pressure that takes."""

    q = Input("m3/s", typical=(-50, 50))
    work = Variable("W", account="pumped")

    def equations(self) -> list[Expr]:
        return [self.work == -self.dp * self.q]
