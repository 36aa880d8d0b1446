"""Cut a CasADi function into small expressions, of which many have the same shape.

A pipe with 40 cells and one with 41 have different equations, but both consist of the same few
expressions. To find those, a value is *stored* if it is a result or if several expressions use it.
Every other operation joins the *fragment* of the one stored value that it leads to. In logic
synthesis such a fragment is called a maximum fanout-free cone.

Whatever depends only on constants is taken out, and is computed once for each instance.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from ..symbolic.arrays import Ints, pick
from ..symbolic.instructions import instructions

Shape: TypeAlias = tuple[tuple[int, ...], ...]
"""An expression as a list of steps, of which the last gives its value. A step is one of

    (OP_INPUT, k)           the operand number k
    (OP_CONST, k)           the constant number k
    (operation, i[, j])     a CasADi operation on the values of earlier steps
"""

_MAX_INLINE_TERMS = 4
"""A longer sum is stored term by term, or each length would make a shape of its own."""

_SUMS, _SCALINGS = (ca.OP_ADD, ca.OP_SUB), (ca.OP_NEG, ca.OP_TWICE)


class Fragments(NamedTuple):
    """All the fragments of one shape. Each array has a row for each."""

    results: Ints
    """The value that it gives."""
    operands: Ints
    """The values that it reads."""
    constants: Ints
    """The constants that it reads, as positions in the result of `Decomposition.constants`."""


class Decomposition(NamedTuple):
    """A function as fragments. *Values* are numbered: its arguments, and then the stored ones."""

    by_shape: dict[Shape, Fragments]
    value_count: int
    outputs: Ints
    """The value that is each result of the function."""
    constants: ca.Function
    """From the function's argument, of which it reads only the constant entries."""


class _Node(NamedTuple):
    """An operation, with the numbers of the nodes that it reads. An input has its position."""

    op: int
    operands: tuple[int, ...]


def decomposed(f: ca.Function, is_constant: Sequence[bool]) -> Decomposition:
    """The fragments of an SX function with one argument, one dense result, and no calls."""
    graph = _ExpressionGraph(f, is_constant)
    arguments = len(is_constant)
    value_of = {k: node.operands[0] for k, node in graph.varying.items() if node.op == ca.OP_INPUT}
    cones = graph.cones()
    value_of |= {root: arguments + number for number, root in enumerate(cones)}

    position_of_constant: dict[int, int] = {}
    tables: dict[Shape, list[tuple[int, list[int], list[int]]]] = defaultdict(list)
    for root, members in cones.items():
        shape, operands, constants = graph.shape_of(root, members)
        positions = [
            position_of_constant.setdefault(k, len(position_of_constant)) for k in constants
        ]
        tables[shape].append((value_of[root], [value_of[k] for k in operands], positions))

    by_shape = {
        shape: Fragments(*(np.array(column, np.int64) for column in zip(*table, strict=True)))
        for shape, table in tables.items()
    }
    outputs = np.array([value_of[k] for k in graph.outputs], np.int64)
    constants_function = graph.function_of(list(position_of_constant))
    return Decomposition(by_shape, arguments + len(cones), outputs, constants_function)


def is_linear(shape: Shape) -> bool:
    """Whether a shape is a constant, or one operation that is linear in its operands."""
    *leaves, (op, *steps) = shape
    if any(leaf[0] not in (ca.OP_INPUT, ca.OP_CONST) for leaf in leaves):
        return False
    return op == ca.OP_CONST or _is_linear(op, [shape[k][0] == ca.OP_INPUT for k in steps])


def _is_linear(op: int, varies: list[bool]) -> bool:
    """Whether an operation is linear, given which of its operands vary."""
    if op == ca.OP_MUL:
        return not all(varies)
    return op in _SUMS or op in _SCALINGS or (op == ca.OP_DIV and not varies[1])


class _ExpressionGraph:
    """The distinct operations of a function. A node has the number of its first instruction."""

    def __init__(self, f: ca.Function, is_constant: Sequence[bool]) -> None:
        self._f = f
        self.varying: dict[int, _Node] = {}
        """The nodes that are not constant, each after its operands."""
        self.outputs = [0] * f.nnz_out(0)
        self._position_of_input: dict[int, int] = {}

        node_in_register: dict[int, int] = {}
        first_instruction: dict[tuple[int, tuple[float, ...]], int] = {}
        for k, (op, inputs, outputs, constant) in enumerate(instructions(f)):
            if op == ca.OP_OUTPUT:
                self.outputs[outputs[1]] = node_in_register[inputs[0]]
                continue
            if constant is not None:
                node_in_register[outputs[0]] = first_instruction.setdefault((op, (constant,)), k)
                continue
            if op == ca.OP_INPUT:
                operands: tuple[int, ...] = (inputs[1],)
                varies, self._position_of_input[k] = not is_constant[inputs[1]], inputs[1]
            else:
                operands = tuple([node_in_register[register] for register in inputs])
                varies = operands[0] in self.varying or operands[-1] in self.varying
            node = node_in_register[outputs[0]] = first_instruction.setdefault((op, operands), k)
            if varies and node == k:
                self.varying[k] = _Node(op, operands)

    def cones(self) -> dict[int, list[int]]:
        """For each stored node, the operations of its fragment in order. A constant has none."""
        root_of = {k: k for k in (*self.outputs, *self._long_sums())}
        members: dict[int, list[int]] = defaultdict(list)
        for k, (op, operands) in reversed(self.varying.items()):
            if op != ca.OP_INPUT:
                root = root_of[k]
                members[root].append(k)
                for operand in operands:
                    if root_of.setdefault(operand, root) != root:
                        root_of[operand] = operand

        cones: dict[int, list[int]] = {k: [] for k in self.outputs if k not in self.varying}
        for root, nodes in members.items():
            if all(map(self._is_linear, nodes)):  # one kernel serves all linear operations
                cones |= {k: [k] for k in nodes}
            else:
                cones[root] = nodes[::-1]
        return cones

    def shape_of(self, root: int, members: list[int]) -> tuple[Shape, list[int], list[int]]:
        """The shape of a fragment, and the nodes that are its operands and its constants."""
        if not members:
            return ((ca.OP_CONST, 0),), [], [root]
        steps: list[tuple[int, ...]] = []
        step_of: dict[int, int] = {}
        operands: list[int] = []
        constants: list[int] = []
        for k in members:
            op, inputs = self.varying[k]
            for leaf in inputs:
                if leaf not in step_of:
                    varies = leaf in self.varying
                    kind, leaves = (ca.OP_INPUT, operands) if varies else (ca.OP_CONST, constants)
                    step_of[leaf] = len(steps)
                    steps.append((kind, len(leaves)))
                    leaves.append(leaf)
            step_of[k] = len(steps)
            steps.append((op, *[step_of[node] for node in inputs]))
        return tuple(steps), operands, constants

    def function_of(self, nodes: list[int]) -> ca.Function:
        """Some nodes as a function of the same argument."""
        argument = self._f.sx_in(0)
        # The instruction that loads an input is not its symbol, so the symbols come first.
        table = ca.vertcat(argument, self._f.instructions_sx())
        positions = [self._position_of_input.get(k, argument.numel() + k) for k in nodes]
        return ca.Function("constants", [argument], [pick(table, np.array(positions))])

    def _is_linear(self, k: int) -> bool:
        op, operands = self.varying[k]
        return _is_linear(op, [operand in self.varying for operand in operands])

    def _long_sums(self) -> list[int]:
        """The additions that end a sum of more than `_MAX_INLINE_TERMS` terms."""
        terms: dict[int, int] = {}
        for k, (op, operands) in self.varying.items():
            if op in _SUMS:
                terms[k] = terms.get(operands[0], 1) + terms.get(operands[1], 1)
        return [k for k, count in terms.items() if count > _MAX_INLINE_TERMS]
