"""Stores of water."""

from typing import Any

import casadi as ca

from .insulated import Insulated, start_of
from .language.arguments import count
from .language.component import Component, der
from .language.fields import Option, Parameter, Port, Variable
from .language.stream import inflow
from .laws.constants import ATMOSPHERE, GRAVITY
from .laws.smooth import soft_floor
from .laws.transport import transport
from .support.errors import ModelError
from .support.types import Expr

DEAD_VOLUME_FRACTION = 1e-4
"""The share of a store that never leaves, so that an empty one still has a temperature."""


def _stirred(port: Any, T: Expr, volume: Expr, loss: Expr = 0) -> list[Expr]:
    """A mixed volume that fills and empties through one port. `loss` is in m3 K/s."""
    return [der(T) == (inflow(port.q) * (port.T_in - T) - loss) / volume, port.T_out == T]


class ClosedTank(Insulated):
    """An always full tank that is hydraulically one pressure node. `UA` is its heat loss."""

    top = Port()
    bottom = Port()
    volume = Parameter("m3", positive=True)
    UA = Parameter("W/K", default=0.0, min=0, thermal=True)

    def equations(self) -> list[Expr]:
        return [self.top.p == self.bottom.p, self.top.q + self.bottom.q == 0]


class StorageTank(ClosedTank):
    """The paper's tank: hot water above cold, each mixed, with no heat passing between them."""

    V_hot = Variable(
        "m3",
        start=lambda tank: tank.volume / 2,
        nominal=lambda tank: tank.volume,
        min=0,
        max=lambda tank: tank.volume,
    )
    V_cold = Variable("m3", min=0, max=lambda tank: tank.volume, like="V_hot")
    T_hot = Variable("degC", start=start_of, thermal=True)
    T_cold = Variable("degC", start=start_of, thermal=True)

    def equations(self) -> list[Expr]:
        return [
            *super().equations(),
            der(self.V_hot) == self.top.q,
            self.V_cold == self.volume - self.V_hot,
        ]

    def thermal_equations(self) -> list[Expr]:
        rho_c, heel = self.fluid.heat_density, DEAD_VOLUME_FRACTION * self.volume
        equations, lost, held = [], 0, 0
        for port, T, V in (
            (self.top, self.T_hot, self.V_hot),
            (self.bottom, self.T_cold, self.V_cold),
        ):
            loss = self.UA * (V + heel) / (self.volume + 2 * heel) * (T - self.ambient)
            equations += _stirred(port, T, V + heel, loss / rho_c)
            lost, held = lost + loss, held + rho_c * (V + heel) * T
        return [*equations, self.loss == lost, self.heat == held]

    def limits(self) -> dict[str, Expr]:
        return {
            "ran out of hot water": self.V_hot / self.volume,
            "ran out of cold water (it is full of hot water)": self.V_cold / self.volume,
        }

    def check(self) -> None:
        _check_fits(self, "V_hot", self.volume)
        _check_fits(self, "V_cold", self.volume)


class Vessel(Component):
    """A mixed store with one port, at the temperature `T`."""

    a = Port()
    T = Variable("degC", thermal=True)
    heat = Variable("J", account="stored", thermal=True)

    def _holding(self, volume: Expr) -> list[Expr]:
        heat = self.fluid.heat_density * volume * self.T
        return [*_stirred(self.a, self.T, volume), self.heat == heat]


class OpenTank(Vessel):
    """A tank open to the air, with its port at the bottom. It overflows at `height`, if given."""

    area = Parameter("m2", positive=True)
    height = Parameter("m", default=None, positive=True)
    level = Variable("m", start=1.0, nominal=1.0, min=0, max=lambda tank: tank.height)

    def equations(self) -> list[Expr]:
        return [
            self.area * der(self.level) == self.a.q,
            self.a.p == self.fluid.density * GRAVITY * self.level,
        ]

    def thermal_equations(self) -> list[Expr]:
        return self._holding(self.area * (self.level + DEAD_VOLUME_FRACTION))

    def limits(self) -> dict[str, Expr]:
        full = {} if self.height is None else {"ran full": self.height - self.level}
        return {"ran empty": self.level, **full}

    def check(self) -> None:
        _check_fits(self, "level", self.height)


class ExpansionVessel(Vessel):
    """Water `V` against a gas cushion that fills `volume` at the pressure `precharge`.

    The gas follows p V^exponent = constant. The vessel starts a third full, unless `V` is given.
    """

    volume = Parameter("m3", positive=True)
    precharge = Parameter("Pa", min=0, typical=(1e3, 2e7))
    exponent = Parameter(default=1.0, min=1, max=1.7)
    V = Variable(
        "m3",
        start=lambda vessel: vessel.volume / 3,
        nominal=lambda vessel: vessel.volume,
        min=0,
        max=lambda vessel: vessel.volume,
    )

    def equations(self) -> list[Expr]:
        squeeze = (self.volume / (self.volume - self.V)) ** self.exponent
        return [
            der(self.V) == self.a.q,
            self.a.p == (self.precharge + ATMOSPHERE) * squeeze - ATMOSPHERE,
        ]

    def thermal_equations(self) -> list[Expr]:
        return self._holding(self.V + DEAD_VOLUME_FRACTION * self.volume)

    def limits(self) -> dict[str, Expr]:
        return {"ran empty": self.V / self.volume, "ran full": 0.999 - self.V / self.volume}

    def check(self) -> None:
        _check_fits(self, "V", self.volume * 0.999)


def _check_fits(tank: Component, name: str, most: float | None) -> None:
    start = tank.given().get(name)
    if start is not None and most is not None and start > most:
        unit = tank.fields[name].unit
        raise ModelError(
            f"'{tank.path}.{name}' is {start:g} {unit}, but there is room for {most:g} {unit}."
        )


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
