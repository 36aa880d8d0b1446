"""The fields that pipes and closed tanks share: stored heat, and a loss to the surroundings."""

from __future__ import annotations

from typing import Any

from .language.component import Component
from .language.fields import Input, Start, Variable


class Insulated(Component):
    """The base of parts that contain water and lose heat to their surroundings."""

    ambient = Input("degC", default=10.0, thermal=True, doc="The temperature of the surroundings.")
    T_start = Start(
        "degC",
        doc="The start of all the part's temperatures in a thermal network. By default the "
        "fluid's temperature.",
    )
    loss = Variable("W", account="lost", thermal=True, doc="The heat flow to the surroundings.")
    heat = Variable("J", account="stored", thermal=True, doc="The stored heat, above 0 degC.")


def start_of(body: Any) -> Any:
    """Give the start value for a temperature. Pass this function as the `start` of a `Variable`.

    Args:
        body: An `Insulated` component.

    Returns:
        Its `T_start` in degC. If that is `None`, the assembler takes the fluid's temperature.
    """
    return body.T_start
