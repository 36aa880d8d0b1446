"""Questions to CasADi functions and expressions."""

from __future__ import annotations

import casadi as ca

from ...components.support.types import Expr


def symbol_type(f: ca.Function) -> Expr:
    """`casadi.SX` or `casadi.MX`: the one in which the function is written."""
    return ca.SX if f.is_a("SXFunction") else ca.MX


def symbols_of(f: ca.Function) -> list[Expr]:
    """New symbols for the arguments of `f`, of its own type."""
    return [symbol_type(f).sym(f.name_in(k), f.numel_in(k)) for k in range(f.n_in())]


def depends_on(expression: Expr, symbols: Expr) -> bool:
    """As `casadi.depends_on`, but either argument may be empty."""
    return bool(expression.nnz() and symbols.numel() and ca.depends_on(expression, symbols))
