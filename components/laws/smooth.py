"""Limits and switches that a solver can differentiate."""

import casadi as ca

from ..support.types import Expr


def clip(x: Expr, low: Expr, high: Expr) -> Expr:
    """`x` held within its range, with a corner. On a limit it keeps the slope from inside."""
    return ca.if_else(x < low, low, ca.if_else(x > high, high, x))


def smooth_max(x: Expr, y: Expr, width: Expr) -> Expr:
    """The greater of two values: exact when they differ by `width`, and twice differentiable."""
    overlap = ca.fmax(width - ca.fabs(x - y), 0)
    return ca.fmax(x, y) + overlap**3 / (6 * width**2)


def smooth_min(x: Expr, y: Expr, width: Expr) -> Expr:
    """The lesser of two values; see `smooth_max`."""
    return -smooth_max(-x, -y, width)


def smooth_clip(x: Expr, low: Expr | None, high: Expr | None, width: Expr) -> Expr:
    """`x` held within the limits that are not `None`; exactly `x` from `width` inside them."""
    if low is not None:
        x = smooth_max(x, low, width)
    return x if high is None else smooth_min(x, high, width)


def smooth_step(x: Expr) -> Expr:
    """0 up to x = 0, 1 from x = 1, and twice differentiable."""
    s = ca.fmin(ca.fmax(x, 0), 1)
    return s * s * s * (10 + s * (6 * s - 15))


def soft_floor(x: Expr, width: Expr) -> Expr:
    """max(x, 0) rounded from below: exactly 0 for x <= 0 and exactly x from `width` on."""
    return x * smooth_step(x / width)
