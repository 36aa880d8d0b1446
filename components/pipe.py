"""Pipes: inertia and friction."""

import math

import casadi as ca

from .language.component import TwoPort, der
from .language.fields import Parameter, Rise, Variable
from .laws.constants import GRAVITY
from .laws.friction import friction_number, quadratic
from .pipe_heat import PipeHeat
from .support.errors import ModelError
from .support.types import Expr

STEEL_ROUGHNESS = 5e-5
_ALMOST_EXACT = 1e-6  # Pa. Inertia keeps a pipe's loop solvable, so its law needs no real knee.


class LumpedPipe(TwoPort):
    """The paper's pipe, dp = J q' + theta |q| q. It holds no water, so it delays no heat."""

    inertance = Parameter("Pa s2/m3", min=0)
    theta = Parameter("Pa s2/m6", min=0)

    def equations(self) -> list[Expr]:
        friction = quadratic(self.theta, self.q, _ALMOST_EXACT)
        return [self.dp == self.inertance * der(self.q) + friction]


class Pipe(PipeHeat, TwoPort):
    """A round pipe with inertia and Darcy-Weisbach friction. `rise` is the height of b above a.

    Friction follows the `roughness` (0.05 mm by default) from laminar flow to Colebrook, unless
    a fixed `friction_factor` is given. `minor_loss` sums the loss coefficients of its fittings.
    """

    length = Parameter("m", min=0, typical=(1e-3, 2e5))
    diameter = Parameter("m", positive=True, typical=(2e-3, 5))
    roughness = Parameter(
        "m",
        default=lambda pipe: STEEL_ROUGHNESS if pipe.friction_factor is None else None,
        min=0,
        typical=(0, 0.02),
    )
    friction_factor = Parameter(default=None, min=0, typical=(1e-3, 1))
    minor_loss = Parameter(default=0.0, min=0)
    rise = Rise("m", default=0.0)
    q = Variable("m3/s", nominal=lambda pipe: pipe.area)

    def equations(self) -> list[Expr]:
        rho, q = self.fluid.density, self.q
        coefficient = self.minor_loss
        if self.friction_factor is None:
            number = friction_number(self._reynolds(), self.roughness / self.diameter)
            viscous = self.fluid.viscosity / (2 * self.area * self.diameter**2)
            friction = (self.length * viscous) * (number * q)
        else:
            friction = 0
            coefficient = coefficient + self.friction_factor * self.length / self.diameter
        friction += quadratic(coefficient * rho / (2 * self.area**2), q, _ALMOST_EXACT)
        inertance = rho * self.length / self.area
        return [self.dp == inertance * der(q) + friction + rho * GRAVITY * self.rise]

    @property
    def area(self) -> Expr:
        return math.pi / 4 * self.diameter**2

    def _reynolds(self) -> Expr:
        per_flow = self.fluid.density * self.diameter / (self.fluid.viscosity * self.area)
        return per_flow * ca.fabs(self.q)

    def check(self) -> None:
        if "roughness" in self._values and self.friction_factor is not None:
            raise ModelError(f"'{self.path}' takes a 'roughness' or a 'friction_factor', not both.")
        if self.roughness is not None and self.roughness >= self.diameter / 2:
            raise ModelError(
                f"'{self.path}.roughness' is {self.roughness:g} m, which would fill a pipe of "
                f"{self.diameter:g} m. Give it in metres."
            )
