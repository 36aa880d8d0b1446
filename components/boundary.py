"""Ideal boundary conditions: a given draw of water, and a given heat or outlet temperature."""

import casadi as ca

from .component import Component
from .fields import Input, Port, Variable
from .heat import Transfer
from .signal import Expr
from .smooth import smooth_clip
from .stream import passing, throughflow

_MOST = 200.0
"""The greatest change in K, which keeps the temperature finite when the flow stops."""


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


class HeaterCooler(Transfer):
    """Adds `power` to a flow in either direction, or brings the flow from a to b to `T_supply`.

    Unlike a `HeatSource` it also cools. `heat` is what the water gains; the energy balance counts
    a gain as produced and a loss as delivered.
    """

    T_supply = Input("degC", default=None, thermal=True)
    power = Input("W", default=None, thermal=True)
    heat = Variable("W", thermal=True)
    _gain = Variable("W", account="produced", thermal=True)
    _loss = Variable("W", account="delivered", thermal=True)
    alternatives = (("T_supply", "power"),)

    def equations(self) -> list[Expr]:
        return [self.dp == 0]

    def thermal_equations(self) -> list[Expr]:
        a, b = self.a, self.b
        if self.power is None:
            ends = [b.T_out == self.T_supply, a.T_out == b.T_in]
            heat = self._power(self.T_supply - a.T_in)
        else:
            carrying = self.fluid.heat_density * throughflow(self.q)
            change = smooth_clip(self.power / carrying, -_MOST, _MOST, 1.0)
            # Still water is left alone, or it would heat itself to and fro without end.
            forward, back = (ca.fmax(port.q / throughflow(self.q), 0) ** 2 for port in (a, b))
            ends = [b.T_out == a.T_in + forward * change, a.T_out == b.T_in + back * change]
            heat = carrying * (forward + back) * change
        return [
            *ends,
            self.T_a == passing(a),
            self.T_b == passing(b),
            self.heat == heat,
            self._gain == ca.fmax(self.heat, 0),
            self._loss == ca.fmax(-self.heat, 0),
        ]
