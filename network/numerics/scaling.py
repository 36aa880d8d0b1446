"""Scaling: solvers work on states and unknowns of order one, out of the user's sight.

    x = x_nominal x_scaled        x_scaled' = f(x, z, ...) / x_nominal
    z = z_nominal z_scaled                0 = g(x, z, ...)

A pressure is about 1e5 and a flow about 1e-3 in SI units. Without scaling, no one tolerance would
suit both. The nominal values come from `assembly/nominal_values.py`.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from ...components.support.types import Array, Expr
from ..reduction.codegen import System
from ..symbolic.arrays import Ints


class ScaledSystem:
    """The scaling of a system. Runs use it as a `NumericSystem`, and exports as a `ScaledDAE`.

    `x` and `z` are the numbers of the states and of the algebraic unknowns.
    """

    def __init__(self, system: System, z: Ints) -> None:
        self.system, self.flat = system, system.flat
        self.x, self.z = system.x, z
        self.nx, self.nz = len(self.x), len(self.z)
        self.x_nominal: Array = self.flat.nominal_of(self.x)
        self.z_nominal: Array = self.flat.nominal_of(self.z)
        self.nominal: Array = np.r_[self.x_nominal, self.z_nominal]

    @property
    def dynamics(self) -> ca.Function:
        """(x, z, u, du, p, t) -> (f, g), in SI units."""
        return self.system.dynamics

    def scaled(self, x: Any, z: Any) -> tuple[Any, Any]:
        """Arrays or CasADi columns in SI units, divided by their nominal values."""
        return x / _matching(x, self.x_nominal), z / _matching(z, self.z_nominal)

    def in_si(self, x: Any, z: Any) -> tuple[Any, Any]:
        """The inverse of `scaled`."""
        return x * _matching(x, self.x_nominal), z * _matching(z, self.z_nominal)

    def scaled_dynamics(self, x: Expr, z: Expr, *known: Expr) -> tuple[Expr, Expr]:
        """The rates of the scaled states, and the residuals. `known` is (u, du, p, t)."""
        f, g = self.dynamics(*self.in_si(x, z), *known)
        return f / ca.DM(self.x_nominal), g


def _matching(vector: Any, nominal: Array) -> Any:
    return nominal if isinstance(vector, np.ndarray) else ca.DM(nominal)
