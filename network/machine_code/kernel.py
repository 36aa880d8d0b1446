"""A kernel: one small expression, which is evaluated for many sets of operands in a loop."""

from __future__ import annotations

from functools import cached_property, lru_cache

import casadi as ca

from ...components.support.types import Array, Expr
from .fragments import Shape

LANES = 4
"""How many operations a kernel does at once, with SIMD instructions."""

_KEPT_KERNELS = 1024
"""Models share their kernels, with their machine code. A town has about fifty."""


class Kernel:
    """The `value` as a function of its `operands`, which vary, and of its `constants`.

    With more than one lane, no operation of a batch may read the result of another.
    """

    def __init__(self, operands: Expr, constants: Expr, value: Expr, lanes: int = LANES) -> None:
        self.lanes = lanes
        self.function = ca.Function("value", [operands, constants], [ca.densify(value)])
        self.addresses: dict[bool, tuple[int, object] | None] = {}
        """`jit.py` keeps the machine code here, without and with the partial derivatives."""

    @cached_property
    def active_operands(self) -> list[int]:
        """The operands by which the value has a derivative."""
        return list(self.function.jac_sparsity(0, 0).get_col())

    @cached_property
    def with_partials(self) -> ca.Function:
        """Gives the value, and then its derivative by each of the `active_operands`."""
        operands, constants = self.function.sx_in()
        value = self.function(operands, constants)
        # Only the forward mode keeps a NaN out that is in a branch which is not taken.
        partials = ca.jacobian(value, operands, {"allow_reverse": False})
        results = ca.vertcat(value, *(partials[k] for k in self.active_operands))
        return ca.Function("partials", [operands, constants], [ca.densify(ca.cse(results))])

    def variant(self, with_partials: bool) -> ca.Function:
        """`with_partials` or `function`."""
        return self.with_partials if with_partials else self.function


def kernel_for(shape: Shape, constants: Array) -> tuple[Kernel, Array]:
    """The kernel for operations with these rows of constants, and the columns that it still reads.

    A constant that is the same in all of them is built in.
    """
    is_common = (constants == constants[0]).all(axis=0)
    built_in = tuple(
        float(c) if common else None for c, common in zip(constants[0], is_common, strict=True)
    )
    return kernel_of(shape, built_in), constants[:, ~is_common]


@lru_cache(_KEPT_KERNELS)
def kernel_of(shape: Shape, built_in: tuple[float | None, ...]) -> Kernel:
    """The kernel of a shape. `built_in` has a number for each constant, or `None` to read it."""
    operands = ca.SX.sym("operand", sum(step[0] == ca.OP_INPUT for step in shape))
    constants = ca.SX.sym("constant", built_in.count(None))
    unread = iter(constants.elements())
    values: list[Expr] = []
    for op, *arguments in shape:
        if op == ca.OP_INPUT:
            values.append(operands[arguments[0]])
        elif op == ca.OP_CONST:
            number = built_in[arguments[0]]
            values.append(next(unread) if number is None else ca.SX(number))
        else:
            apply = ca.SX.unary if len(arguments) == 1 else ca.SX.binary
            values.append(apply(op, *(values[k] for k in arguments)))
    return Kernel(operands, constants, values[-1])


@lru_cache(1)
def linear_kernel() -> Kernel:
    """c1 a + c2 b. It has one lane, so that one batch can sum along a whole tree."""
    operands, constants = ca.SX.sym("operand", 2), ca.SX.sym("constant", 2)
    return Kernel(operands, constants, ca.dot(constants, operands), lanes=1)
