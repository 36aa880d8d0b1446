"""Round the corner that carried heat has where a flow reverses.

`components/language/stream.py` writes |q| as sqrt(q^2 + e^2), and the inflow as
max(q, 0) + e^2 / (2 (sqrt(q^2 + e^2) + |q|)). Its e is a mere trickle, which to an optimiser is a
corner. Plans often lie right on it: a tank that is full neither fills nor empties. So the MPC
replaces e by a width that suits each flow.

e is a constant in the traced equations, and no argument of the model. This module therefore finds
it in the finished graph, by its value and by those two patterns.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca

from ...components.language.stream import TRICKLE
from ...components.support.types import Expr
from ..symbolic.instructions import instructions

_NO_FLOW = -1


class _Value(NamedTuple):
    """A node of the new graph."""

    expression: Expr
    flow: int = _NO_FLOW
    """The number of the latest flow whose e it depends on."""


def with_smooth_reversal(f: ca.Function, widths: Callable[[Expr], Expr]) -> ca.Function:
    """The SX function `f`, with the e of each flow q widened by `widths(q)`."""
    program = list(instructions(f))
    has_calls = any(step.op == ca.OP_CALL for step in program)
    if has_calls or not any(step.constant == TRICKLE**2 for step in program):
        return f
    arguments, results = f.sx_in(), [ca.SX(f.sparsity_out(i)) for i in range(f.n_out())]
    flows: list[Expr] = []
    e_squared: list[Expr] = []
    work: dict[int, _Value] = {}
    for step, node in zip(program, ca.vertsplit(f.instructions_sx()), strict=True):
        if step.op == ca.OP_OUTPUT:
            results[step.outputs[0]].nz[step.outputs[1]] = work[step.inputs[0]].expression
        elif step.op == ca.OP_INPUT:
            work[step.outputs[0]] = _Value(arguments[step.inputs[0]].nz[step.inputs[1]])
        elif step.op == ca.OP_CONST:
            work[step.outputs[0]] = _Value(node)
        else:
            operands = [work[i] for i in step.inputs]
            work[step.outputs[0]] = _rewritten(node, step.op, operands, flows, e_squared)
    widened = TRICKLE**2 + ca.SX(widths(ca.vertcat(*flows))) ** 2
    results = ca.substitute(results, [ca.vertcat(*e_squared)], [widened])
    return ca.Function(f.name(), arguments, ca.cse(results), f.name_in(), f.name_out())


def _rewritten(
    node: Expr, op: int, operands: list[_Value], flows: list[Expr], e_squared: list[Expr]
) -> _Value:
    """One operation, with a symbol for e^2. A new flow is added to `flows` and `e_squared`."""
    flow = max(operand.flow for operand in operands)
    expressions = [operand.expression for operand in operands]
    others = [expression for expression in expressions if not _is_e_squared(expression)]
    if len(expressions) == 2 and len(others) == 1:
        if op == ca.OP_ADD and others[0].is_op(ca.OP_SQ):  # q^2 + e^2
            square = node.dep(1) if node.dep(0).is_constant() else node.dep(0)
            flows.append(square.dep(0))
            e_squared.append(ca.SX.sym("e_squared"))
            return _Value(others[0] + e_squared[-1], len(flows) - 1)
        if op == ca.OP_DIV and flow != _NO_FLOW:  # e^2 / (...)
            return _Value(e_squared[flow] / others[0], flow)
    if flow == _NO_FLOW:
        return _Value(node)
    return _Value((ca.SX.unary if len(expressions) == 1 else ca.SX.binary)(op, *expressions), flow)


def _is_e_squared(node: Expr) -> bool:
    return bool(node.is_constant() and float(node) == TRICKLE**2)
