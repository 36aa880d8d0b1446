"""Find the steps that lose or make heat.

A Runge-Kutta method conserves every sum that is linear in the states, such as the heat in pipes.
A tank's heat is the product of two states, and is conserved only as well as they are integrated.
When an empty layer begins to fill, one long step can misplace all the heat that has entered.
"""

from __future__ import annotations

import numpy as np

from ...components.support.types import Array
from ...network.numerics.numeric_system import NumericSystem
from ..results.energy import INTEGRALS, EnergyBalance, nonlinear_stores

_MAX_CLOSURE = 1e-3
"""Of one step: the heat that is not accounted for, as a fraction of the heat that moves."""


class BalanceWatch:
    """Follows the stored heat through one run, whose iteration has this scaled `tolerance`."""

    def __init__(self, numeric: NumericSystem, tolerance: float) -> None:
        self._numeric, self._tolerance = numeric, tolerance
        self.is_needed = numeric.flat.has_heat and len(nonlinear_stores(numeric)) > 0
        self._slots = np.array(numeric.flat.accounts["stored"], np.int64)
        self._heat = np.empty(0)
        """In J: that of each store at the present point."""

    def move_to(self, y: Array, known: Array) -> None:
        """Take a point as the present one."""
        if self.is_needed:
            self._heat = self._numeric.values(self._slots, y, known)

    def admits(self, y: Array, known: Array, energy: Array) -> bool:
        """Whether a step to a point keeps the balance. `energy` has its `INTEGRALS`."""
        gains = self._numeric.values(self._slots, y, known) - self._heat
        step = EnergyBalance(stored=gains.sum(), **dict(zip(INTEGRALS, energy, strict=True)))
        moved = max(step.moved, np.abs(gains).sum() / 2)
        noise = self._tolerance * np.abs(self._heat).sum()
        return bool(abs(step.residual) <= _MAX_CLOSURE * moved + noise)
