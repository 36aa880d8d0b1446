"""Blocks that switch at events."""

from ..components import Component, Discrete, Input, ModelError, Parameter, Variable, when
from ..components.language.events import When
from ..components.support.types import Expr


class Hysteresis(Component):
    """A two-point controller: it remembers which of two thresholds `u` has passed last.

    ::

        when u > high:  above = 1        y = y_high
        when u < low:   above = 0        y = y_low

    For a thermostat or a filling pump, which is on while `u` is low, give `y_low=1, y_high=0`.
    A steady state and an exported function hold `above` at its start.

    Source: the block Logical.Hysteresis of the Modelica Standard Library. That block has fixed
    thresholds and a Boolean output.
    """

    low = Input(like="u", doc="The lower threshold.")
    high = Input(like="u", doc="The upper threshold.")
    y_low = Parameter(default=0.0, like="y", doc="The output after `u` has fallen below `low`.")
    y_high = Parameter(default=1.0, like="y", doc="The output after `u` has risen above `high`.")
    u = Input(doc="The measured value.")
    y = Variable(doc="The output.")
    above = Discrete(
        start=0.0,
        min=0,
        max=1,
        doc="1 if `u` passed `high` last. Its start counts if `u` begins between the thresholds.",
    )

    def equations(self) -> list[Expr]:
        return [self.y == self.y_low + (self.y_high - self.y_low) * self.above]

    def events(self) -> list[When]:
        return [when(self.u > self.high, {self.above: 1}), when(self.u < self.low, {self.above: 0})]

    def limits(self) -> dict[str, Expr]:
        return {"has its `low` above its `high`": self.high - self.low}

    def check(self) -> None:
        if (above := self.given().get("above", 0)) not in (0, 1):
            raise ModelError(f"'{self.path}.above' is {above:g}, but must be 0 or 1.")
        low, high = (self.given().get(name) for name in ("low", "high"))
        if isinstance(low, float) and isinstance(high, float) and low >= high:
            raise ModelError(
                f"'{self.path}' needs a `low` below its `high`, but has {low:g} and {high:g}. "
                "Without a band between them it would chatter."
            )
