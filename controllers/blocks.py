"""Small continuous blocks, with the inputs `u`, or `u1` and `u2`, and the output `y`.

A block has no ports: wire it with `net.connect(variable, input)`. Its units are those of the
variables to which it is wired.
"""

from ..components import Component, Input, Parameter, Variable, der
from ..components.laws.smooth import smooth_max, smooth_min
from ..components.support.types import Expr


class Lag(Component):
    """A first-order lag: `time_constant y' = u - y`."""

    time_constant = Parameter("s", min=0, doc="The time constant. With 0, y equals u.")
    u = Input(like="y", doc="The input.")
    y = Variable(like="u", settled=True, doc="The output: a state that starts at `u`.")

    def equations(self) -> list[Expr]:
        return [self.time_constant * der(self.y) == self.u - self.y]


class Gain(Component):
    """A gain with an offset: `y = k u + offset`."""

    k = Parameter(doc="The gain, in the unit of y per unit of u.")
    offset = Parameter(default=0.0, doc="The output at u = 0.")
    u = Input(doc="The input.")
    y = Variable(doc="The output.")

    def equations(self) -> list[Expr]:
        return [self.y == self.k * self.u + self.offset]


class Sum(Component):
    """A weighted sum: `y = k1 u1 + k2 u2`. With k2 = -1 it is a difference."""

    k1 = Parameter(default=1.0, doc="The weight of the first input.")
    k2 = Parameter(default=1.0, doc="The weight of the second input.")
    u1 = Input(doc="The first input.")
    u2 = Input(doc="The second input.")
    y = Variable(like="u1", doc="The output, in the unit of `u1`.")

    def equations(self) -> list[Expr]:
        return [self.y == self.k1 * self.u1 + self.k2 * self.u2]


class Product(Component):
    """The product of two inputs: `y = u1 u2`."""

    u1 = Input(doc="The first input.")
    u2 = Input(doc="The second input.")
    y = Variable(doc="The output.")

    def equations(self) -> list[Expr]:
        return [self.y == self.u1 * self.u2]


class Quotient(Product):
    """The quotient of two inputs: `y = u1 / u2`."""

    def equations(self) -> list[Expr]:
        return [self.y == self.u1 / self.u2]


class SmoothMax(Component):
    """The greater of two inputs, with a rounded corner.

    It is exact when the inputs differ by `width` or more, and otherwise at most width / 6 too high.
    """

    width = Parameter(
        positive=True, like="u1", doc="The width of the rounded corner, in the unit of `u1`."
    )
    u1 = Input(doc="The first input.")
    u2 = Input(like="u1", doc="The second input, in the unit of `u1`.")
    y = Variable(like="u1", doc="The output, in the unit of `u1`.")

    def equations(self) -> list[Expr]:
        return [self.y == smooth_max(self.u1, self.u2, self.width)]


class SmoothMin(SmoothMax):
    """The lesser of two inputs, with a rounded corner.

    It is exact when the inputs differ by `width` or more, and otherwise at most width / 6 too low.
    """

    def equations(self) -> list[Expr]:
        return [self.y == smooth_min(self.u1, self.u2, self.width)]
