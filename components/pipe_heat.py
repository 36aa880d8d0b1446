"""The heat in a pipe: delay, the wall's capacity, and the loss."""

import math
from typing import Any

import casadi as ca

from .insulated import Insulated, start_of
from .language.arguments import count
from .language.component import der
from .language.fields import Option, Parameter, Variable
from .language.stream import passing
from .laws.friction import LAMINAR, turbulence
from .laws.transport import transport
from .support.types import Expr


def _cells(pipe: Any) -> int:
    """One for every 2 m, but fewer in a long pipe, where fronts have spread anyway."""
    if not pipe.length:
        return 0
    return int(pipe.cells or math.ceil(min(pipe.length / 2, 3 * math.sqrt(pipe.length), 200)))


class PipeHeat(Insulated):
    """`T` is the water in each of `cells` from a to b, and `T_a`, `T_b` that at the ends."""

    heat_loss = Parameter("W/(m K)", default=0.0, min=0, typical=(1e-3, 200), thermal=True)
    wall_capacity = Parameter("J/(m K)", default=0.0, min=0, thermal=True)
    cells = Option(None, convert=count)
    T = Variable("degC", size=_cells, start=start_of, thermal=True)
    T_wall = Variable(
        "degC", size=lambda p: _cells(p) if p.wall_capacity else 0, start=start_of, thermal=True
    )
    T_a = Variable("degC", thermal=True)
    T_b = Variable("degC", thermal=True)

    def thermal_equations(self) -> list[Expr]:
        a, b, T, wall, n = self.a, self.b, self.T, self.T_wall, self.T.numel()
        ends = [self.T_a == passing(a), self.T_b == passing(b)]
        if not n:
            return [*ends, a.T_out == b.T_in, b.T_out == a.T_in, self.loss == 0, self.heat == 0]
        rho_c, dx = self.fluid.heat_density, self.length / n
        gain, loss = transport(T, (a, b), self.heat_loss * dx / rho_c, self.ambient)
        water = rho_c * self.area
        if wall.numel():
            to_wall = self._film() * (T - wall)
            cells = [
                der(T) == gain * (1 / (self.area * dx)) - to_wall * (1 / water),
                der(wall) == to_wall * (1 / self.wall_capacity),
            ]
        else:
            cells, wall = [der(T) == gain * (rho_c / (dx * (water + self.wall_capacity)))], T
        return [
            *cells,
            *ends,
            a.T_out == T[0],
            b.T_out == T[-1],
            self.loss == rho_c * loss,
            self.heat == dx * (water * ca.sum1(T) + self.wall_capacity * ca.sum1(wall)),
        ]

    def _film(self) -> Expr:
        """The conductance from water to wall in W/(m K): laminar, or by Dittus and Boelter."""
        fluid, reynolds = self.fluid, self._reynolds()
        prandtl = fluid.viscosity * fluid.heat_capacity / fluid.conductivity
        turbulent = 0.023 * prandtl**0.4 * ca.fmax(reynolds, LAMINAR) ** 0.8
        return math.pi * fluid.conductivity * (3.66 + turbulence(reynolds) * (turbulent - 3.66))
