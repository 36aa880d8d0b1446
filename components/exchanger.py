"""A heat exchanger between two circuits."""

import casadi as ca

from .language.component import Component
from .language.fields import Parameter, Port, Variable
from .language.stream import mix, throughflow
from .support.types import Expr


class HeatExchanger(Component):
    """Effectiveness-NTU, from the side a-b to the side c-d, without volume or pressure drop.

    Flows from a to b and from c to d are in counterflow; reversing one makes them parallel.
    """

    a = Port()
    b = Port()
    c = Port()
    d = Port()
    UA = Parameter("W/K", positive=True, thermal=True)
    heat = Variable("W", thermal=True)

    def equations(self) -> list[Expr]:
        a, b, c, d = self.a, self.b, self.c, self.d
        return [a.q + b.q == 0, a.p == b.p, c.q + d.q == 0, c.p == d.p]

    def thermal_equations(self) -> list[Expr]:
        a, b, c, d = self.a, self.b, self.c, self.d
        n1, n2 = (self.UA / (self.fluid.heat_density * throughflow(p.q)) for p in (a, c))
        counter = a.q / throughflow(a.q) * c.q / throughflow(c.q)
        # Both arrangements are UA / G = (n1 + n2) / 2 + x coth x, with x = (n1 -+ n2) / 2, where
        # G is the heat per difference of the inlets. This form has no special case at n1 = n2.
        x = ca.sqrt(((n1 - n2) ** 2 + 2 * (1 - counter) * n1 * n2) / 4 + 1e-7)
        share = 1 / ((n1 + n2) / 2 + x / ca.tanh(x))
        T1, T2 = mix([a.q, b.q], [a.T_in, b.T_in]), mix([c.q, d.q], [c.T_in, d.T_in])
        paths = (a, b, n1, T2), (b, a, n1, T2), (c, d, n2, T1), (d, c, n2, T1)
        return [
            *(out.T_out == in_.T_in + share * n * (T - in_.T_in) for in_, out, n, T in paths),
            self.heat == self.UA * share * (T1 - T2),
        ]
