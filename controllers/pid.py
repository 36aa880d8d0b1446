"""PI and PID control, with anti-windup by back-calculation.

With the error e = setpoint - measured::

    v  = kp e + x + derivative term        the unlimited output
    u  = v, limited to u_min and u_max
    x' = ki e + (u - v) / T_t

Within the limits the last term is zero. On a limit it drives the integral x back, with the tracking
time T_t.

Source: Åström and Hägglund, PID Controllers: Theory, Design, and Tuning, 2nd edition, 1995.
"""

import casadi as ca

from ..components import Component, Input, ModelError, Parameter, Variable, der
from ..components.laws.smooth import smooth_clip
from ..components.support.types import Expr

CORNER_FRACTION = 1e-3
"""The width of a limit's rounded corner, as a fraction of the range or else of the single limit."""

MIN_CORNER_WIDTH = 1e-9
"""Keeps that width positive when the single limit is zero."""

MIN_TRACKING_TIME = 0.01
"""In s. The tracking time is the integral time kp / ki plus this, so that kp may be zero."""

TINY_GAIN = 1e-100
"""Avoids 0 / 0 when both kp and ki are zero."""


class Limited(Component):
    """The base of blocks whose output `u` stays within `u_min` and `u_max`, if those are given."""

    u_min = Parameter(default=None, like="u", doc="The lower limit of `u`, if there is one.")
    u_max = Parameter(default=None, like="u", doc="The upper limit of `u`, if there is one.")
    u = Variable(
        min=lambda block: block.u_min,
        max=lambda block: block.u_max,
        doc="The output, in the unit of the input to which it is wired.",
    )

    def _corner_width(self) -> Expr:
        """The distance from a limit beyond which the output is exactly the unlimited one."""
        low, high = self.u_min, self.u_max
        if low is None and high is None:
            return 1.0  # there is no corner, so any positive width will do
        if low is not None and high is not None:
            return CORNER_FRACTION * (high - low)
        limit = high if low is None else low
        return CORNER_FRACTION * ca.fabs(limit) + MIN_CORNER_WIDTH

    def _clipped(self, unlimited: Expr) -> Expr:
        return smooth_clip(unlimited, self.u_min, self.u_max, self._corner_width())

    def check(self) -> None:
        if None not in (self.u_min, self.u_max) and self.u_min >= self.u_max:
            raise ModelError(
                f"'{self.path}.u_min' ({self.u_min:g}) must be below its u_max ({self.u_max:g})."
            )


class PI(Limited):
    """A proportional-integral controller, such as the flow controller of Machado et al.

    The equations are::

        e = setpoint - measured        u = kp e + x        x' = ki e

    Negative gains reverse the action. On a limit, the integral `x` tracks the limited output, so
    that it does not wind up.

    Wire the block with `net.connect(variable, input)`. Its units are those of what it is wired to.
    """

    kp = Parameter(doc="The proportional gain, in the unit of u per unit of e.")
    ki = Parameter(doc="The integral gain, in the unit of kp per second.")
    setpoint = Input(like="measured", doc="The wanted value of `measured`.")
    measured = Input(doc="The controlled variable.")
    x = Variable(start=0.0, like="u", doc="The integral term, in the unit of `u`: a state.")

    def equations(self) -> list[Expr]:
        return self._control_law(derivative_term=0)

    def _control_law(self, derivative_term: Expr) -> list[Expr]:
        error = self.setpoint - self.measured
        unlimited = self.kp * error + self.x + derivative_term
        output = self._clipped(unlimited)
        # This is 1 / (kp / ki + MIN_TRACKING_TIME), written so that either gain may be zero.
        tracking_rate = ca.fabs(self.ki) / (
            ca.fabs(self.kp) + MIN_TRACKING_TIME * ca.fabs(self.ki) + TINY_GAIN
        )
        anti_windup = tracking_rate * (output - unlimited)
        return [self.u == output, der(self.x) == self.ki * error + anti_windup]


class PID(PI):
    """A `PI` controller with a filtered derivative term.

    The equations are::

        e = setpoint - measured        u = kp e + x - kd filtered'
        x' = ki e                      lag filtered' = measured - filtered

    The derivative acts on the measurement alone, so that a step of the setpoint causes no spike in
    the output. Limits and negative gains work as in a `PI`.
    """

    kd = Parameter(default=0.0, doc="The derivative gain, in the unit of kp times seconds.")
    lag = Parameter("s", default=1.0, positive=True, doc="The time constant of the filter.")
    filtered = Variable(
        like="measured",
        settled=True,
        doc="The filtered measurement: a state that starts at `measured`.",
    )

    def equations(self) -> list[Expr]:
        derivative = (self.measured - self.filtered) / self.lag
        return [der(self.filtered) == derivative, *self._control_law(-self.kd * derivative)]
