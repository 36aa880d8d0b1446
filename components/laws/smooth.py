"""Limits and switches that a solver can differentiate.

The smooth ones replace a corner by a polynomial over a given width, and are exact outside it. All
take numbers or CasADi expressions. The value, its limits and the width have the same unit.
"""

import casadi as ca

from ..support.types import Expr


def clip(x: Expr, low: Expr, high: Expr) -> Expr:
    """Limit a value, with sharp corners.

    Exactly on a limit the derivative is 1, as it is inside. With `fmin` and `fmax` it would not be.

    Args:
        x: The value.
        low: The lower limit.
        high: The upper limit.

    Returns:
        `x` if it is within the limits, and otherwise the nearer limit.
    """
    return ca.if_else(x < low, low, ca.if_else(x > high, high, x))


def at_least_zero(x: Expr) -> Expr:
    """Compute max(x, 0), with a sharp corner at which the derivative is 1, as in `clip`.

    Args:
        x: The value, such as an input that may be wired to a negative variable.

    Returns:
        `x`, or 0 if it is negative.
    """
    return ca.if_else(x < 0, 0, x)


def smooth_max(x: Expr, y: Expr, width: Expr) -> Expr:
    """Take the greater of two values, in a way that is twice differentiable.

    Args:
        x: One value.
        y: The other value.
        width: The difference between them from which the result is exact. It must be positive.

    Returns:
        max(x, y), plus at most width / 6 where the two are close.
    """
    overlap = ca.fmax(width - ca.fabs(x - y), 0)
    return ca.fmax(x, y) + overlap**3 / (6 * width**2)


def smooth_min(x: Expr, y: Expr, width: Expr) -> Expr:
    """Take the lesser of two values, in a way that is twice differentiable.

    Args:
        x: One value.
        y: The other value.
        width: The difference between them from which the result is exact. It must be positive.

    Returns:
        min(x, y), minus at most width / 6 where the two are close.
    """
    return -smooth_max(-x, -y, width)


def smooth_clip(x: Expr, low: Expr | None, high: Expr | None, width: Expr) -> Expr:
    """Limit a value, with rounded corners.

    Args:
        x: The value.
        low: The lower limit, or `None` for no limit.
        high: The upper limit, or `None` for no limit.
        width: The distance from a limit from which the result is exact. It must be positive.

    Returns:
        The limited value.
    """
    if low is not None:
        x = smooth_max(x, low, width)
    return x if high is None else smooth_min(x, high, width)


def smooth_step(x: Expr) -> Expr:
    """Switch from 0 to 1, in a way that is twice differentiable.

    Args:
        x: The position in the transition, without a unit.

    Returns:
        0 up to x = 0, 1 from x = 1 on, and 10 x^3 - 15 x^4 + 6 x^5 between.
    """
    s = ca.fmin(ca.fmax(x, 0), 1)
    return s * s * s * (10 + s * (6 * s - 15))


def soft_floor(x: Expr, width: Expr) -> Expr:
    """Compute a smooth max(x, 0) that, unlike `smooth_max`, is never too high.

    Args:
        x: The value.
        width: The value from which the result is exactly `x`. It must be positive.

    Returns:
        0 up to x = 0, x from `width` on, and less than x between.
    """
    return x * smooth_step(x / width)
