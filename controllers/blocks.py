"""Small continuous blocks: inputs `u` or `u1` and `u2`, and the output `y`."""

from ..components import Component, Input, Parameter, Variable, der
from ..components.laws.smooth import smooth_max, smooth_min
from ..components.support.types import Expr


class Lag(Component):
    """A first-order lag. It starts at its input, unless `y` is given."""

    time_constant = Parameter("s", min=0)
    u = Input(like="y")
    y = Variable(like="u", settled=True)

    def equations(self) -> list[Expr]:
        return [self.time_constant * der(self.y) == self.u - self.y]


class Gain(Component):
    """y = k u + offset."""

    k = Parameter()
    offset = Parameter(default=0.0)
    u = Input()
    y = Variable()

    def equations(self) -> list[Expr]:
        return [self.y == self.k * self.u + self.offset]


class Sum(Component):
    """y = k1 u1 + k2 u2. With k2 = -1 it is a difference. The unit is that of `u1`."""

    k1 = Parameter(default=1.0)
    k2 = Parameter(default=1.0)
    u1 = Input()
    u2 = Input()
    y = Variable(like="u1")

    def equations(self) -> list[Expr]:
        return [self.y == self.k1 * self.u1 + self.k2 * self.u2]


class Product(Component):
    """y = u1 u2."""

    u1 = Input()
    u2 = Input()
    y = Variable()

    def equations(self) -> list[Expr]:
        return [self.y == self.u1 * self.u2]


class Quotient(Product):
    """y = u1 / u2."""

    def equations(self) -> list[Expr]:
        return [self.y == self.u1 / self.u2]


class SmoothMax(Component):
    """The greater input: exact when the two differ by `width`, and at most width / 6 above."""

    width = Parameter(positive=True, like="u1")
    u1 = Input()
    u2 = Input(like="u1")
    y = Variable(like="u1")

    def equations(self) -> list[Expr]:
        return [self.y == smooth_max(self.u1, self.u2, self.width)]


class SmoothMin(SmoothMax):
    """The lesser input: exact when the two differ by `width`, and at most width / 6 below."""

    def equations(self) -> list[Expr]:
        return [self.y == smooth_min(self.u1, self.u2, self.width)]
