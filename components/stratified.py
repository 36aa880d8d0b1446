"""A storage tank with many layers."""

import casadi as ca

from .component import der
from .fields import Option, Parameter, Variable, count
from .pipe_heat import start_of
from .signal import Expr
from .smooth import soft_floor
from .tank import ClosedTank
from .transport import transport

_OVERTURN = 10.0
"""The seconds in which a layer mixes with a colder one above it."""


class StratifiedTank(ClosedTank):
    """A full tank of equal `layers`, with `T` their temperatures from the top down.

    Heat moves with the flow, by conduction over the `height`, and by overturning.
    """

    layers = Option(20, convert=count)
    height = Parameter(
        "m", default=lambda tank: (16 * tank.volume / 3.14) ** (1 / 3), positive=True
    )
    T = Variable("degC", size=lambda tank: tank.layers, start=start_of, thermal=True)

    def thermal_equations(self) -> list[Expr]:
        T, n, rho_c = self.T, self.layers, self.fluid.heat_density
        gain, loss = transport(T, (self.top, self.bottom), self.UA / (n * rho_c), self.ambient)
        if n > 1:
            rate = self.fluid.conductivity / rho_c * (n / self.height) ** 2
            inverted = T[1:] - T[:-1]
            up = self.volume / n * (rate * inverted + soft_floor(inverted, 0.1) / _OVERTURN)
            gain += ca.vertcat(up, 0) - ca.vertcat(0, up)
        return [
            der(T) == gain * (n / self.volume),
            self.top.T_out == T[0],
            self.bottom.T_out == T[-1],
            self.loss == rho_c * loss,
            self.heat == rho_c * self.volume / n * ca.sum1(T),
        ]
