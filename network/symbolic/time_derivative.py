"""The total time derivative of an expression."""

from __future__ import annotations

import casadi as ca

from ...components.support.types import Expr


def time_derivative(expression: Expr, variables: Expr, rates: Expr, time: Expr) -> Expr:
    """The chain rule: d/dt e(v, t) = (de/dv) v' + de/dt, for the `variables` v and `rates` v'.

    Any other symbol in the expression counts as constant.
    """
    return ca.jtimes(expression, ca.vertcat(variables, time), ca.vertcat(rates, ca.SX(1)))
