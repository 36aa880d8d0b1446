"""A system's inputs as an exported function sees them: some are arguments, the rest follow t."""

from __future__ import annotations

from collections.abc import Mapping

import casadi as ca
import numpy as np

from ...components.language.signal import Signal, breakpoints_of, piece_value
from ...components.support.errors import warn
from ...components.support.messages import listing
from ...components.support.types import Array, Expr
from ..assembly.flat_dae import FlatDAE
from ..assembly.values import defaults
from ..symbolic.arrays import pick


class Timeline:
    """The first `free` inputs are arguments. The others are `signals`, by position, or `levels`."""

    def __init__(self, free: int, levels: Array, signals: Mapping[int, Signal]) -> None:
        self.free, self.levels, self.signals = free, levels, signals
        self.breaks = breakpoints_of(signals.values())

    @staticmethod
    def of(flat: FlatDAE) -> Timeline:
        """With the declared inputs free."""
        warn_of_sampled_blocks(flat)
        free = len(flat.variables.inputs)
        slots = list(enumerate(flat.inputs.tolist()))[free:]
        signals = {k: flat.signals[slot] for k, slot in slots if slot in flat.signals}
        return Timeline(free, defaults(flat, flat.inputs), signals)

    def at(self, u: Expr, du: Expr, t: Expr) -> list[Expr]:
        """All inputs and their rates in SX, given the free ones."""
        return self._filled(u, du, [signal.expression(t) for signal in self.signals.values()])

    def _filled(self, u: Expr, du: Expr, values: list[tuple[Expr, Expr]]) -> list[Expr]:
        rest = [(level, 0.0) for level in self.levels.tolist()]
        for k, value in zip(self.signals, values, strict=True):
            rest[k] = value
        del rest[: self.free]
        return [ca.vertcat(given, *(pair[j] for pair in rest)) for j, given in enumerate((u, du))]

    def pieces(self) -> tuple[ca.Function, Array]:
        """(u, piece, t) -> all inputs and their rates, and the `piece` between each two breaks.

        A piece holds the coefficients of the signals that change at any break. It stays smooth
        beyond its ends, where an integrator may look.
        """
        edges = np.r_[self.breaks[:1] - 1, self.breaks, self.breaks[-1:] + 1]
        inside = (edges[:-1] + edges[1:]) / 2 if len(edges) else np.zeros(1)
        parts = [signal.pieces(0 * inside, inside) for signal in self.signals.values()]
        table = np.vstack([np.empty((0, len(inside))), *parts])
        changing = np.flatnonzero(np.ptp(table, axis=1))
        u, piece, t = ca.SX.sym("u", self.free), ca.SX.sym("piece", len(changing)), ca.SX.sym("t")
        position = np.arange(len(table))
        position[changing] = len(table) + np.arange(len(changing))
        every = ca.vertsplit(pick(ca.vertcat(ca.SX(ca.DM(table[:, 0])), piece), position))
        values = [piece_value(every[5 * k : 5 * k + 5], t) for k in range(len(self.signals))]
        results = self._filled(u, ca.SX.zeros(self.free), values)
        return ca.Function("inputs", [u, piece, t], results), table[changing]


def warn_of_sampled_blocks(flat: FlatDAE) -> None:
    held = [flat.name(slot) for slots in flat.held_outputs.values() for slot in slots]
    if held := [name for name in held if "._" not in name]:
        warn(
            f"Sampled blocks act only in `simulate`: {listing(held)} keeps its start value here. "
            "Leave the block out, and name the input that it drives in assemble(inputs=[...])."
        )
