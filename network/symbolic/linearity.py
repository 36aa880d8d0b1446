"""How each equation depends on each symbol, read from CasADi's expression graph.

Derivatives cannot tell this: x + sign(x) has a constant slope, and is not linear in x.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca

from ...components.support.types import Expr
from .instructions import instructions


class Dependence(NamedTuple):
    """Sets of symbols, as bit masks."""

    on: int
    nonlinear: int
    """Those in which the expression is not affine."""
    varying: int
    """Those whose coefficient depends on a variable."""


def members(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def dependences(expressions: Expr, symbols: Expr, variables: int) -> list[Dependence] | None:
    """One entry per expression, or `None` if one holds a NaN. `variables` masks `symbols`."""
    f = ca.Function("f", [symbols], [expressions])
    work: dict[int, Dependence] = {}
    found = [Dependence(0, 0, 0)] * expressions.numel()
    for op, source, target, constant in instructions(f):
        if op == ca.OP_OUTPUT:
            found[target[1]] = work[source[0]]
            continue
        if constant is not None:
            if math.isnan(constant):
                return None
            result = Dependence(0, 0, 0)
        elif op == ca.OP_INPUT:
            result = Dependence(1 << source[1], 0, 0)
        else:
            result = _combine(op, [work[i] for i in source], variables)
        work.update(dict.fromkeys(target, result))
    return found


def _combine(op: int, operands: list[Dependence], variables: int) -> Dependence:
    on = nonlinear = varying = 0
    for operand in operands:
        on |= operand.on
        nonlinear |= operand.nonlinear
        varying |= operand.varying
    if op in (ca.OP_MUL, ca.OP_DIV):
        a, b = operands[0].on, operands[1].on
        nonlinear |= a & b if op == ca.OP_MUL else b
        varying |= (a if b & variables else 0) | (b if a & variables else 0)
    elif op not in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE):
        nonlinear = on
    return Dependence(on, nonlinear, varying)
