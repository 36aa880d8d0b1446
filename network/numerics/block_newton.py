"""Solve a system of equations block by block, where Newton's method on all of it has failed.

In block lower triangular (BLT) form, each block of equations determines its own unknowns from those
of earlier blocks. Flows come before the temperatures that they mix, and values before their rates.
Newton's method on the whole system moves all of them at once. A later block then follows the errors
of an earlier one, which near zero flow it magnifies enormously.

A block of one equation, such as the loop through a saturated controller, is solved by bracketing
with Brent's method if need be. That needs no slope.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...components.support.types import Array
from ..symbolic.arrays import Ints
from .newton import Jacobian, Newton, Residual

_BRACKET_WIDTHS = np.logspace(-6, 6, 25)
"""The distances from the guess at which a change of sign is looked for, in a scaled unknown."""

_TINY_STEP = 1e-300
"""Brent's method is to end by its relative tolerance alone, since a root may be a tiny flow."""

_JUMP = 1e-6
"""If more than this fraction of the bracket's residuals remains, the sign changed by a jump."""


class Block(NamedTuple):
    """Some equations, and as many unknowns, by their positions."""

    rows: Ints
    columns: Ints

    @staticmethod
    def joined(blocks: list[Block]) -> Block:
        """All of `blocks` as one."""
        return Block(*(np.concatenate(part) for part in zip(*blocks, strict=True)))


class BlockSolution(NamedTuple):
    """How far `solve_by_blocks` came."""

    y: Array
    """The root. After a failure, the unknowns from that block on are still the guess."""
    failed: Block | None


def block_levels(pattern: Any) -> list[list[Block]]:
    """The blocks of a Jacobian's CasADi sparsity. Those of a level depend only on earlier ones."""
    if pattern.is_singular():  # an unknown has cancelled: lend it an equation, which will fail
        _, row_order, column_order, *_ = pattern.btf()
        pattern = pattern + type(pattern).triplet(*pattern.shape, row_order, column_order)
    _, row_order, column_order, row_starts, column_starts, *_ = pattern.btf()
    rows = np.split(np.array(row_order, np.int64), row_starts[1:-1])
    columns = np.split(np.array(column_order, np.int64), column_starts[1:-1])
    by_row = pattern.T
    column_of_entry, first_entry = np.array(by_row.row(), np.int64), by_row.colind()

    levels: list[list[Block]] = []
    level_of_column = np.full(pattern.size2(), -1)
    for block in map(Block, rows, columns):
        used = [column_of_entry[first_entry[row] : first_entry[row + 1]] for row in block.rows]
        level = 1 + level_of_column[np.concatenate(used)].max(initial=-1)
        level_of_column[block.columns] = level
        if level == len(levels):
            levels.append([])
        levels[level].append(block)
    return levels


def solve_by_blocks(
    residual: Residual, jacobian: Jacobian, guess: Array, levels: list[list[Block]]
) -> BlockSolution:
    """Solve the `levels` in order. Each evaluation costs as much as one of the whole system."""
    y = guess.copy()
    waiting = levels[::-1]
    with np.errstate(all="ignore"):
        while waiting:
            blocks = waiting.pop()
            block = Block.joined(blocks)
            root = _solve_block(residual, jacobian, y, block, is_single=len(blocks) == 1)
            if root is not None:
                y[block.columns] = root
            elif len(blocks) == 1:
                return BlockSolution(y, block)
            else:  # halving finds a few hard blocks among many with little work
                half = len(blocks) // 2
                waiting += [blocks[half:], blocks[:half]]
    return BlockSolution(y, None)


def _solve_block(
    residual: Residual, jacobian: Jacobian, y: Array, block: Block, is_single: bool
) -> Array | None:
    """The block's unknowns, with the others as in `y`. A single block gets every attempt."""

    def with_unknowns(unknowns: Array) -> Array:
        whole = y.copy()
        whole[block.columns] = unknowns
        return whole

    def own_residual(unknowns: Array) -> Array:
        return np.asarray(residual(with_unknowns(unknowns))[block.rows])

    def own_jacobian(unknowns: Array) -> Any:
        return jacobian(with_unknowns(unknowns))[:, block.columns][block.rows]

    newton, guess = Newton(), y[block.columns]
    root = newton.find_near(own_residual, own_jacobian, guess)
    if root is None and len(guess) == 1:
        root = _bracketed_root(lambda one: own_residual(np.array([one])).item(), guess.item())
    if root is None and is_single:
        root = newton.find_anywhere(own_residual, own_jacobian, guess)
    return root


def _bracketed_root(residual: Callable[[float], float], guess: float) -> Array | None:
    """The root in the change of sign that is nearest to the guess, or `None`."""
    from scipy.optimize import brentq  # slow to import, and rarely needed

    inner = dict.fromkeys((1, -1), (guess, residual(guess)))
    for width in _BRACKET_WIDTHS:
        for side, (near, r_near) in inner.items():
            far = guess + side * width
            r_far = residual(far)
            inner[side] = far, r_far
            if r_near * r_far < 0:
                root = brentq(residual, near, far, xtol=_TINY_STEP, disp=False)
                if abs(residual(root)) <= _JUMP * max(abs(r_near), abs(r_far)):
                    return np.array([root])
    return None
