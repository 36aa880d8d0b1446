"""Substitute a sequence of definitions, each of which may use those before it."""

from __future__ import annotations

import casadi as ca

from ...components.support.types import Expr


def has_calls(expression: Expr) -> bool:
    """Whether it calls a function that is not written out, such as a `casadi.interpolant`."""
    return bool(ca.Function("f", ca.symvar(expression), [expression]).find_functions())


def substituted(symbols: Expr, values: Expr, result: Expr, with_calls: list[int] | None) -> Expr:
    """`result` with each of `symbols` replaced by its value.

    CasADi's `substitute_inplace` does this in one pass, but corrupts calls of other functions.
    So `with_calls` lists the positions of the values that contain a call, and those are kept out
    of that pass. It is `None` if neither `values` nor `result` contains one.
    """
    if with_calls is None:
        return _substituted_in_one_pass(symbols, values, result)

    placeholders = ca.SX.sym("call", len(with_calls))
    without_calls = ca.SX(values)
    if with_calls:
        without_calls[with_calls] = placeholders
    resolved = _substituted_in_one_pass(symbols, without_calls, symbols)
    result = ca.substitute(result, symbols, resolved)
    if not with_calls:
        return result

    calls = ca.substitute(values[with_calls], symbols, resolved)
    while ca.depends_on(calls, placeholders):  # one call takes the result of another
        calls = ca.substitute(calls, placeholders, calls)
    return ca.substitute(result, placeholders, calls)


def _substituted_in_one_pass(symbols: Expr, values: Expr, result: Expr) -> Expr:
    _, results = ca.substitute_inplace([symbols], [values], [result], False)
    return results[0]
