"""Valves and fittings: pressure loss without inertia."""

import math
from typing import Any

import casadi as ca

from .language.arguments import one_of
from .language.component import Component, TwoPort, der
from .language.fields import Input, Option, Parameter, Port, Variable
from .laws.friction import quadratic
from .laws.smooth import clip, smooth_step
from .support.types import Expr

_BAR = 1e5
_CLOSING = 100.0
"""The reverse pressure in Pa over which a check valve closes."""


class Seat(Component):
    """A valve's size: `theta`, or `kv` (m3/h at 1 bar). Shut, it leaks a little.

    The leak is laminar, and at 1 bar about `leakage` times the open valve's flow.
    """

    theta = Parameter("Pa s2/m6", default=None, min=0)
    kv = Parameter("m3/h", default=None, positive=True, typical=(5e-3, 1e6))
    leakage = Parameter(default=1e-4, min=1e-8, max=1)
    alternatives = (("theta", "kv"),)

    def loss(self, q: Expr, share: Expr = 1) -> Expr:
        """The pressure drop at the flow `q`, when `share` of the full kv is open."""
        area = self.leakage**2 + (1 - self.leakage**2) * share**2
        # A leak is laminar. That also spares the solver a law that is both steep and curved.
        shut = (1 - share) * self.leakage**2 / area
        return quadratic(self._open() / area, q, 0.01 + _BAR * shut)

    def _open(self) -> Expr:
        if self.theta is not None:
            return self.theta
        return _BAR * (self.fluid.density / 1000) * (3600 / self.kv) ** 2


def _flow_at_a_tenth_bar(valve: Any) -> float | None:
    return math.sqrt(1e4 / valve._open()) if valve._open() else None


class Actuated(Seat):
    """A seat whose `position` follows `opening` (0 to 1), after a first-order `lag` if given."""

    opening = Input(default=1.0, min=0, max=1)
    lag = Parameter("s", default=0.0, min=0)
    characteristic = Option("linear", convert=one_of("linear", "equal_percentage"))
    rangeability = Parameter(default=50.0, min=1)
    position = Variable(start=1.0, min=0, max=1, nominal=1.0, settled=True)

    def _actuator(self) -> Expr:
        return self.lag * der(self.position) == self.opening - self.position

    def _share(self, position: Expr) -> Expr:
        y = clip(position, 0, 1)
        if self.characteristic == "linear":
            return y
        return self.rangeability ** (y - 1) * smooth_step(y / 0.02)  # the last 2% shut it


class Valve(Actuated, TwoPort):
    """A control valve, dp = theta |q| q / share^2, with a linear or equal-percentage share."""

    q = Variable("m3/s", nominal=_flow_at_a_tenth_bar)

    def equations(self) -> list[Expr]:
        return [self.dp == self.loss(self.q, self._share(self.position)), self._actuator()]


class CheckValve(Seat, TwoPort):
    """Open from a to b, and shut but for its leakage from b to a."""

    q = Variable("m3/s", nominal=_flow_at_a_tenth_bar)

    def equations(self) -> list[Expr]:
        back = -ca.fmin(self.q, 0) * ca.sqrt(self._open() * _BAR) / self.leakage
        return [self.dp == self.loss(self.q) - back**2 / (back + _CLOSING)]

    def check(self) -> None:
        if self.theta is not None:
            Parameter("Pa s2/m6", positive=True).checked(self.theta, f"{self.path}.theta")


class ThreeWayValve(Actuated):
    """Mixes or diverts: `opening` 1 joins `a` to the common port `ab`, and 0 joins `b` to it."""

    a = Port()
    b = Port()
    ab = Port()

    def equations(self) -> list[Expr]:
        a, b, ab = self.a, self.b, self.ab
        return [
            a.q + b.q + ab.q == 0,
            a.p - ab.p == self.loss(a.q, self._share(self.position)),
            b.p - ab.p == self.loss(b.q, self._share(1 - self.position)),
            self._actuator(),
        ]


class PressureRegulator(Seat, TwoPort):
    """Throttles the supply of a branch to hold `held` = b.p - sense.p at `setpoint`.

    Connect `sense`, which takes no flow, to the branch's return. The regulator has integral
    action with the time constant `lag`, and stays fully open when the pressure falls short.
    """

    sense = Port()
    setpoint = Input("Pa", positive=True)
    lag = Parameter("s", default=5.0, positive=True)
    q = Variable("m3/s", nominal=_flow_at_a_tenth_bar)
    held = Variable("Pa")
    position = Variable(start=1.0, min=0, max=1, nominal=1.0)

    def equations(self) -> list[Expr]:
        y = self.position
        # Moving in proportion to the position keeps the loop's gain the same at any load.
        error = ca.tanh(1 - self.held / self.setpoint)
        return [
            self.sense.q == 0,
            self.held == self.b.p - self.sense.p,
            self.dp == self.loss(self.q, clip(y, 0, 1)),
            self.lag * der(y) == clip(y + error * (y + 1e-3), 0, 1) - y,
        ]


class MinorLoss(TwoPort):
    """A bend or other fitting, dp = zeta rho v |v| / 2, with v the speed in `diameter`."""

    zeta = Parameter(min=0)
    diameter = Parameter("m", positive=True, typical=(2e-3, 5))

    def equations(self) -> list[Expr]:
        area = math.pi / 4 * self.diameter**2
        return [self.dp == quadratic(self.zeta * self.fluid.density / (2 * area**2), self.q)]
