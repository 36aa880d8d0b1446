"""Stores of water."""

from .component import Component, der
from .errors import ModelError
from .fields import Parameter, Port, Variable
from .fluid import ATMOSPHERE, GRAVITY
from .signal import Expr


class StorageTank(Component):
    """An always full tank, hot water above cold, that is hydraulically one pressure node."""

    top = Port()
    bottom = Port()
    volume = Parameter("m3", positive=True)
    V_hot = Variable(
        "m3",
        start=lambda tank: tank.volume / 2,
        nominal=lambda tank: tank.volume,
        min=0,
        max=lambda tank: tank.volume,
    )
    V_cold = Variable("m3", min=0, max=lambda tank: tank.volume, like="V_hot")

    def equations(self) -> list[Expr]:
        return [
            self.top.p == self.bottom.p,
            self.top.q + self.bottom.q == 0,
            der(self.V_hot) == self.top.q,
            self.V_cold == self.volume - self.V_hot,
        ]

    def limits(self) -> dict[str, Expr]:
        return {
            "ran out of hot water": self.V_hot / self.volume,
            "ran out of cold water (it is full of hot water)": self.V_cold / self.volume,
        }

    def check(self) -> None:
        _check_fits(self, "V_hot", self.volume)
        _check_fits(self, "V_cold", self.volume)


class OpenTank(Component):
    """A tank open to the air, with its port at the bottom. It overflows at `height`, if given."""

    a = Port()
    area = Parameter("m2", positive=True)
    height = Parameter("m", default=None, positive=True)
    level = Variable("m", start=1.0, nominal=1.0, min=0, max=lambda tank: tank.height)

    def equations(self) -> list[Expr]:
        return [
            self.area * der(self.level) == self.a.q,
            self.a.p == self.fluid.density * GRAVITY * self.level,
        ]

    def limits(self) -> dict[str, Expr]:
        full = {} if self.height is None else {"ran full": self.height - self.level}
        return {"ran empty": self.level, **full}

    def check(self) -> None:
        _check_fits(self, "level", self.height)


class ExpansionVessel(Component):
    """Water `V` against a gas cushion that fills `volume` at the pressure `precharge`.

    The gas follows p V^exponent = constant. The vessel starts a third full, unless `V` is given.
    """

    a = Port()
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
