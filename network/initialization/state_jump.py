"""The jump of the states at a step of an input, and its CasADi expressions for exports.

A step in a prescribed flow needs an impulse of pressure, which changes other flows at once. It is
the limit of a fast ramp. Let s be the term that grows without bound in that limit, and S its
integral over the ramp. Only the terms in s count, so x' = f(x, z, s), 0 = g(x, z, s) become

    0  = g_s S + g_z Z        Z is the impulse of the algebraic unknowns
    dx = f_s S + f_z Z

The impulse acts through the model's own equations. So a step in a prescribed flow conserves the
momentum of every loop, and to join two vessels conserves their water.

There are two drivers, for the case that the coefficients depend on the states. `consistent.py`
repeats the linear jump of `numeric_jump.py` until the constraints hold; its S is their violation.
`export/scaled_dae.py` cannot repeat without a limit, and integrates along the ramp; its S is the
step of the inputs.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca

from ...components.support.types import Array, Expr

RAMP_SECONDS = 1e-6
"""The duration of the ramp that stands for a step, for a limiter that sees its pressure."""


class ImpulseResponse(NamedTuple):
    """The right-hand sides of the two equations, in SX."""

    impulse: Expr
    """The symbol S."""
    z_impulse: Expr
    """The symbol Z, divided by the nominal values of z."""
    change: Expr
    """f_s S + f_z Z, and below it g_s S + g_z Z."""


def impulse_response(f: Expr, g: Expr, s: Expr, z: Expr, z_nominal: Array) -> ImpulseResponse:
    """Linearise the rates `f` and the residuals `g` in the symbols `s` and `z`."""
    impulse, z_impulse = ca.SX.sym("impulse", s.numel()), ca.SX.sym("z_impulse", z.numel())
    direction = ca.vertcat(impulse, z_impulse * ca.DM(z_nominal))
    change = ca.jtimes(ca.vertcat(f, g), ca.vertcat(s, z), direction)
    return ImpulseResponse(impulse, z_impulse, ca.densify(change))


def linear_jump(
    change: Callable[[Any], Any], states: int, solve: Callable[[Any], Any] | None
) -> Any:
    """dx, as an expression.

    `change(Z)` evaluates `ImpulseResponse.change` for the impulse in question, and its first
    `states` rows belong to f. `solve` solves with g_z, and is `None` if there is no z.
    """
    direct = change(0)
    if solve is None:
        return direct
    z_impulse = -solve(direct[states:])
    return change(z_impulse)[:states]
