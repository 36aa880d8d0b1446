"""PI and PID control."""

import casadi as ca

from ..components import Component, Input, ModelError, Parameter, Variable, der
from ..components.laws.smooth import smooth_clip
from ..components.support.types import Expr


class Limited(Component):
    """A block whose output `u` stays within `u_min` and `u_max`, where those are given."""

    u_min = Parameter(default=None, like="u")
    u_max = Parameter(default=None, like="u")
    u = Variable(min=lambda block: block.u_min, max=lambda block: block.u_max)

    def _corner(self) -> Expr:
        """The output is exactly the unlimited one from this far inside the limits."""
        low, high = self.u_min, self.u_max
        if low is not None and high is not None:
            return 1e-3 * (high - low)
        limit = high if low is None else low
        return 1.0 if limit is None else 1e-3 * ca.fabs(limit) + 1e-9

    def _clipped(self, wanted: Expr) -> Expr:
        return smooth_clip(wanted, self.u_min, self.u_max, self._corner())

    def check(self) -> None:
        if None not in (self.u_min, self.u_max) and self.u_min >= self.u_max:
            raise ModelError(
                f"'{self.path}.u_min' ({self.u_min:g}) must be below its u_max ({self.u_max:g})."
            )


class PI(Limited):
    """u = kp e + x and x' = ki e, with e = setpoint - measured: the paper's flow controller.

    On a limit, the integral `x` tracks the limited output, so that it does not wind up.
    """

    kp = Parameter()
    ki = Parameter()
    setpoint = Input(like="measured")
    measured = Input()
    x = Variable(start=0.0, like="u")

    def equations(self) -> list[Expr]:
        return self._law(0)

    def _law(self, derivative: Expr) -> list[Expr]:
        error = self.setpoint - self.measured
        wanted = self.kp * error + self.x + derivative
        output = self._clipped(wanted)
        # The tracking time is the integral time, plus 10 ms so that kp may be zero.
        tracking = ca.fabs(self.ki) / (ca.fabs(self.kp) + 0.01 * ca.fabs(self.ki) + 1e-100)
        return [self.u == output, der(self.x) == self.ki * error + tracking * (output - wanted)]


class PID(PI):
    """PI plus `kd` times the rate of the measurement, filtered with the time constant `lag`.

    The derivative acts on the measurement alone, so that a step in the setpoint gives no kick.
    """

    kd = Parameter(default=0.0)
    lag = Parameter("s", default=1.0, positive=True)
    filtered = Variable(like="measured", settled=True)

    def equations(self) -> list[Expr]:
        rate = (self.measured - self.filtered) / self.lag
        return [der(self.filtered) == rate, *self._law(-self.kd * rate)]
