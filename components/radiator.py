"""A radiator, and the thermostatic valve that controls it."""

import casadi as ca

from .insulated import Insulated, start_of
from .language.arguments import count
from .language.component import TwoPort, der
from .language.connectors import HeatPort
from .language.fields import Input, Option, Parameter, Start, Variable
from .language.stream import port_temperature
from .laws.emission import emission
from .laws.smooth import smooth_clip
from .support.types import Expr
from .valve import Seat, Valve

# For each W of nominal power, a flat steel panel has about this much, as in the IBPSA library.
VOLUME_PER_WATT = 5.8e-6  # m3 of water
METAL_PER_WATT = 13.0  # J/K, of 26 g of steel

POSITION_WIDTH = 0.01
"""The width of the rounded corners at the ends of a proportional band, as a fraction of it."""


class Radiator(TwoPort):
    """A radiator that is rated by EN 442: it gives its `nominal_power` at 75/65/20 degC.

    Those are the temperatures of the supply, the return and the room. Each point along the water's
    path emits heat in proportion to::

        (T - room.T)^exponent        dp = 0

    A steady state is exact at any flow and with any number of `sections`, so the water never leaves
    colder than the room. More sections follow a change more closely. The water may flow either way.
    Water that is colder than the room cools it by the same law.

    It has no pressure drop, so put a valve in series with it.
    """

    room = HeatPort(thermal=True, doc="The room, such as a building's `air`.")
    nominal_power = Parameter("W", positive=True, doc="The heat flow at 75/65/20 degC.")
    exponent = Parameter(
        default=1.3, min=1, max=2, thermal=True, doc="The exponent n from the data sheet."
    )
    volume = Parameter(
        "m3",
        default=lambda radiator: VOLUME_PER_WATT * radiator.nominal_power,
        positive=True,
        thermal=True,
        doc="The water in it. By default 5.8 litres for each kW.",
    )
    wall_capacity = Parameter(
        "J/K",
        default=lambda radiator: METAL_PER_WATT * radiator.nominal_power,
        min=0,
        thermal=True,
        doc="The heat capacity of all its metal. By default 13 kJ/K for each kW.",
    )
    sections = Option(5, convert=count, doc="The number of sections along the water's path.")
    T_start = Start("degC", doc=Insulated.T_start.doc)
    T = Variable(
        "degC",
        size=lambda radiator: radiator.sections,
        start=start_of,
        thermal=True,
        doc="Each section, from a to b: a state that starts at `T_start`.",
    )
    T_a = Variable("degC", thermal=True, doc="The water at the port a.")
    T_b = Variable("degC", thermal=True, doc="The water at the port b.")
    heat = Variable("W", thermal=True, doc="The heat flow to the room.")
    _stored = Variable("J", account="stored", thermal=True, doc=Insulated.heat.doc)

    def equations(self) -> list[Expr]:
        return [self.dp == 0]

    def thermal_equations(self) -> list[Expr]:
        a, b, T, rho_c = self.a, self.b, self.T, self.fluid.heat_density
        rating = self.nominal_power, self.exponent
        gain, emitted = emission(T - self.room.T, (a, b), self.room.T, rating, rho_c)
        section_capacity = (rho_c * self.volume + self.wall_capacity) / self.sections  # J/K
        return [
            der(T) == gain / section_capacity,
            self.heat == emitted,
            self.room.Q == -self.heat,
            a.T_out == T[0],
            b.T_out == T[-1],
            self.T_a == port_temperature(a),
            self.T_b == port_temperature(b),
            self._stored == section_capacity * ca.sum1(T),
        ]


class ThermostaticValve(Seat, TwoPort):
    """A radiator valve that closes as its room warms: a proportional controller with a slow sensor.

    It is fully open up to the `setpoint`, and shut from `band` above it::

        lag T_sensor' = T_room - T_sensor
        position = 1 - (T_sensor - setpoint) / band,    between 0 and 1

    Its pressure drop is that of a linear `Valve`. So give the `kv` that a data sheet states for
    this proportional band. Wire `T_room` to the room, as in `connect(house.T_air, valve.T_room)`.

    Source: the model TwoWayTRV of the Modelica IDEAS library, whose setpoint is at the shut end.
    """

    T_room = Input("degC", doc="The temperature of the air around the sensor.")
    setpoint = Input("degC", default=20.0, doc="The temperature at which it begins to close.")
    band = Parameter("K", default=2.0, positive=True, doc="The proportional band.")
    lag = Parameter("s", default=1200.0, min=0, doc="The time constant of the sensor.")
    q = Variable("m3/s", nominal=Valve.q.nominal, doc=TwoPort.q.doc)
    T_sensor = Variable(
        "degC",
        start=20.0,
        settled=True,
        doc="The sensor. With a `lag` it is a state, which starts at `T_room`.",
    )
    position = Variable(min=0, max=1, nominal=1.0, doc="The open fraction.")

    def equations(self) -> list[Expr]:
        unlimited = 1 - (self.T_sensor - self.setpoint) / self.band
        return [
            self.lag * der(self.T_sensor) == self.T_room - self.T_sensor,
            self.position == smooth_clip(unlimited, 0, 1, POSITION_WIDTH),
            self.dp == self.loss(self.q, self.position),
        ]
