"""A consumer of district cooling.

It is the mirror image of a `HeatConsumer`: with the sign of every temperature reversed, a rise
becomes a drop, and the same laws apply.

Source of the control by `T_return`: the model DHC.ETS.Cooling.Direct of the Modelica Buildings
library, whose valve keeps the return to the district warm enough. That model has a PI controller
and the building's own circuit. Here the flow follows from the energy balance of a given demand.
"""

import casadi as ca

from .heat import NO_FLOW, RETURN_MARGIN, RETURN_WIDTH, HeatConsumer, Transfer, power_tolerance
from .language.component import der
from .language.expectation import Expectation
from .language.fields import Input, Parameter, Variable
from .laws.return_control import usual_flow
from .laws.smooth import at_least_zero
from .own_flow import OwnFlow
from .support.types import Expr

AT_Q_MAX = "The flow is at its limit. Raise `q_max`, or lower the supply temperature."
TOO_WARM = (
    "The supply is too warm for its `T_return` or `T_max`. Look for a chiller that is off, too "
    "small or set too high."
)


class CoolingConsumer(OwnFlow, Transfer):
    """Draws the cold water that its cooling demand needs, and returns it warmer.

    One of three inputs sets the flow. With the density rho and the specific heat capacity c::

        T_rise:      q = demand / (rho c T_rise)
        T_return:    lag q' = demand / (rho c (T_return - T_a)) - q
        flow:        q = flow

        cooling = min(demand, rho c q (T_max - T_a))

    In all else it is like a `HeatConsumer`: it contains no water, and draws its flow at any
    pressure. The energy balance counts the heat that it gives to the water as produced.
    """

    demand = Input("W", min=0, doc="The heat flow that is to be removed.")
    T_rise = Input(
        "K", default=None, positive=True, typical=(0.1, 150), doc="The wanted temperature rise."
    )
    T_return = Input(
        "degC", default=None, doc="The wanted outlet temperature. It replaces `T_max`."
    )
    flow = Input("m3/s", default=None, min=0, typical=(0, 50), doc=HeatConsumer.flow.doc)
    T_max = Parameter("degC", default=25.0, thermal=True, doc="The highest outlet temperature.")
    q_min = Parameter("m3/s", default=None, positive=True, doc=HeatConsumer.q_min.doc)
    q_max = Parameter("m3/s", default=None, positive=True, doc=HeatConsumer.q_max.doc)
    lag = Parameter("s", default=10.0, positive=True, doc=HeatConsumer.lag.doc)
    q = Variable("m3/s", settled=True, doc=HeatConsumer.q.doc)
    cooling = Variable("W", account="produced", thermal=True, doc="The heat flow that is removed.")
    shortfall = Variable("W", thermal=True, doc="The demand that is not met, demand - cooling.")
    alternatives = (("T_rise", "T_return", "flow"),)

    def equations(self) -> list[Expr]:
        if self.flow is not None:
            return [self.q == self._within_limits(self.flow)]
        demand = at_least_zero(self.demand) / self.fluid.heat_density  # m3 K/s
        if self.T_return is None:
            return [self.q == self._within_limits(demand / self.T_rise)]
        flow = self._flow_for_return(demand, -self._supply_temperature(), -self.T_return)
        return [self.lag * der(self.q) == flow - self.q]

    def thermal_equations(self) -> list[Expr]:
        if self.T_return is None:
            rise = self._temperature_change(self.demand, self.T_max - self.a.T_in)
        else:
            max_rise = RETURN_MARGIN * (self.T_return - self.a.T_in)
            rise = self._temperature_change(self.demand, max_rise, RETURN_WIDTH)
        return [
            *self._outlet_equations(rise),
            self.cooling == self._heat_flow(rise),
            self.shortfall == at_least_zero(self.demand) - self.cooling,
        ]

    def expectations(self) -> list[Expectation]:
        if not self._thermal:
            return [self._needs_no_pump()]
        shortfall, rho_c = self.shortfall, self.fluid.heat_density
        causes = {NO_FLOW: self._has_no_flow(self.q, self.demand), TOO_WARM: True}
        if self.T_return is not None:
            # The lag of the flow is no fault, so the heat is that of the flow which it approaches.
            usual = usual_flow(at_least_zero(self.demand) / rho_c, -self.a.T_in, -self.T_return)
            flow = ca.fmax(self.q, self._within_limits(usual))
            shortfall = self.demand - rho_c * flow * ca.fmax(self.T_return - self.a.T_in, 0)
        if self.q_max is not None:
            is_cold = self.a.T_in < (self.T_max if self.T_return is None else self.T_return)
            causes = {AT_Q_MAX: ca.logic_and(self._is_at_q_max(), is_cold), **causes}
        problem, tolerance = "The cooling falls short of the demand", power_tolerance(self.demand)
        return [self._needs_no_pump(), Expectation(problem, shortfall, "W", tolerance, causes)]
