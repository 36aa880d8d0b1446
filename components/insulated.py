"""What pipes and tanks share: stored heat, and a loss to the surroundings."""

from __future__ import annotations

from typing import Any

from .language.component import Component
from .language.fields import Input, Start, Variable


class Insulated(Component):
    """A body of water that starts at `T_start`, by default the fluid's temperature."""

    ambient = Input("degC", default=10.0, thermal=True)
    T_start = Start("degC")
    loss = Variable("W", account="lost", thermal=True)
    heat = Variable("J", account="stored", thermal=True)


def start_of(body: Any) -> Any:
    return body.T_start
