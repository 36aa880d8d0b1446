"""The classical Runge-Kutta method."""

from __future__ import annotations

from ...components.support.types import Expr


def runge_kutta(rate: Expr, x: Expr, t: Expr, h: Expr) -> Expr:
    """One classical fourth-order step of x' = rate(x, t)."""
    a = rate(x, t)
    b = rate(x + h / 2 * a, t + h / 2)
    c = rate(x + h / 2 * b, t + h / 2)
    return x + h / 6 * (a + 2 * b + 2 * c + rate(x + h * c, t + h))
