"""Write a plan out as CasADi functions."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...components.support.types import Array, Expr
from ..assembly.flat_dae import CONSTANT, FlatDAE
from ..assembly.template import RESIDUAL, UNUSED
from ..symbolic.arrays import NONE, Ints, pick
from ..symbolic.substitution import substituted
from .tearing import EvaluationPlan

ARGUMENTS = ["x", "z", "u", "du", "p", "t"]

_SHARED_UP_TO = 150_000
"""In a larger expression the search for common parts takes longer than it saves in a run."""


def _function(name: str, symbols: list[Expr], share: bool, **results: Expr) -> ca.Function:
    """Pipes in series have much of their friction law in common, which they can `share`."""
    values = list(results.values())
    if share and ca.n_nodes(ca.vertcat(*values)) <= _SHARED_UP_TO:
        values = ca.cse(values)
    return ca.Function(name, symbols, values, ARGUMENTS, list(results))


class System:
    """x' = f(x, z, u, du, p, t) and 0 = g(x, z, u, du, p, t), in SI units.

    `x` and `z` hold the numbers of the states and of the kept unknowns. `u` are the inputs that
    are given at run time and `du` their rates; `p` are the symbolic parameters.
    """

    def __init__(
        self, flat: FlatDAE, states: Ints, plan: EvaluationPlan, constraints: Ints = NONE
    ) -> None:
        self.flat, self.plan, self.constraints = flat, plan, constraints
        self.x, self.z = states, plan.tearing_variables
        self.nominal: Array = flat.nominal[np.r_[self.x, self.z] % flat.size]
        self._outputs: dict[bytes, ca.Function] = {}
        self.compiled = False
        self.cache: dict[Any, Any] = {}
        """What the solvers have built for this system."""

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "cache": {}}

    @cached_property
    def dynamics(self) -> ca.Function:
        """(x, z, u, du, p, t) -> (f, g)."""
        rates, residuals, symbols = self.express(self.x + self.flat.size, self.plan.residuals)
        return _function("dynamics", symbols[:-1], True, f=rates, g=residuals)

    def outputs(self, numbers: Ints) -> ca.Function:
        """(x, z, u, du, p, t) -> the slots, or rates of slots, with these numbers."""
        key = numbers.tobytes()
        if key not in self._outputs:
            values, _, symbols = self.express(numbers, NONE)
            # Sharing pays only after many runs, which is what symbolic values are for.
            reused = bool(self.flat.variables.inputs or self.flat.variables.parameters)
            self._outputs[key] = _function("outputs", symbols[:-1], reused, y=values)
        return self._outputs[key]

    def depends_on(self, numbers: Ints) -> Ints:
        """The states and unknowns that these slots are computed from."""
        return self.plan.needed(self._rooted(numbers)[0], NONE)[1]

    def _rooted(self, numbers: Ints) -> tuple[Ints, Ints]:
        rate, slot = np.divmod(numbers, self.flat.size)
        return self.flat.root[slot] + rate * self.flat.size, self.flat.sign[slot]

    def express(
        self, numbers: Ints, rows: Ints, with_impulses: bool = False
    ) -> tuple[Expr, Expr, list[Expr]]:
        """The slots `numbers`, the residuals of `rows`, and the symbols that they are in.

        The symbols are the `ARGUMENTS` and, if `with_impulses`, a kick for each constraint.
        """
        flat, size = self.flat, self.flat.size
        targets, signs = self._rooted(numbers)
        steps = self.plan.steps.where(self.plan.needed(targets, rows)[0])
        time = 2 * size
        leaves = [self.x, self.z, flat.inputs, flat.inputs + size, flat.parameters]
        leaves += [np.array([time]), time + 1 + self.constraints if with_impulses else NONE]
        names = [*ARGUMENTS, "kick"]
        symbols = [ca.SX.sym(name, len(leaf)) for name, leaf in zip(names, leaves, strict=True)]
        defined = ca.SX.sym("w", len(steps.unknown))

        wanted = np.full(2 * flat.count, UNUSED)
        wanted[steps.row], wanted[rows] = steps.column, RESIDUAL
        calls = self._calls(wanted)
        signed = np.concatenate([(targets + 1) * signs, *(call[1].ravel() for call in calls)])
        distinct, where = np.unique(signed, return_inverse=True)
        table = self._table(distinct, np.concatenate([*leaves, steps.unknown]), [*symbols, defined])

        results, result_of = [ca.SX(0, 1)], np.zeros(2 * flat.count, np.int64)
        read, written = len(targets), 0
        for f, arguments, equations in calls:
            n, k = arguments.shape
            given = ca.reshape(pick(table, where[read : read + n * k]), k, n)
            results.append(ca.vec((f.map(n) if n > 1 else f)(given)))
            result_of[equations.ravel()] = written + np.arange(equations.size)
            read, written = read + n * k, written + equations.size
        result = ca.vertcat(*results)
        found = [pick(table, where[: len(targets)]), pick(result, result_of[rows])]
        if len(steps.row):
            values = pick(result, result_of[steps.row]) * ca.DM(flat.sign[steps.slot])
            whole = substituted(defined, values, ca.vertcat(*found), self._calling(steps.row))
            found = ca.vertsplit(whole, [0, len(targets), whole.numel()])
        return found[0], found[1], symbols

    def _calling(self, rows: Ints) -> list[int] | None:
        """Which of `rows` call another function; `None` if no equation of the model does."""
        groups = self.flat.groups
        calling = np.concatenate([np.tile(g.template.calling, len(g.slots)) for g in groups])
        return np.flatnonzero(calling[rows % self.flat.count]).tolist() if calling.any() else None

    def _calls(self, wanted: Ints) -> list[tuple[ca.Function, Ints, Ints]]:
        """One call for all instances that are asked the same: function, arguments, equations.

        Arguments are signed numbers plus one: slots, their rates, the time, and then the kicks.
        """
        flat, size = self.flat, self.flat.size
        calls = []
        for g, group in enumerate(flat.groups):
            equations = flat.equations_of(g)
            laws = np.hstack([equations, equations + flat.count])
            asked = wanted[laws]
            alike: dict[bytes, list[int]] = {}
            for i in np.flatnonzero((asked != UNUSED).any(axis=1)).tolist():
                alike.setdefault(asked[i].tobytes(), []).append(i)
            for members in alike.values():
                pattern = asked[members[0]]
                f, columns = group.template.function(pattern)
                root, sign = flat.root[group.slots[members]], flat.sign[group.slots[members]]
                time = np.full((len(members), 1), 2 * size + 1)
                parts = [(root + 1) * sign, (root + size + 1) * sign, time]
                arguments = np.hstack([*parts, time + 1 + equations[members]])[:, columns]
                calls.append((f, arguments, laws[members][:, pattern != UNUSED]))
        return calls

    def _table(self, signed: Ints, numbers: Ints, symbols: list[Expr]) -> Expr:
        """Each signed number as a symbol if it is in `numbers`, or else as a constant."""
        flat = self.flat
        number, sign = np.abs(signed) - 1, np.sign(signed)
        position = np.full(2 * flat.size + 1 + flat.count, -1)
        position[numbers] = np.arange(len(numbers))
        position = position[number]
        fixed = position < 0
        # Rates of constants, cancelling rates and absent kicks are zero.
        slot = np.minimum(number[fixed], flat.size - 1)
        value = np.where(flat.status[slot] == CONSTANT, flat.value[slot], np.nan)
        constants = np.where(number[fixed] < flat.size, value * sign[fixed], 0.0)
        position[fixed] = len(numbers) + np.arange(len(constants))
        flipped = ~fixed & (sign < 0)
        table = ca.vertcat(*symbols, ca.SX(ca.DM(constants.reshape(-1, 1))))
        negatives = -pick(table, position[flipped])
        position[flipped] = table.numel() + np.arange(negatives.numel())
        return pick(ca.vertcat(table, negatives), position)
