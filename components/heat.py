"""Where heat enters and leaves. These parts hold no water, and pass reverse flow unchanged."""

import casadi as ca

from .language.component import TwoPort, der
from .language.fields import Input, Parameter, Variable
from .language.stream import inflow, passing, throughflow
from .laws.smooth import smooth_clip, smooth_max, smooth_min, soft_floor
from .support.types import Expr


class Transfer(TwoPort):
    """Changes the temperature of the water from a to b."""

    T_a = Variable("degC", thermal=True)
    T_b = Variable("degC", thermal=True)

    def _change(self, power: Expr | None, room: Expr) -> Expr:
        """The kelvins that `power` makes of this flow, but no more than there is `room` for."""
        room = soft_floor(room, 0.01)
        if power is None:
            return room
        wanted = power / (self.fluid.heat_density * throughflow(self.q))
        return smooth_min(wanted, room, 1e-3 * room + 1e-9)

    def _power(self, change: Expr) -> Expr:
        return self.fluid.heat_density * inflow(self.q) * change

    def _warmed_by(self, change: Expr) -> list[Expr]:
        a, b = self.a, self.b
        return [
            b.T_out == a.T_in + change,
            a.T_out == b.T_in,
            self.T_a == a.T,
            self.T_b == b.T_out,
        ]


class HeatSource(Transfer):
    """A boiler without pressure drop: it heats to `T_supply`, or by `power` up to `T_max`.

    It gives at most its `capacity`, and never cools. `heat` is what it does give.
    """

    T_supply = Input("degC", default=None, thermal=True)
    power = Input("W", default=None, min=0, thermal=True)
    capacity = Parameter("W", default=None, positive=True, thermal=True)
    T_max = Parameter("degC", default=130.0, thermal=True)
    heat = Variable("W", account="produced", thermal=True)
    alternatives = (("T_supply", "power"),)

    def equations(self) -> list[Expr]:
        return [self.dp == 0]

    def thermal_equations(self) -> list[Expr]:
        power, top = self.power, self.T_max
        if power is None:
            power, top = self.capacity, self.T_supply
        elif self.capacity is not None:
            power = smooth_min(power, self.capacity, 1e-4 * self.capacity)
        rise = self._change(power, top - self.a.T_in)
        return [*self._warmed_by(rise), self.heat == self._power(rise)]


class HeatSink(Transfer):
    """Takes `demand` from whatever flows through it, without pressure drop.

    It cools no further than `T_min`. `heat` is what it gets, and `shortfall` the rest.
    """

    demand = Input("W", min=0)
    T_min = Parameter("degC", default=20.0, thermal=True)
    heat = Variable("W", account="delivered", thermal=True)
    shortfall = Variable("W", thermal=True)

    def equations(self) -> list[Expr]:
        return [self.dp == 0]

    def _room(self) -> Expr:
        return self.a.T_in - self.T_min

    def thermal_equations(self) -> list[Expr]:
        drop = self._change(self.demand, self._room())
        return [
            *self._warmed_by(-drop),
            self.heat == self._power(drop),
            self.shortfall == self.demand - self.heat,
        ]


class HeatConsumer(HeatSink):
    """A substation that draws its own flow: for a `T_drop`, for a `T_return`, or a given `flow`.

    The flow is kept between `q_min` (a bypass) and `q_max`, where given. For a `T_return` it
    follows the supply temperature with a `lag`, and stops growing at a drop of 5 K. Like a
    `FlowSource` it takes its flow at any pressure, so check that `dp` stays positive.
    """

    T_drop = Input("K", default=None, positive=True, typical=(0.1, 150))
    T_return = Input("degC", default=None)
    flow = Input("m3/s", default=None, min=0, typical=(0, 50))
    q_min = Parameter("m3/s", default=None, positive=True)
    q_max = Parameter("m3/s", default=None, positive=True)
    lag = Parameter("s", default=10.0, positive=True)
    q = Variable("m3/s", settled=True)
    alternatives = (("T_drop", "T_return", "flow"),)

    def equations(self) -> list[Expr]:
        flow, drop = self.flow, self.T_drop
        if self.T_return is not None:
            supply = self.a.T_in if self._thermal else self.fluid.temperature
            drop = smooth_max(supply - self.T_return, 5.0, 0.5)
        if flow is None:
            flow = self.demand / (self.fluid.heat_density * drop)
        if self.q_min is not None:
            flow = smooth_max(flow, self.q_min, 0.1 * self.q_min)
        if self.q_max is not None:
            flow = smooth_min(flow, self.q_max, 1e-3 * self.q_max)
        return [
            self.q == flow if self.T_return is None else self.lag * der(self.q) == flow - self.q
        ]

    def _room(self) -> Expr:
        if self.T_return is None:
            return super()._room()
        return 1.002 * (self.a.T_in - self.T_return)  # keeps the limit's corner off the setpoint


MAX_DELTA_T = 200.0
"""The greatest change in K, which keeps the temperature finite when the flow stops."""


class HeaterCooler(Transfer):
    """Adds `power` to a flow in either direction, or brings the flow from a to b to `T_supply`.

    Unlike a `HeatSource` it also cools. `heat` is what the water gains; the energy balance counts
    a gain as produced and a loss as delivered.
    """

    T_supply = Input("degC", default=None, thermal=True)
    power = Input("W", default=None, thermal=True)
    heat = Variable("W", thermal=True)
    _gain = Variable("W", account="produced", thermal=True)
    _loss = Variable("W", account="delivered", thermal=True)
    alternatives = (("T_supply", "power"),)

    def equations(self) -> list[Expr]:
        return [self.dp == 0]

    def thermal_equations(self) -> list[Expr]:
        a, b = self.a, self.b
        if self.power is None:
            ends = [b.T_out == self.T_supply, a.T_out == b.T_in]
            heat = self._power(self.T_supply - a.T_in)
        else:
            carrying = self.fluid.heat_density * throughflow(self.q)
            change = smooth_clip(self.power / carrying, -MAX_DELTA_T, MAX_DELTA_T, 1.0)
            # Still water is left alone, or it would heat itself to and fro without end.
            forward, back = (ca.fmax(port.q / throughflow(self.q), 0) ** 2 for port in (a, b))
            ends = [b.T_out == a.T_in + forward * change, a.T_out == b.T_in + back * change]
            heat = carrying * (forward + back) * change
        return [
            *ends,
            self.T_a == passing(a),
            self.T_b == passing(b),
            self.heat == heat,
            self._gain == ca.fmax(self.heat, 0),
            self._loss == ca.fmax(-self.heat, 0),
        ]
