"""Radau collocation, which damps modes that are far faster than its step."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ...components.support.types import Array, Expr
from .scaled_dae import ScaledDAE


class Radau:
    """The `points` of an element of length 1, which end at 1, and their quadrature `weights`."""

    def __init__(self, degree: int) -> None:
        points = ca.collocation_points(degree, "radau")
        self._slopes, _, weights = ca.collocation_coeff(points)
        self.points: Array = np.array(points)
        self.weights: Array = weights.full().ravel()

    def slopes(self, start: Expr, values: Expr) -> Expr:
        """The slopes at the points of the polynomial through `start` and the columns `values`."""
        return ca.horzcat(start, values) @ self._slopes

    def first_slope(self, start: Expr, values: Expr) -> Expr:
        """The slope of that polynomial at the start."""
        powers = np.vander(np.r_[0, self.points], increasing=True)
        return ca.horzcat(start, values) @ ca.DM(np.linalg.inv(powers)[1])

    def residuals(
        self, algebra: ScaledDAE, start: Expr, x: Expr, z: Expr, known: list[list[Expr]], h: Expr
    ) -> Expr:
        """Zero if the scaled columns `x` and `z` follow the model for `h` seconds from `start`.

        `known` holds (u, du, p, t) at each point.
        """
        slopes, rows = self.slopes(start, x), []
        for j, given in enumerate(known):
            f, g = algebra.dynamics(
                x[:, j] * algebra.x_nominal, z[:, j] * algebra.z_nominal, *given
            )
            rows += [h * f / algebra.x_nominal - slopes[:, j], g]
        return ca.vertcat(*rows)
