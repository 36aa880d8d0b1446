"""A heat pump or a chiller between two circuits.

Each side is one mixed volume of water, with the heat capacity C and the temperature T of its
outlet. It receives the heat flow Q, which is negative in the evaporator::

    C T' = rho c |q| (T_in - T) + Q

The machine's controller is ideal. The heat flow that brings a side to a temperature T_goal is::

    Q = rho c |q| (T_goal - T_in) + C (T_goal - T) / CONTROL_TIME

The first term keeps the outlet there, and the second removes a deviation. The same formula gives
the heat flow for a setpoint, and the most that a limit of temperature allows. It has no division by
the flow, so the machine simply stops when either flow does.
"""

from functools import reduce
from typing import Any, NamedTuple

import casadi as ca

from .heat import power_tolerance
from .insulated import Insulated, start_of
from .language.arguments import one_of
from .language.component import Component, der
from .language.connectors import Port
from .language.expectation import Expectation
from .language.fields import Input, Option, Parameter, Start, Variable
from .language.stream import mix, throughflow
from .laws.carnot import cooling_cop, heating_cop
from .laws.smooth import clip, smooth_min, soft_floor
from .support.errors import ModelError
from .support.types import Expr

VOLUME_PER_WATT = 5e-7
"""In m3. A flow that changes by 10 K at full load then stays in the machine for about 20 s."""

CONTROL_TIME = 20.0
"""In s. The time constant with which still water is brought to a setpoint or a limit."""

CORNER_WIDTH = 1e-4
"""The width of the rounded corners of the heat flow, as a fraction of the capacity."""

LIMIT_TOLERANCE = 0.1
"""In K, for the plausibility check. It is well above the error of a computed temperature."""

PASSED_A_LIMIT = (
    "Its water stands still. Unless it started or arrived at that temperature, a long `step` has "
    f"passed the limit: take steps of at most {CONTROL_TIME:g} s, or leave `step` out."
)
AT_T_MIN = "The evaporator is at `T_min`: its flow is too small or too cold. A brine allows less."
AT_T_MAX = "The condenser is at `T_max`: its flow is too small, or too little heat is taken."


class _Side(NamedTuple):
    """The water in the evaporator or in the condenser."""

    T: Expr
    T_in: Expr
    capacity_rate: Expr
    """rho c |q|, in W/K."""
    C: Expr

    def rate(self, heat: Expr) -> Expr:
        """T' in K/s, if the water receives `heat` in W."""
        return (self.capacity_rate * (self.T_in - self.T) + heat) / self.C

    def heat_to_reach(self, T_goal: Expr) -> Expr:
        """The heat flow in W that brings the outlet to `T_goal`. It is negative to cool."""
        return self.capacity_rate * (T_goal - self.T_in) + self.C * (T_goal - self.T) / CONTROL_TIME


class HeatPump(Component):
    """Lifts heat from the evaporator a-b to the condenser c-d, with electric `power`.

    With the temperatures of the two outlets, in K::

        heat = cooling + power

        mode "heating":    cop = heat / power    = carnot_fraction T_hot / (T_hot - T_cold)
        mode "cooling":    cop = cooling / power = carnot_fraction T_cold / (T_hot - T_cold)

    The *useful side* is the condenser of a heat pump, and the evaporator of a chiller. Its heat
    flow is `modulation` times `capacity`, or less if that is enough to reach `T_supply`. So give a
    setpoint, a modulation, or both, as with a thermostat that switches the machine on and off.

    It also holds back to keep the evaporator above `T_min` and the condenser below `T_max`. So it
    stops when a flow stops. Both flows may have either direction, and have no pressure drop. The
    energy balance counts the `power` as produced.
    """

    a = Port(doc="The inlet of the evaporator, whose water is cooled.")
    b = Port(doc="The outlet of the evaporator.")
    c = Port(doc="The inlet of the condenser, whose water is heated.")
    d = Port(doc="The outlet of the condenser.")
    mode = Option(
        "heating",
        convert=one_of("heating", "cooling"),
        doc='"heating" for a heat pump, or "cooling" for a chiller.',
    )
    capacity = Parameter("W", positive=True, doc="The greatest heat flow on the useful side.")
    T_supply = Input(
        "degC", default=None, thermal=True, doc="The setpoint of the useful side's outlet."
    )
    modulation = Input(
        default=1.0, min=0, max=1, thermal=True, doc="The share of the capacity that it may use."
    )
    carnot_fraction = Parameter(
        default=0.45, positive=True, max=1, thermal=True, doc="The COP as a fraction of Carnot's."
    )
    cop_max = Parameter(
        default=12.0, min=1.1, thermal=True, doc="The COP at a small or a negative lift."
    )
    T_min = Parameter(
        "degC", default=2.0, thermal=True, doc="The lowest outlet of the evaporator, against frost."
    )
    T_max = Parameter(
        "degC", default=95.0, thermal=True, doc="The highest outlet of the condenser."
    )
    volume = Parameter(
        "m3",
        default=lambda machine: VOLUME_PER_WATT * machine.capacity,
        positive=True,
        thermal=True,
        doc="The water in each side. By default half a litre for each kW.",
    )
    T_start = Start("degC", doc=Insulated.T_start.doc)
    T_cold = Variable(
        "degC", start=start_of, thermal=True, doc="The water that leaves the evaporator: a state."
    )
    T_hot = Variable(
        "degC", start=start_of, thermal=True, doc="The water that leaves the condenser: a state."
    )
    heat = Variable("W", thermal=True, doc="The heat flow that the condenser gives.")
    cooling = Variable("W", thermal=True, doc="The heat flow that the evaporator takes.")
    power = Variable("W", account="produced", thermal=True, doc="The electric power.")
    cop = Variable(nominal=1.0, thermal=True, doc="The useful heat flow divided by the power.")
    _stored = Variable("J", account="stored", thermal=True, doc=Insulated.heat.doc)

    def equations(self) -> list[Expr]:
        a, b, c, d = self.a, self.b, self.c, self.d
        return [a.q + b.q == 0, a.p == b.p, c.q + d.q == 0, c.p == d.p]

    def thermal_equations(self) -> list[Expr]:
        evaporator, condenser = self._sides()
        cop_law = heating_cop if self.mode == "heating" else cooling_cop
        width = CORNER_WIDTH * self.capacity
        bounds = [*self._requests(), *self._allowances()]
        useful = soft_floor(reduce(lambda x, y: smooth_min(x, y, width), bounds), width)
        cooling_share, heat_share = self._shares()
        return [
            self.cop == cop_law(self.T_hot, self.T_cold, self.carnot_fraction, self.cop_max),
            self.power == useful / self.cop,
            self.cooling == cooling_share * useful,
            self.heat == heat_share * useful,
            der(self.T_cold) == evaporator.rate(-self.cooling),
            der(self.T_hot) == condenser.rate(self.heat),
            *(port.T_out == self.T_cold for port in (self.a, self.b)),
            *(port.T_out == self.T_hot for port in (self.c, self.d)),
            self._stored == evaporator.C * self.T_cold + condenser.C * self.T_hot,
        ]

    def expectations(self) -> list[Expectation]:
        if not self._thermal:
            return []
        requested = ca.fmax(reduce(ca.fmin, self._requests()), 0)
        by_evaporator, by_condenser = self._allowances()
        causes = {AT_T_MIN: by_evaporator < by_condenser, AT_T_MAX: True}
        missing = requested - self.cop * self.power
        tolerance = power_tolerance(requested) + CORNER_WIDTH * self.capacity
        return [
            Expectation("A limit holds the heat pump back", missing, "W", tolerance, causes),
            *self._keeps_its_limits(),
        ]

    def check(self) -> None:
        if self.T_min >= self.T_max:
            raise ModelError(
                f"'{self.path}.T_min' is {self.T_min:g} degC, but must be below its 'T_max' of "
                f"{self.T_max:g} degC."
            )

    def _keeps_its_limits(self) -> list[Expectation]:
        """That no side is further beyond its limit than the water which enters it.

        The equations keep the limits, but one long step of a solver may pass them. Still water then
        stays there, since the machine cannot run backwards.
        """
        evaporator, condenser = self._sides()
        excesses = {
            "The evaporator is below `T_min`": ca.fmin(self.T_min, evaporator.T_in) - self.T_cold,
            "The condenser is above `T_max`": self.T_hot - ca.fmax(self.T_max, condenser.T_in),
        }
        return [
            Expectation(problem, excess, "K", LIMIT_TOLERANCE, {PASSED_A_LIMIT: True})
            for problem, excess in excesses.items()
        ]

    def _sides(self) -> tuple[_Side, _Side]:
        """The evaporator and the condenser."""
        rho_c = self.fluid.heat_density

        def side(first: Any, second: Any, T: Expr) -> _Side:
            T_in = mix([first.q, second.q], [first.T_in, second.T_in])
            return _Side(T, T_in, rho_c * throughflow(first.q), rho_c * self.volume)

        return side(self.a, self.b, self.T_cold), side(self.c, self.d, self.T_hot)

    def _shares(self) -> tuple[Expr, Expr]:
        """The heat flows of the evaporator and the condenser, for each W on the useful side."""
        return (1 - 1 / self.cop, 1) if self.mode == "heating" else (1, 1 + 1 / self.cop)

    def _requests(self) -> list[Expr]:
        """The useful heat flows in W that the modulation and the setpoint ask for."""
        requests = [clip(self.modulation, 0, 1) * self.capacity]  # a wire may give any value
        if self.T_supply is None:
            return requests
        evaporator, condenser = self._sides()
        if self.mode == "heating":
            return [*requests, condenser.heat_to_reach(self.T_supply)]
        return [*requests, -evaporator.heat_to_reach(self.T_supply)]

    def _allowances(self) -> tuple[Expr, Expr]:
        """The useful heat flows in W that `T_min` and `T_max` allow."""
        evaporator, condenser = self._sides()
        cooling_share, heat_share = self._shares()
        return (
            -evaporator.heat_to_reach(self.T_min) / cooling_share,
            condenser.heat_to_reach(self.T_max) / heat_share,
        )
