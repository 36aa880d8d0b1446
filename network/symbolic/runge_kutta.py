"""The classical fourth-order Runge-Kutta method."""

from __future__ import annotations

from ...components.support.types import Expr


def runge_kutta(rate: Expr, x: Expr, t: Expr, h: Expr) -> Expr:
    """The state after one step of length `h` of x' = rate(x, t)."""
    k1 = rate(x, t)
    k2 = rate(x + h / 2 * k1, t + h / 2)
    k3 = rate(x + h / 2 * k2, t + h / 2)
    k4 = rate(x + h * k3, t + h)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
