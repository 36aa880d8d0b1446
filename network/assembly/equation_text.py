"""Equations as text, in the user's names."""

from __future__ import annotations

from collections import Counter

import casadi as ca

from ...components.support.types import Expr
from ..symbolic.linearity import members
from .flat_dae import FlatDAE

_INFIX = {ca.OP_ADD: (" + ", 1), ca.OP_SUB: (" - ", 1), ca.OP_MUL: ("*", 2), ca.OP_DIV: ("/", 2)}
_INFIX |= {ca.OP_LT: (" < ", 0), ca.OP_LE: (" <= ", 0)}
_CALLS = {ca.OP_FABS: "abs", ca.OP_FMIN: "min", ca.OP_FMAX: "max", ca.OP_NOT: "not"}
_ATOM = 4


def equation_text(flat: FlatDAE, equation: int) -> str:
    group, i, e = flat.origin(equation)
    template = group.template
    names = {template.time.element_hash(): "time"}
    sides = template.left[e], template.right[e]
    for column in members(template.contains[e] & ~(1 << 2 * template.size)):
        rate, j = divmod(column, template.size)
        number = group.slots[i, j] + rate * flat.size
        names[template.columns[column].element_hash()] = flat.name(number)
    return _Printer(names).equation(*sides)


class _Printer:
    """Writes a long subexpression that is used twice only once, after a "where"."""

    def __init__(self, names: dict[int, str]) -> None:
        self.texts = {key: (name, _ATOM) for key, name in names.items()}
        self.uses: Counter[int] = Counter()
        self.shared: list[str] = []

    def equation(self, left: Expr, right: Expr) -> str:
        order, stack = [], [(right, False), (left, False)]
        while stack:
            node, ready = stack.pop()
            if ready:
                order.append(node)
                continue
            self.uses[node.element_hash()] += 1
            if self.uses[node.element_hash()] == 1 and not node.is_symbolic():
                stack.append((node, True))
                stack += [(operand, False) for operand in reversed(_operands(node))]
        for node in order:
            text, rank = self._text(node)
            if self.uses[node.element_hash()] > 1 and len(text) > 24:
                self.shared.append(f"w{len(self.shared) + 1} = {text}")
                text, rank = f"w{len(self.shared)}", _ATOM
            self.texts[node.element_hash()] = text, rank
        where = f"  where {'; '.join(self.shared)}" if self.shared else ""
        return f"{self._of(left, 0)} == {self._of(right, 0)}{where}"

    def _of(self, node: Expr, least: int) -> str:
        text, rank = self.texts.get(node.element_hash()) or (str(node), _ATOM)
        return text if rank >= least else f"({text})"

    def _text(self, node: Expr) -> tuple[str, int]:
        if node.is_constant():
            return f"{float(node):.6g}", _ATOM if float(node) >= 0 else 1
        op, first = node.op(), node.dep(0)
        if node.is_output():
            return self._of(first, 0), _ATOM
        if choice := _choice(node):
            condition, then, otherwise = (self._of(part, 0) for part in choice)
            return f"({then} if {condition} else {otherwise})", _ATOM
        if op in _INFIX:
            symbol, rank = _INFIX[op]
            after = rank + (op in (ca.OP_SUB, ca.OP_DIV))
            return self._of(first, rank) + symbol + self._of(node.dep(1), after), rank
        if op == ca.OP_NEG:
            return f"-{self._of(first, 2)}", 1
        if op == ca.OP_SQ:
            return f"{self._of(first, _ATOM)}^2", 3
        operands = [self._of(node.dep(k), 0) for k in range(node.n_dep())]
        if name := node.which_function().name() if node.is_call() else _CALLS.get(op):
            return f"{name}({', '.join(operands)})", _ATOM
        return ca.print_operator(node, operands), _ATOM


def _choice(node: Expr) -> list[Expr]:
    """The condition and the two values of an if_else, which CasADi stores as a sum of halves."""
    if node.is_op(ca.OP_IF_ELSE_ZERO):
        condition, value = node.dep(0), node.dep(1)
        if condition.is_op(ca.OP_NOT):
            return [condition.dep(0), ca.SX(0), value]
        return [condition, value, ca.SX(0)]
    if node.is_op(ca.OP_ADD) and all(node.dep(k).is_op(ca.OP_IF_ELSE_ZERO) for k in (0, 1)):
        first, second = _choice(node.dep(0)), _choice(node.dep(1))
        if ca.is_equal(first[0], second[0]) and first[2].is_zero() and second[1].is_zero():
            return [first[0], first[1], second[2]]
    return []


def _operands(node: Expr) -> list[Expr]:
    return _choice(node) or [node.dep(k) for k in range(node.n_dep())]
