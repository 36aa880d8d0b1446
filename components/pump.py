"""Pumps: an ideal one with a given lift, and a centrifugal one with a curve."""

import casadi as ca

from .language.component import TwoPort
from .language.fields import Input, Option, Parameter, Variable
from .laws.pump_curve import checked_curve, lift_from_curve
from .laws.smooth import at_least_zero
from .support.types import Expr


class Pump(TwoPort):
    """An ideal pump: it raises the pressure from a to b by `lift`, at any flow.

    The equation is `dp = -lift`.
    """

    lift = Input("Pa", doc="The pressure rise from a to b.")
    work = Variable("W", account="pumped", doc="The power that the water receives, lift q.")

    def equations(self) -> list[Expr]:
        return [self.dp == -self.lift, self.work == self.lift * self.q]


class CentrifugalPump(TwoPort):
    """A pump whose lift follows a smooth curve through given points.

    Other speeds than that of the curve follow the affinity laws::

        lift = speed^2 curve(q / speed)        dp = -lift

    The pump acts as a quadratic resistance when it is stopped, when the flow is beyond the end of
    its curve, and in reverse flow.
    """

    curve = Option(
        convert=checked_curve,
        doc="Points (flow in m3/s, lift in Pa) at speed 1. A single point is a design point, and "
        "the lift at zero flow is then a third higher.",
    )
    speed = Input(
        default=1.0, min=0, typical=(0, 3), doc="The speed relative to that of the curve."
    )
    efficiency = Parameter(
        default=0.7, positive=True, max=1, doc="The fraction of the power that the water receives."
    )
    q = Variable("m3/s", nominal=lambda pump: pump.curve[-1][0], doc=TwoPort.q.doc)
    lift = Variable("Pa", doc=Pump.lift.doc)
    work = Variable("W", account="pumped", doc=Pump.work.doc)
    power = Variable("W", doc="The power at the shaft, max(work, 0) / efficiency.")

    def equations(self) -> list[Expr]:
        speed = at_least_zero(self.speed)  # a wired speed may be negative
        return [
            self.lift == lift_from_curve(self.curve, self.q, speed),
            self.dp == -self.lift,
            self.work == self.lift * self.q,
            self.power == ca.fmax(self.work, 0) / self.efficiency,
        ]
