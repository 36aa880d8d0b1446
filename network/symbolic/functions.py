"""Questions to CasADi functions and expressions."""

from __future__ import annotations

import casadi as ca

from ...components.support.types import Expr


def symbols_of(f: ca.Function, like: ca.Function | None = None) -> list[Expr]:
    """Symbols for the arguments of `f`: SX if `like`, by default `f` itself, is in SX."""
    kind = ca.SX if (f if like is None else like).is_a("SXFunction") else ca.MX
    return [kind.sym(f.name_in(k), f.numel_in(k)) for k in range(f.n_in())]


def depends_on(expression: Expr, symbols: Expr) -> bool:
    return bool(expression.nnz() and symbols.numel() and ca.depends_on(expression, symbols))
