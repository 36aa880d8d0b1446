"""Equations as text, in the user's names."""

from __future__ import annotations

from collections import Counter
from enum import IntEnum
from typing import NamedTuple

import casadi as ca

from ...components.support.types import Expr
from .flat_dae import FlatDAE


class _Precedence(IntEnum):
    """How tightly an expression binds. An operand that binds too loosely gets parentheses."""

    COMPARISON = 0
    SUM = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


class _Text(NamedTuple):
    """An expression as text, and the precedence of its outermost operation."""

    text: str
    precedence: int = _Precedence.ATOM


class _IfElse(NamedTuple):
    """The operands of a `casadi.if_else`."""

    condition: Expr
    then: Expr
    otherwise: Expr


_INFIX_OPERATORS = {
    ca.OP_LT: _Text(" < ", _Precedence.COMPARISON),
    ca.OP_LE: _Text(" <= ", _Precedence.COMPARISON),
    ca.OP_ADD: _Text(" + ", _Precedence.SUM),
    ca.OP_SUB: _Text(" - ", _Precedence.SUM),
    ca.OP_MUL: _Text("*", _Precedence.PRODUCT),
    ca.OP_DIV: _Text("/", _Precedence.PRODUCT),
}
_FUNCTION_NAMES = {ca.OP_FABS: "abs", ca.OP_FMIN: "min", ca.OP_FMAX: "max", ca.OP_NOT: "not"}

_LONGEST_REPEATED = 24
"""A subexpression of more characters is given a name if it is used more than once."""


def equation_text(flat: FlatDAE, equation: int) -> str:
    """An equation of the flat DAE as "left == right"."""
    group, instance, local = flat.origin(equation)
    template = group.template
    number_of_column = flat.numbers_of(group.slots[instance])
    names = {}
    for column in template.columns_in(local):
        name = "time" if column == template.time_column else flat.name(number_of_column[column])
        names[template.columns[column].element_hash()] = name
    return _Printer(names).equation(template.left[local], template.right[local])


class _Printer:
    """Prints one equation. A long subexpression that recurs is written once, after "where".

    Nodes of the expression graph, and the symbols in `names`, are identified by `element_hash`.
    """

    def __init__(self, names: dict[int, str]) -> None:
        self.texts = {key: _Text(name) for key, name in names.items()}

    def equation(self, left: Expr, right: Expr) -> str:
        nodes, uses = _operations_in_order(left, right)
        definitions: list[str] = []
        for node in nodes:
            key, text = node.element_hash(), self._format(node)
            if uses[key] > 1 and len(text.text) > _LONGEST_REPEATED:
                name = f"w{len(definitions) + 1}"
                definitions.append(f"{name} = {text.text}")
                text = _Text(name)
            self.texts[key] = text
        where = f"  where {'; '.join(definitions)}" if definitions else ""
        return f"{self._operand(left)} == {self._operand(right)}{where}"

    def _operand(self, node: Expr, needed: int = _Precedence.COMPARISON) -> str:
        """The text of a node that is done, in parentheses if its precedence is below `needed`."""
        text, precedence = self.texts.get(node.element_hash()) or _Text(str(node))
        return text if precedence >= needed else f"({text})"

    def _format(self, node: Expr) -> _Text:
        """The text of a node whose operands are done."""
        if node.is_constant():
            value = float(node)
            return _Text(f"{value:.6g}", _Precedence.ATOM if value >= 0 else _Precedence.SUM)
        op, first = node.op(), node.dep(0)
        if node.is_output():  # a result of a call
            return _Text(self._operand(first))
        if if_else := _as_if_else(node):
            condition, then, otherwise = map(self._operand, if_else)
            return _Text(f"({then} if {condition} else {otherwise})")
        if op in _INFIX_OPERATORS:
            operator, precedence = _INFIX_OPERATORS[op]
            # a - (b - c) and a/(b/c) need their parentheses, but a + (b + c) does not.
            needed_right = precedence + 1 if op in (ca.OP_SUB, ca.OP_DIV) else precedence
            left, right = self._operand(first, precedence), self._operand(node.dep(1), needed_right)
            return _Text(left + operator + right, precedence)
        if op == ca.OP_NEG:
            return _Text(f"-{self._operand(first, _Precedence.PRODUCT)}", _Precedence.SUM)
        if op == ca.OP_SQ:
            return _Text(f"{self._operand(first, _Precedence.ATOM)}^2", _Precedence.POWER)
        operands = [self._operand(node.dep(k)) for k in range(node.n_dep())]
        if name := node.which_function().name() if node.is_call() else _FUNCTION_NAMES.get(op):
            return _Text(f"{name}({', '.join(operands)})")
        return _Text(ca.print_operator(node, operands))


def _operations_in_order(left: Expr, right: Expr) -> tuple[list[Expr], Counter[int]]:
    """The nodes other than symbols, each after its operands, and how often each node is used."""
    nodes: list[Expr] = []
    uses: Counter[int] = Counter()
    stack = [(right, False), (left, False)]
    while stack:
        node, operands_are_done = stack.pop()
        if operands_are_done:
            nodes.append(node)
            continue
        uses[node.element_hash()] += 1
        if uses[node.element_hash()] == 1 and not node.is_symbolic():
            stack.append((node, True))
            operands = _as_if_else(node) or [node.dep(k) for k in range(node.n_dep())]
            stack += [(operand, False) for operand in reversed(operands)]
    return nodes, uses


def _as_if_else(node: Expr) -> _IfElse | None:
    """Recognise if_else(c, a, b), which CasADi stores as (a if c else 0) + (b if not c else 0)."""
    if node.is_op(ca.OP_IF_ELSE_ZERO):
        return _half_of_if_else(node)
    if node.is_op(ca.OP_ADD) and all(node.dep(k).is_op(ca.OP_IF_ELSE_ZERO) for k in (0, 1)):
        first, second = _half_of_if_else(node.dep(0)), _half_of_if_else(node.dep(1))
        same_condition = ca.is_equal(first.condition, second.condition)
        if same_condition and first.otherwise.is_zero() and second.then.is_zero():
            return _IfElse(first.condition, first.then, second.otherwise)
    return None


def _half_of_if_else(node: Expr) -> _IfElse:
    condition, value = node.dep(0), node.dep(1)
    if condition.is_op(ca.OP_NOT):
        return _IfElse(condition.dep(0), ca.SX(0), value)
    return _IfElse(condition, value, ca.SX(0))
