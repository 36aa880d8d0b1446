"""Components with one port and no store: junctions and pressure sources."""

from .language.component import Component
from .language.fields import Port
from .support.types import Expr


class Junction(Component):
    """A named node: connect any number of ports to `a`, and read its pressure as `a.p`."""

    a = Port()

    def equations(self) -> list[Expr]:
        return [self.a.q == 0]
