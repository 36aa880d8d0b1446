"""Substitute a sequence of definitions, each of which may use those before it."""

from __future__ import annotations

import casadi as ca

from ...components.support.types import Expr


def has_calls(expression: Expr) -> bool:
    """Whether it calls a function that is not written out, such as a `casadi.interpolant`."""
    return bool(ca.Function("f", ca.symvar(expression), [expression]).find_functions())


def substituted(symbols: Expr, values: Expr, result: Expr, calling: list[int] | None) -> Expr:
    """`result` with each of `symbols` replaced by its value.

    CasADi's one-pass substitution corrupts calls. So if there are any, `calling` lists the values
    that hold one, and those are kept out of that pass.
    """
    if calling is None:
        return ca.substitute_inplace([symbols], [values], [result], False)[1][0]
    stand_ins, plain = ca.SX.sym("call", len(calling)), ca.SX(values)
    if calling:
        plain[calling] = stand_ins
    final = substituted(symbols, plain, symbols, None)
    result = ca.substitute(result, symbols, final)
    if not calling:
        return result
    calls = ca.substitute(values[calling], symbols, final)
    while ca.depends_on(calls, stand_ins):
        calls = ca.substitute(calls, stand_ins, calls)
    return ca.substitute(result, stand_ins, calls)
