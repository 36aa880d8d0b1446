"""Cancel the terms of a sum that CasADi carries along."""

from __future__ import annotations

import casadi as ca

from ...components.support.types import Expr
from .instructions import instructions


def collect_terms(g: Expr) -> Expr:
    """Each entry as a sum of distinct terms with constant coefficients.

    Round a loop, the pressure at which it hangs on the tree is added and taken away again.
    Without it the loop depends only on its own edges, and the Jacobian shows as much.
    """
    f = ca.Function("g", ca.symvar(g), [ca.densify(g)])
    nodes = ca.vertsplit(f.instructions_sx())
    terms, rows = [ca.SX(1)], [ca.SX(0)] * g.numel()
    work: dict[int, dict[int, float]] = {}
    """Coefficients by the number of the term. Term 0 is the constant."""
    for node, (op, source, target, constant) in zip(nodes, instructions(f), strict=True):
        if op == ca.OP_OUTPUT:
            total = {0: 0.0} | work[source[0]]
            rows[target[1]] = ca.dot(
                ca.SX([*total.values()]), ca.vertcat(*map(terms.__getitem__, total))
            )
            continue
        if constant is not None:
            form: dict[int, float] | None = {0: constant}
        else:
            form = None if op == ca.OP_INPUT else _linear(op, [work[i] for i in source])
        if form is None:
            if op == ca.OP_CALL:  # its results are not among the nodes
                return g
            form = {len(terms): 1.0}
            terms.append(f.sx_in(source[0]) if op == ca.OP_INPUT else node)
        work[target[0]] = form
    return ca.vertcat(*rows)


def _linear(op: int, operands: list[dict[int, float]]) -> dict[int, float] | None:
    a, b = operands[0], operands[-1]
    if op in (ca.OP_ADD, ca.OP_SUB):
        total, sign = dict(a), 1 if op == ca.OP_ADD else -1
        for j, c in b.items():
            total[j] = total.get(j, 0) + sign * c
            if abs(total[j]) <= 1e-15 * abs(c):
                del total[j]
        return total
    if op == ca.OP_MUL and a.keys() == {0}:
        a, b = b, a
    if op in (ca.OP_MUL, ca.OP_DIV) and b.keys() == {0} and b[0]:
        factor = b[0] if op == ca.OP_MUL else 1 / b[0]
    elif op in (ca.OP_NEG, ca.OP_TWICE):
        factor = -1 if op == ca.OP_NEG else 2
    else:
        return None
    return {j: factor * c for j, c in a.items()}
