"""The adaptive volume controller of Machado et al."""

import casadi as ca

from ..components import Input, Parameter, Variable, der
from ..components.laws.smooth import smooth_step
from ..components.support.types import Expr
from .pid import Limited


class AdaptiveVolume(Limited):
    """Drives a tank's hot volume `V` to `setpoint` with the lift `u` of its producer's pump.

    It sees the producer's flow `q` and the tank's hot `outflow`, and knows the producer's
    `inertance`. `x_a` estimates the outflow, and `x_b` the producer's friction theta. The default
    gains are the paper's.

    The paper clips `u` but has no anti-windup, without which a tank overflows. Here both
    estimates freeze while `u` is clipped; unclipped, the law is exactly the paper's.
    """

    inertance = Parameter("Pa s2/m3", positive=True)
    N_pr = Parameter("Pa s/m3", default=7.11e4, min=0)
    N_sh = Parameter("1/s", default=7.5e-3, min=0)
    M_a = Parameter("1/s2", default=14.06e-5, min=0)
    M_b = Parameter(default=7.11e7, min=0)
    setpoint = Input("m3", like="V")
    V = Input("m3")
    q = Input("m3/s")
    outflow = Input("m3/s")
    x_a = Variable("m3/s", start=0.0, like="q")
    x_b = Variable("Pa s2/m6", start=0.0, nominal=1e7)

    def equations(self) -> list[Expr]:
        J, N_sh, M_a = self.inertance, self.N_sh, self.M_a
        e = self.V - self.setpoint
        z = self.q - self.x_a + N_sh * e
        W = ca.fabs(self.q) * self.q
        wanted = (
            W * self.x_b
            - (J * (M_a - N_sh**2) + 1) * e
            - (J * N_sh + self.N_pr) * z
            + J * N_sh * (self.outflow - self.x_a)
        )
        output = self._clipped(wanted)
        adapting = 1 - smooth_step(ca.fabs(wanted - output) / (10 * self._corner()))
        return [
            self.u == output,
            der(self.x_a) == -adapting * M_a * e,
            der(self.x_b) == -adapting * self.M_b * W * z,
        ]
