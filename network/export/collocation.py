"""Radau collocation, which damps the modes that are far faster than its step.

Within an element of length h, the states follow a polynomial through their value at the start and
their values at the Radau points. At each point the polynomial must satisfy the DAE:

    (d polynomial / d s) = h f(x, z, ...)        0 = g(x, z, ...)        with s from 0 to 1

See Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.5.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ...components.support.types import Array, Expr
from .scaled_dae import ScaledDAE


class Radau:
    """The `points` of an element of length 1, which end at 1, and their quadrature `weights`."""

    def __init__(self, degree: int) -> None:
        points = ca.collocation_points(degree, "radau")
        self._differentiation_matrix, _, weights = ca.collocation_coeff(points)
        self.points: Array = np.array(points)
        self.weights: Array = weights.full().ravel()

    def derivatives(self, start: Expr, values: Expr) -> Expr:
        """The derivative at each point of the polynomial through `start` and the `values`."""
        return ca.horzcat(start, values) @ self._differentiation_matrix

    def derivative_at_start(self, start: Expr, values: Expr) -> Expr:
        """The derivative of that polynomial at s = 0, which is its coefficient of s."""
        vandermonde = np.vander(np.r_[0, self.points], increasing=True)
        return ca.horzcat(start, values) @ ca.DM(np.linalg.inv(vandermonde)[1])

    def residuals(
        self, dae: ScaledDAE, start: Expr, x: Expr, z: Expr, known: list[list[Expr]], h: Expr
    ) -> Expr:
        """Zero if the scaled columns `x` and `z` follow the model for `h` seconds from `start`.

        `known` has (u, du, p, t) for each point.
        """
        derivatives, rows = self.derivatives(start, x), []
        for j, known_at_point in enumerate(known):
            f, g = dae.scaled_dynamics(x[:, j], z[:, j], *known_at_point)
            rows += [h * f - derivatives[:, j], g]
        return ca.vertcat(*rows)
