"""The adaptive controller for the hot volume of a storage tank. `AdaptiveVolume` has its equations.

Source: J. E. Machado, M. Cucuzzella, N. Pronk and J. M. A. Scherpen, "Adaptive Control for Flow and
Volume Regulation in Multi-Producer District Heating Systems", arXiv:2103.06568.
"""

import casadi as ca

from ..components import Input, Parameter, Variable, der
from ..components.laws.smooth import smooth_step
from ..components.support.types import Expr
from .pid import Limited

FREEZING_DISTANCE = 10
"""The adaptation stops fully when the unlimited output is this many corner widths past a limit."""


class AdaptiveVolume(Limited):
    """The controller of Machado et al., which drives the hot volume of a tank to a setpoint.

    Its output `u` is the lift of the producer's pump, in Pa. It does not need to know the friction
    of the producer, which it estimates. With J the `inertance`::

        e = V - setpoint        z = q - x_a + N_sh e
        x_a' = -M_a e           x_b' = -M_b |q| q z
        u = |q| q x_b - (J (M_a - N_sh^2) + 1) e - (J N_sh + N_pr) z + J N_sh (outflow - x_a)

    The default gains are those of the paper.

    The paper limits `u` but has no anti-windup, and a tank can then overflow. Here both estimates
    freeze while `u` is on `u_min` or `u_max`, in Pa. Within the limits, the law is the paper's.
    """

    inertance = Parameter("Pa s2/m3", positive=True, doc="The inertance of the producer.")
    N_pr = Parameter("Pa s/m3", default=7.11e4, min=0, doc="The gain on the flow error z.")
    N_sh = Parameter("1/s", default=7.5e-3, min=0, doc="The gain on the volume error e.")
    M_a = Parameter("1/s2", default=14.06e-5, min=0, doc="The adaptation gain of `x_a`.")
    M_b = Parameter(default=7.11e7, min=0, doc="The adaptation gain of `x_b`, in SI units.")
    setpoint = Input("m3", like="V", doc="The wanted hot volume.")
    V = Input("m3", doc="The present hot volume of the tank.")
    q = Input("m3/s", doc="The flow of the producer.")
    outflow = Input("m3/s", doc="The flow of hot water out of the tank.")
    x_a = Variable("m3/s", start=0.0, like="q", doc="The estimate of the outflow: a state.")
    x_b = Variable(
        "Pa s2/m6", start=0.0, nominal=1e7, doc="The estimate of the producer's theta: a state."
    )

    def equations(self) -> list[Expr]:
        J, N_sh, M_a = self.inertance, self.N_sh, self.M_a
        e = self.V - self.setpoint  # the volume error
        z = self.q - self.x_a + N_sh * e  # the flow error
        regressor = ca.fabs(self.q) * self.q  # the friction is theta times this
        unlimited = (
            regressor * self.x_b
            - (J * (M_a - N_sh**2) + 1) * e
            - (J * N_sh + self.N_pr) * z
            + J * N_sh * (self.outflow - self.x_a)
        )
        output = self._clipped(unlimited)
        # `adapting` is 1 within the limits, and falls smoothly to 0 beyond them.
        excess = ca.fabs(unlimited - output)
        adapting = 1 - smooth_step(excess / (FREEZING_DISTANCE * self._corner_width()))
        return [
            self.u == output,
            der(self.x_a) == -adapting * M_a * e,
            der(self.x_b) == -adapting * self.M_b * regressor * z,
        ]
