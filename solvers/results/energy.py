"""The energy balance."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from ...components.language.fields import ACCOUNTS
from ...components.support.types import Array
from .trajectory import Trajectory


@dataclass(frozen=True)
class EnergyBalance:
    """Energies in J over a run, or powers in W in a steady state.

    `stored` is the gain of heat in pipes and tanks. `exchanged` is the net heat that came in
    with water across the boundary, or from components that keep no account. `pumped` is the
    hydraulic work of the pumps; it does not warm the water, and so is not in the `residual`.
    """

    produced: float = 0.0
    delivered: float = 0.0
    lost: float = 0.0
    stored: float = 0.0
    pumped: float = 0.0
    exchanged: float = 0.0

    @property
    def residual(self) -> float:
        return self.produced + self.exchanged - self.delivered - self.lost - self.stored

    @property
    def closure(self) -> float:
        """The residual as a share of the largest heat term, or of 1 where nothing happens."""
        terms: list[float] = [
            abs(getattr(self, f.name)) for f in fields(self) if f.name != "pumped"
        ]
        return abs(self.residual) / max(1.0, *terms)


POWER_ACCOUNTS = [account for account in ACCOUNTS if account != "stored"]
"""The accounts that are powers, which a thermal run integrates."""


def account(trajectory: Trajectory, name: str) -> Array:
    """The sum of an account's entries at each time."""
    return np.asarray(trajectory.compute(np.array(trajectory.flat.accounts[name], np.int64)).sum(1))
