"""Round the corner that carried heat has where a flow reverses.

`components.stream` fades the direction of flow out over a mere trickle, which is a corner to an
optimiser. Plans often lie right on it: a tank that is full neither fills nor empties.
"""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca

from ...components.language.stream import TRICKLE
from ...components.support.types import Expr


def rounded(f: ca.Function, widths: Callable[[Expr], Expr]) -> ca.Function:
    """The SX function `f`, with the trickle of each flow q widened by `widths(q)`."""
    nodes = ca.vertsplit(f.instructions_sx())
    ops = [f.instruction_id(k) for k in range(len(nodes))]
    constants = (node for node, op in zip(nodes, ops, strict=True) if op == ca.OP_CONST)
    if ca.OP_CALL in ops or not any(map(_is_trickle, constants)):
        return f
    arguments, results = f.sx_in(), [ca.SX(f.sparsity_out(i)) for i in range(f.n_out())]
    flows: list[Expr] = []
    squares: list[Expr] = []
    work: dict[int, tuple[Expr, int]] = {}
    """Each value, and the latest of the `flows` whose trickle it rests on."""
    for k, (node, op) in enumerate(zip(nodes, ops, strict=True)):
        source, target = f.instruction_input(k), f.instruction_output(k)
        latest = -1
        if op == ca.OP_OUTPUT:
            results[target[0]].nz[target[1]] = work[source[0]][0]
            continue
        if op == ca.OP_INPUT:
            node = arguments[source[0]].nz[source[1]]
        elif op != ca.OP_CONST:
            operands, depends_on = zip(*(work[i] for i in source), strict=True)
            latest, others = max(depends_on), [a for a in operands if not _is_trickle(a)]
            beside = len(others) == len(operands) - 1 == 1
            if beside and op == ca.OP_ADD and others[0].is_op(ca.OP_SQ):
                latest = len(flows)
                flows.append(node.dep(int(node.dep(0).is_constant())).dep(0))
                squares.append(ca.SX.sym("square"))
                node = others[0] + squares[latest]
            elif beside and op == ca.OP_DIV and latest >= 0:
                node = squares[latest] / others[0]
            elif latest >= 0:
                node = (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(op, *operands)
        work[target[0]] = node, latest
    sizes = TRICKLE**2 + ca.SX(widths(ca.vertcat(*flows))) ** 2
    results = ca.substitute(results, [ca.vertcat(*squares)], [sizes])
    return ca.Function(f.name(), arguments, ca.cse(results), f.name_in(), f.name_out())


def _is_trickle(node: Expr) -> bool:
    return bool(node.is_constant() and float(node) == TRICKLE**2)
