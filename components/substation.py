"""A consumer behind a control valve, so that its flow depends on the available pressure.

Source of the law at rest: the model TwoWayPressureIndependent of the Modelica Buildings library. It
passes the wanted flow if the pressure is enough, and otherwise that of its kv. That valve has no
heat, and gets this law from one algebraic equation. Here the position of the valve follows it.
"""

import casadi as ca

from .heat import (
    POWER_TOLERANCE,
    RETURN_MARGIN,
    RETURN_WIDTH,
    ZERO_CHANGE_WIDTH,
    HeatConsumer,
    meets_its_demand,
)
from .language.component import TwoPort, der
from .language.expectation import Expectation
from .language.fields import Parameter, Variable
from .laws.smooth import clip, smooth_min, smooth_step
from .own_flow import LEAST_FLOW
from .support.types import Expr
from .valve import CLOSING_PRESSURE, Seat, Valve

OPEN_WIDTH = 1e-3
"""The width of the rounded corner at which the valve is fully open, as a fraction of its travel."""

LEAST_PRESSURE = 1.0
"""In Pa. The open valve's flow is taken at no less than this, so that it is never zero."""

TOO_LITTLE_PRESSURE = (
    "The pressure difference is too small for its valve. Raise the plant's lift or `kv`, or widen "
    "the pipes. A warmer supply may also need less flow."
)


class Substation(Seat, HeatConsumer):
    """A `HeatConsumer` behind a control valve: a weak pump shows as missing heat.

    One of `T_drop`, `T_return` and `flow` sets the wanted flow, as in a `HeatConsumer`. The valve
    moves to the position that passes this flow at the present pressure difference::

        dp = theta |q| q / position^2            q_open = sqrt(dp / theta)
        lag position' = min(wanted / q_open, 1) - position

    So at rest q = min(wanted, q_open). The `kv` is that of the whole substation with its valve
    open. For a design flow q in m3/s at the least pressure difference dp in bar, it is
    3600 q / sqrt(dp). The valve shuts if the pressure difference reverses.

    With too little flow, the water is cooled to `T_return` if that is given. Otherwise it is cooled
    by `T_drop`, or with a `flow` down to `T_min`. The rest of the demand is the `shortfall`.
    """

    lag = Parameter("s", default=10.0, positive=True, doc="The time constant of the valve.")
    q = Variable("m3/s", nominal=Valve.q.nominal, doc=TwoPort.q.doc)
    position = Variable(
        start=1.0, min=0, max=1, nominal=1.0, settled=True, doc="The open fraction: a state."
    )
    alternatives = (*Seat.alternatives, *HeatConsumer.alternatives)  # type: ignore[assignment]

    def equations(self) -> list[Expr]:
        needed = self._wanted_flow() / self._open_flow()
        is_forward = smooth_step(self.dp / CLOSING_PRESSURE)
        target = is_forward * smooth_min(needed, 1, OPEN_WIDTH)
        return [
            self.dp == self.loss(self.q, clip(self.position, 0, 1)),
            self.lag * der(self.position) == target - self.position,
        ]

    def expectations(self) -> list[Expectation]:
        wanted = self._wanted_flow()
        missing_flow = wanted - ca.if_else(self.dp > 0, self._open_flow(), 0)
        tolerance = LEAST_FLOW + POWER_TOLERANCE * wanted
        if not self._thermal:
            causes = {TOO_LITTLE_PRESSURE: True}
            return [Expectation("The flow falls short", missing_flow, "m3/s", tolerance, causes)]

        shortfall, causes = self._lasting_shortfall()
        if self.T_drop is not None:  # the lag of the valve is no fault
            drop = clip(self.a.T_in - self.T_min, 0, self.T_drop)
            shortfall = self.demand - self.fluid.heat_density * wanted * drop
        is_starved = ca.logic_or(missing_flow > 0, self.dp < CLOSING_PRESSURE)
        shortfall = ca.if_else(is_starved, self.shortfall, shortfall)
        # A supply that is too cold also asks for more flow than the valve passes.
        is_warm = self.a.T_in > (self.T_min if self.T_return is None else self.T_return)
        is_cause = ca.logic_or(ca.logic_and(is_starved, is_warm), self.dp < CLOSING_PRESSURE)
        return [meets_its_demand(shortfall, self.demand, {TOO_LITTLE_PRESSURE: is_cause, **causes})]

    def check(self) -> None:
        super().check()
        if self.theta is not None:  # a valve without resistance could not control the flow
            Parameter("Pa s2/m6", positive=True).checked(self.theta, f"{self.path}.theta")

    def _open_flow(self) -> Expr:
        """The size of the flow in m3/s that the open valve would pass at the present `dp`."""
        return (self.dp**2 + LEAST_PRESSURE**2) ** 0.25 / ca.sqrt(self._theta_open())

    def _temperature_drop(self) -> Expr:
        if self.T_drop is None:
            return super()._temperature_drop()
        # A `HeatConsumer` would make up for missing flow by cooling the water down to `T_min`.
        max_drop = smooth_min(
            RETURN_MARGIN * self.T_drop, self.a.T_in - self.T_min, ZERO_CHANGE_WIDTH
        )
        return self._temperature_change(self.demand, max_drop, RETURN_WIDTH)
