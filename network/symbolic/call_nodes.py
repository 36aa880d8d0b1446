"""MX functions that keep their derivatives when they are called on SX symbols, or expanded.

Called on SX, an MX function is written out as scalar operations. A function with the option
`never_inline` stays one *call node* of the SX graph instead, and supplies its own derivatives.
"""

from __future__ import annotations

import casadi as ca

from ...components.support.types import Expr

_WHOLE_NUMBER_SCALE = 2.0**500
"""Times this, a float between 1e-134 and 1e157 is a whole number, which `floor` does not change."""


def as_call_node(f: ca.Function) -> ca.Function:
    """The MX function `f`, but never written out. Each of its results must depend on an argument.

    Written out, a graph would evaluate both sides of every branch, and so each step for which an
    iteration has room. A sparse linear solve would become a symbolic one.
    """
    arguments, names = f.mx_in(), (f.name_in(), f.name_out())
    node = ca.Function(f"call_{f.name()}", arguments, f.call(arguments), {"never_inline": True})
    return ca.Function(f.name(), arguments, node.call(arguments), *names)


def without_derivatives(name: str, arguments: list[Expr], results: list[Expr]) -> ca.Function:
    """An MX function that differentiation takes as constant.

    To declare it not differentiable is enough in MX. But in SX, CasADi's forward mode does not set
    the derivative of such a call node to zero: it is NaN, or is left over from another node. So the
    results also pass through `floor`, whose derivative is zero.
    """
    options = {
        "is_diff_in": [False] * len(arguments),
        "is_diff_out": [False] * len(results),
        "never_inline": True,
    }
    values = ca.Function(f"call_{name}", arguments, results, options).call(arguments)
    constants = [ca.floor(value * _WHOLE_NUMBER_SCALE) / _WHOLE_NUMBER_SCALE for value in values]
    return ca.Function(name, arguments, constants)
