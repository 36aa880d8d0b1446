"""What the consumers share that set their own flow: its limits, and a controlled return."""

import casadi as ca

from .language.component import TwoPort
from .language.expectation import Expectation
from .laws.return_control import slowly_above, usual_flow, warming_flow, warming_rate
from .laws.smooth import smooth_max, smooth_min
from .support.errors import ModelError
from .support.types import Expr

Q_MIN_WIDTH = 1e-2
"""The width of the rounded corner at `q_min`, as a fraction of it."""

Q_MAX_WIDTH = 1e-3
"""The same at `q_max`."""

PRESSURE_TOLERANCE = 100.0
"""In Pa, for the plausibility check. It is well above the error of a computed pressure."""

LEAST_FLOW = 1e-8
"""In m3/s. Below this a consumer draws nothing."""


class OwnFlow(TwoPort):
    """The base of consumers that choose their flow. They declare `q_min`, `q_max` and `lag`."""

    # A cold network begins with the usual flow, and not with the one that would warm it.
    _starts_at_rate_limit = True

    def check(self) -> None:
        if self.q_min is not None and self.q_max is not None and self.q_min > self.q_max:
            raise ModelError(
                f"'{self.path}.q_min' is {self.q_min:g} m3/s, which is above its 'q_max' of "
                f"{self.q_max:g} m3/s."
            )

    def _within_limits(self, flow: Expr) -> Expr:
        """The flow in m3/s, kept between `q_min` and `q_max`."""
        if self.q_min is not None:
            flow = smooth_max(flow, self.q_min, Q_MIN_WIDTH * self.q_min)
        if self.q_max is not None:
            flow = smooth_min(flow, self.q_max, Q_MAX_WIDTH * self.q_max)
        return flow

    def _is_at_q_max(self) -> Expr:
        """Whether the flow is at its `q_max`, which must be given."""
        return self.q > (1 - 2 * Q_MAX_WIDTH) * self.q_max

    def _supply_temperature(self) -> Expr:
        """The water that enters at a, in degC. In a hydraulic network it is the fluid's."""
        return self.a.T_in if self._thermal else self.fluid.temperature

    def _flow_for_return(self, demand: Expr, T_supply: Expr, T_return: Expr) -> Expr:
        """The flow in m3/s to approach within `lag`, so that the water leaves at `T_return`.

        The `demand` is a heat flow divided by rho c, in m3 K/s.
        """
        flow = self._within_limits(usual_flow(demand, T_supply, T_return))
        if not self._thermal:
            return flow
        needed = warming_flow(demand, T_supply, T_return, self.q_max)
        lead = self.lag * warming_rate(flow, T_supply, T_return)
        return slowly_above(flow, self._within_limits(needed), self.q, lead)

    def _needs_no_pump(self) -> Expectation:
        """That the network's pressure difference can drive the flow which it draws."""
        return Expectation(
            "The supply's pressure is below the return's",
            ca.if_else(self.q > LEAST_FLOW, -self.dp, 0),
            "Pa",
            PRESSURE_TOLERANCE,
            {"That flow needs a pump there. Raise the plant's lift, or widen the pipes.": True},
        )
