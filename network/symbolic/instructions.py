"""Walk over the elementary operations of a CasADi SX function."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca


class Instruction(NamedTuple):
    """One elementary operation. It reads and writes numbered registers, which CasADi reuses.

    Two operations connect the registers with the outside. For `OP_INPUT`, `inputs` is the number
    of the function's argument and the position of a nonzero in it. For `OP_OUTPUT`, `outputs` is
    the number of the function's result and the position of a nonzero in it.
    """

    op: int
    """CasADi's code of the operation, such as `casadi.OP_ADD`."""
    inputs: list[int]
    """The registers of the operands."""
    outputs: list[int]
    """The registers of the results. Only a call of another function has several."""
    constant: float | None
    """The number that an `OP_CONST` loads; `None` for every other operation."""


def instructions(f: ca.Function) -> Iterator[Instruction]:
    """The instructions of an SX function, in the order of evaluation."""
    for k in range(f.n_instructions()):
        op = f.instruction_id(k)
        constant = f.instruction_constant(k) if op == ca.OP_CONST else None
        yield Instruction(op, f.instruction_input(k), f.instruction_output(k), constant)


def contains_nan(f: ca.Function) -> bool:
    """Whether an SX function has a NaN as a constant, as `math.sqrt` of a symbol leaves one."""
    return any(step.constant is not None and math.isnan(step.constant) for step in instructions(f))
