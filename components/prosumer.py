"""A building that draws heat from the network at some times, and feeds heat into it at others.

Source: the model DHCSubstationHeatPumpDirectCooling of the Modelica library AixLib, which also
pumps between a warm and a cold pipe, and draws the demand less the power of a Carnot heat pump.
That model has a pump for each direction, and returns the water at set temperatures. This one has
only the net flow, and cools it by a set drop.
"""

from typing import Any, NamedTuple

import casadi as ca

from .heat import ZERO_CHANGE_WIDTH, meets_its_demand, power_tolerance
from .heat_pump import HeatPump
from .language.component import TwoPort, der
from .language.expectation import Expectation
from .language.fields import Input, Parameter, Variable
from .language.stream import NOISE_FLOW, inflow
from .laws.carnot import heating_cop
from .laws.return_control import usual_flow
from .laws.smooth import at_least_zero, smooth_clip, smooth_min, smooth_step, soft_floor
from .own_flow import Q_MAX_WIDTH
from .support.types import Expr

TOO_COLD = "The water at a is too cold to be cooled by `T_drop` and stay above `T_min`."
TOO_WARM = "The water at b is too warm for `T_feed` or `T_max`. Too little heat is taken elsewhere."
AT_Q_MAX = "The flow is at its limit. Raise `q_max`."


class _HeatFlows(NamedTuple):
    """Of a prosumer at some flow, in W."""

    heat: Expr
    power: Expr
    used: Expr
    """The part of the surplus that the building or the network takes."""


class Prosumer(TwoPort):
    """A consumer with its own pump and a surplus of heat, so that its flow has either direction.

    Connect `a` to the warm pipe, and `b` to the cold one. The `surplus` first covers the building's
    own `demand`. With the density rho and the specific heat capacity c::

        net = demand (1 - 1 / cop) - surplus

        net > 0, it draws:    q = net / (rho c T_drop)            and cools the water by T_drop
        net < 0, it feeds:    q = net / (rho c (T_feed - T_b))    and heats the water to T_feed

    Without a `T_feed` it heats the water by `T_drop`. With a `T_feed` or a `T_heating`, the flow
    follows within `lag`. It contains no water, and has its flow at any pressure.

    On a cold (fifth-generation) network, give `T_heating`. A heat pump then lifts the heat from
    T_a - T_drop to that temperature, with the `cop` of a `HeatPump`. Without it, the term 1 / cop
    is left out. The heat that cooling the building gives off is a `surplus`.

    The energy balance counts `heat` as delivered, and `power` and the used surplus as produced.
    """

    demand = Input("W", default=0.0, min=0, doc="The heat flow that the building needs.")
    surplus = Input("W", default=0.0, min=0, doc="The heat flow that it has to give away.")
    T_drop = Input(
        "K", positive=True, typical=(0.1, 150), doc="The temperature drop when it draws."
    )
    T_feed = Input(
        "degC", default=None, thermal=True, doc="The temperature to feed at. It replaces `T_max`."
    )
    T_heating = Input("degC", default=None, doc="The supply temperature of its heat pump, if any.")
    carnot_fraction = Parameter(
        default=HeatPump.carnot_fraction.default,
        positive=True,
        max=1,
        doc=HeatPump.carnot_fraction.doc,
    )
    cop_max = Parameter(default=HeatPump.cop_max.default, min=1.1, doc=HeatPump.cop_max.doc)
    T_min = Parameter("degC", default=2.0, thermal=True, doc="The lowest outlet when it draws.")
    T_max = Parameter("degC", default=130.0, thermal=True, doc="The highest outlet when it feeds.")
    q_max = Parameter("m3/s", default=None, positive=True, doc="The greatest flow either way.")
    lag = Parameter("s", default=10.0, positive=True, doc="The time constant of the flow.")
    q = Variable("m3/s", settled=True, doc="The flow from a to b. It is negative when it feeds.")
    work = Variable("W", account="pumped", doc="The power of its own pump, max(-dp q, 0).")
    T_a = Variable("degC", thermal=True, doc="The water at the port a.")
    T_b = Variable("degC", thermal=True, doc="The water at the port b.")
    drawn = Variable("W", thermal=True, doc="The heat flow from the network, negative if it feeds.")
    heat = Variable("W", account="delivered", thermal=True, doc="The demand that is met.")
    power = Variable("W", thermal=True, doc="The electric power of its heat pump.")
    shortfall = Variable("W", thermal=True, doc="The demand that is not met, demand - heat.")
    unused = Variable("W", thermal=True, doc="The surplus that it can neither use nor feed in.")
    _supplied = Variable("W", account="produced", thermal=True, doc="The power and used surplus.")

    def equations(self) -> list[Expr]:
        pumping = self.work == ca.fmax(-self.dp * self.q, 0)
        if self.T_feed is None and self.T_heating is None:
            return [self.q == self._wanted_flow(), pumping]
        # The flow changes the temperatures on which it depends. The lag breaks that loop.
        return [self.lag * der(self.q) == self._wanted_flow() - self.q, pumping]

    def thermal_equations(self) -> list[Expr]:
        a, b, flows = self.a, self.b, self._heat_flows(self.q)
        return [
            b.T_out == a.T_in - self._drop(),
            a.T_out == b.T_in + self._rise(),
            self.T_a == _water_at(a),
            self.T_b == _water_at(b),
            self.heat == flows.heat,
            self.power == flows.power,
            self._supplied == flows.power + flows.used,
            self.drawn == self.heat - self._supplied,
            self.shortfall == at_least_zero(self.demand) - self.heat,
            self.unused == at_least_zero(self.surplus) - flows.used,
        ]

    def expectations(self) -> list[Expectation]:
        if not self._thermal:
            return []
        # The lag of the flow is no fault, so the heat is that of the flow which it approaches.
        wanted = self._wanted_flow()
        flows, limited = self._heat_flows(wanted), {}
        if self.q_max is not None:
            limited[AT_Q_MAX] = ca.fabs(wanted) > (1 - 2 * Q_MAX_WIDTH) * self.q_max
        feeds_its_surplus = Expectation(
            "A surplus of heat cannot be fed in",
            self.surplus - flows.used,
            "W",
            power_tolerance(self.surplus),
            {**limited, TOO_WARM: True},
        )
        shortfall, causes = self.demand - flows.heat, {**limited, TOO_COLD: True}
        return [meets_its_demand(shortfall, self.demand, causes), feeds_its_surplus]

    def _electric_share(self) -> Expr:
        """The share of the heat that is electric power: 1 / cop, or 0 without a heat pump."""
        if self.T_heating is None:
            return 0
        if self._thermal:
            T_cold = self.a.T_in - self._drop()
        else:
            T_cold = self.fluid.temperature - self.T_drop
        return 1 / heating_cop(self.T_heating, T_cold, self.carnot_fraction, self.cop_max)

    def _need(self) -> Expr:
        """The heat flow in W that the demand takes from the surplus and from the network."""
        return at_least_zero(self.demand) * (1 - self._electric_share())

    def _wanted_flow(self) -> Expr:
        """In m3/s, from a to b."""
        net = (self._need() - at_least_zero(self.surplus)) / self.fluid.heat_density  # m3 K/s
        flow = net / self.T_drop
        if self.T_feed is not None:
            flow = ca.if_else(net < 0, usual_flow(net, self.T_feed, self.b.T_in), flow)
        if self.q_max is None:
            return flow
        return smooth_clip(flow, -self.q_max, self.q_max, Q_MAX_WIDTH * self.q_max)

    def _drop(self) -> Expr:
        """By how much it cools the water that it draws, in K."""
        return _limited(self.T_drop, self.a.T_in - self.T_min)

    def _rise(self) -> Expr:
        """By how much it heats the water that it feeds, in K."""
        if self.T_feed is None:
            return _limited(self.T_drop, self.T_max - self.b.T_in)
        return soft_floor(self.T_feed - self.b.T_in, ZERO_CHANGE_WIDTH)

    def _heat_flows(self, q: Expr) -> _HeatFlows:
        """The heat flows at the flow `q` in m3/s."""
        rho_c = self.fluid.heat_density
        taken, fed = rho_c * inflow(q) * self._drop(), rho_c * inflow(-q) * self._rise()
        own_use = ca.fmin(self._need(), at_least_zero(self.surplus))
        electric_share = self._electric_share()
        heat = (taken + own_use) / (1 - electric_share)
        return _HeatFlows(heat, electric_share * heat, own_use + fed)


def _water_at(port: Any) -> Expr:
    """The temperature to report in degC. At standstill nothing is heated, so it is the pipe's."""
    is_leaving = smooth_step(-port.q / NOISE_FLOW)
    return port.T_in + is_leaving * (port.T_out - port.T_in)


def _limited(change: Expr, room: Expr) -> Expr:
    """A temperature `change` in K, cut to the `room` that a limit leaves, but not below zero."""
    return soft_floor(smooth_min(change, room, ZERO_CHANGE_WIDTH), ZERO_CHANGE_WIDTH)
