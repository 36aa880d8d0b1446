"""How each expression depends on each symbol, read from CasADi's expression graph.

Derivatives cannot tell this: x + sign(x) has a constant derivative, and is not linear in x.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import casadi as ca

from ...components.support.types import Expr
from .bit_sets import EMPTY, BitSet, single
from .instructions import instructions

_LINEAR_OPERATIONS = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE)


class Dependence(NamedTuple):
    """How one expression depends on the symbols. Each member is a set of their positions."""

    symbols: BitSet
    """The symbols that the expression contains."""
    nonlinear: BitSet
    """Those in which the expression is not affine."""
    varying_coefficient: BitSet
    """Those whose coefficient depends on a variable."""


_CONSTANT = Dependence(EMPTY, EMPTY, EMPTY)


def dependences(expressions: Expr, symbols: Expr, variables: BitSet) -> list[Dependence] | None:
    """The `Dependence` of each expression, or `None` if one of them contains a NaN.

    `variables` are the positions of those `symbols` that change in a run. A coefficient that
    contains only the other symbols counts as constant.
    """
    f = ca.Function("f", [symbols], [expressions])
    registers: dict[int, Dependence] = {}
    found = [_CONSTANT] * expressions.numel()
    for op, inputs, outputs, constant in instructions(f):
        if op == ca.OP_OUTPUT:
            _, position = outputs
            found[position] = registers[inputs[0]]
            continue
        if constant is not None:
            if math.isnan(constant):
                return None
            result = _CONSTANT
        elif op == ca.OP_INPUT:
            _, position = inputs
            result = Dependence(single(position), EMPTY, EMPTY)
        else:
            result = _combine(op, [registers[i] for i in inputs], variables)
        for register in outputs:
            registers[register] = result
    return found


def _combine(op: int, operands: list[Dependence], variables: BitSet) -> Dependence:
    """The dependence of an operation's result, from those of its operands."""
    symbols = nonlinear = varying_coefficient = EMPTY
    for operand in operands:
        symbols |= operand.symbols
        nonlinear |= operand.nonlinear
        varying_coefficient |= operand.varying_coefficient
    if op in (ca.OP_MUL, ca.OP_DIV):
        left, right = operands[0].symbols, operands[1].symbols
        # A product is nonlinear in what both factors contain, and a quotient in its denominator.
        nonlinear |= (left & right) if op == ca.OP_MUL else right
        if right & variables:
            varying_coefficient |= left
        if left & variables:
            varying_coefficient |= right
    elif op not in _LINEAR_OPERATIONS:
        nonlinear = symbols
    return Dependence(symbols, nonlinear, varying_coefficient)
