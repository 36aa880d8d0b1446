"""What drives the flow: ideal pumps, pumps with a curve, and prescribed flows."""

import casadi as ca

from .language.component import TwoPort
from .language.fields import Input, Option, Parameter, Variable
from .laws.pump_curve import checked_curve, lift_from_curve
from .support.types import Expr


class Pump(TwoPort):
    """An ideal pump: it raises the pressure from a to b by `lift`, at any flow."""

    lift = Input("Pa")
    work = Variable("W", account="pumped")

    def equations(self) -> list[Expr]:
        return [self.dp == -self.lift, self.work == self.lift * self.q]


class CentrifugalPump(TwoPort):
    """A pump whose lift passes through the points (flow, lift) of `curve` at `speed` 1.

    Other speeds follow the affinity laws. Stopped, overrun or in reverse flow it is a quadratic
    resistance. `work` is what the water receives, and `power` what the shaft takes.
    """

    curve = Option(convert=checked_curve)
    speed = Input(default=1.0, min=0, typical=(0, 3))
    efficiency = Parameter(default=0.7, positive=True, max=1)
    q = Variable("m3/s", nominal=lambda pump: pump.curve[-1][0])
    lift = Variable("Pa")
    work = Variable("W", account="pumped")
    power = Variable("W")

    def equations(self) -> list[Expr]:
        return [
            self.lift
            == lift_from_curve(self.curve, self.q, ca.if_else(self.speed < 0, 0, self.speed)),
            self.dp == -self.lift,
            self.work == self.lift * self.q,
            self.power == ca.fmax(self.work, 0) / self.efficiency,
        ]
