"""The energy balance: produced + exchanged = delivered + lost + stored.

A component enters a variable in one of these accounts when it declares it. A run integrates the
accounts that are powers beside its states, and takes the stored heat at its two ends.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...components.language.fields import ACCOUNTS
from ...components.support.types import Array
from .trajectory import Trajectory

POWER_ACCOUNTS = [account for account in ACCOUNTS if account != "stored"]
"""The accounts whose entries are in W."""


@dataclass(frozen=True)
class EnergyBalance:
    """Energies in J over a run, or powers in W in a steady state. It is `result.energy`.

    Attributes:
        produced: The heat that the sources gave.
        delivered: The heat that the consumers took.
        lost: The heat that pipes and tanks lost to their surroundings.
        stored: The gain of heat in pipes and tanks.
        pumped: The hydraulic work of the pumps. It does not warm the water, and so is not in the
            `residual`.
        exchanged: The net heat that came in with water across the boundary, or from components
            that keep no account.
    """

    produced: float = 0.0
    delivered: float = 0.0
    lost: float = 0.0
    stored: float = 0.0
    pumped: float = 0.0
    exchanged: float = 0.0

    @property
    def residual(self) -> float:
        """The heat that is not accounted for, in J or W. It is the solver's error."""
        return self.produced + self.exchanged - self.delivered - self.lost - self.stored

    @property
    def closure(self) -> float:
        """The residual as a fraction of the largest heat term, or of 1 where nothing happens."""
        heat_terms = self.produced, self.delivered, self.lost, self.stored, self.exchanged
        return abs(self.residual) / max(1.0, *(abs(term) for term in heat_terms))


def account_total(trajectory: Trajectory, account: str) -> Array:
    """The sum of an account's entries at each time."""
    slots = np.array(trajectory.flat.accounts[account], np.int64)
    return np.asarray(trajectory.compute(slots).sum(axis=1))
