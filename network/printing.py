"""Equations as text, in the user's names."""

from __future__ import annotations

from collections import Counter

import casadi as ca

from ..components.signal import Expr
from .flat import Flat
from .linearity import members

_INFIX = {ca.OP_ADD: (" + ", 1), ca.OP_SUB: (" - ", 1), ca.OP_MUL: ("*", 2), ca.OP_DIV: ("/", 2)}
_ATOM = 4


def equation_text(flat: Flat, equation: int) -> str:
    group, i, e = flat.origin(equation)
    template = group.template
    names = {template.time.element_hash(): "time"}
    sides = template.left[e], template.right[e]
    for column in members(template.holds[e] & ~(1 << 2 * template.size)):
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
                stack += [(node.dep(k), False) for k in reversed(range(node.n_dep()))]
        for node in order:
            text, rank = self._text(node)
            if self.uses[node.element_hash()] > 1 and len(text) > 40:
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
        if op in _INFIX:
            symbol, rank = _INFIX[op]
            after = rank + (op in (ca.OP_SUB, ca.OP_DIV))
            return self._of(first, rank) + symbol + self._of(node.dep(1), after), rank
        if op == ca.OP_NEG:
            return f"-{self._of(first, 2)}", 1
        if op == ca.OP_SQ:
            return f"{self._of(first, _ATOM)}^2", 3
        operands = [self._of(node.dep(k), 0) for k in range(node.n_dep())]
        return ca.print_operator(node, operands), _ATOM
