"""A set of equations over local symbols, shared by every instance that has the same form."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...components import ModelError, Parameter
from ...components.language.fields import Quantity
from ...components.support.types import Expr
from ..symbolic.arrays import Ints
from ..symbolic.linearity import Dependence, dependences, members
from ..symbolic.substitution import has_calls

NONLINEAR, AFFINE, LINEAR = 0, 1, 2
"""How a law holds a symbol. An AFFINE one has a coefficient that varies, and so may vanish."""

UNUSED, RESIDUAL = -2, -1
"""What is wanted of a law, unless it is to be solved for the column with that number."""


class Entries(NamedTuple):
    """Which columns each law holds, how, and with what coefficient if that is a plain number."""

    law: Ints
    column: Ints
    how: Ints
    coefficient: NDArray[np.float64]


class Template:
    """`size` symbols and `count` equations.

    Columns number the symbols, then their rates, the time, and a kick for each equation. Laws
    number the equations, then their time derivatives. A kick is added to a differentiated law;
    the response to it is the jump that restores a violated constraint.
    """

    def __init__(
        self,
        title: str,
        names: list[str],
        fields: list[Quantity],
        symbols: tuple[Expr, Expr, Expr],
        sides: tuple[Expr, Expr],
    ) -> None:
        self.title, self.names, self.fields = title, names, fields
        self.size, self.count = len(names), sides[0].numel()
        self.index = {name: j for j, name in enumerate(names)}
        self.ports: dict[str, int] = {}
        self.vectors: dict[str, range] = {}
        self.limits: dict[int, str] = {}
        self.pressure_drop: int | None = None
        """The column of a `TwoPort`'s dp."""
        self.implied = 0
        self.bookkeeping: list[int] = []
        """The equations that the assembler adds for limits and the energy balance."""
        self.balance = np.zeros(self.count, bool)
        self._sides = ca.Function("sides", list(symbols), [ca.densify(side) for side in sides])
        self._bind(symbols, sides)
        self._analyse()
        self.calling = np.zeros(self.count, bool)
        if self._sides.find_functions():
            self.calling[:] = [has_calls(residual) for residual in self.residual.elements()]

    def _bind(self, symbols: Sequence[Expr], sides: Sequence[Expr]) -> None:
        self.values, self.rates, self.time = symbols
        self.left, self.right = sides
        self.residual = self.left - self.right
        self.columns = ca.vertcat(*symbols, ca.SX.sym("kick", self.count))
        self._solved: dict[tuple[int, int], Expr] = {}
        self._functions: dict[bytes, tuple[ca.Function, Ints]] = {}

    def __getstate__(self) -> dict[str, Any]:
        # SX does not pickle, so the symbols are made again. A field is stored as the place of its
        # declaration, because its default may be a lambda.
        keep = vars(self).items()
        state = {k: v for k, v in keep if not isinstance(v, ca.SX) and k != "_solved"}
        state["fields"] = [field.declaration() or field for field in self.fields]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.fields = [getattr(*f) if isinstance(f, tuple) else f for f in state["fields"]]
        symbols = self._sides.sx_in()
        self._bind(symbols, self._sides(*symbols))

    def _analyse(self) -> None:
        m = self.size
        moving = sum(1 << j for j, f in enumerate(self.fields) if not isinstance(f, Parameter))
        self.moving = moving
        variables = moving | moving << m
        found = dependences(self.residual, self.columns, variables | 1 << 2 * m)
        if found is None:
            raise ModelError(
                f"An equation of {self.title} holds a NaN. Functions from `math` give one for a "
                "symbol: use casadi.sqrt, casadi.exp and the like."
            )
        self.dependence = found
        plain = [
            e for e, d in enumerate(found) if not (d.on & ~variables | d.nonlinear | d.varying)
        ]
        self.homogeneous: dict[int, dict[int, float]] = {}
        coefficients: dict[int, dict[int, float]] = {e: {} for e in plain}
        if plain:
            rows = self.residual[plain]
            f = ca.Function("f", [self.columns], [rows, ca.jacobian(rows, self.columns)])
            offset, slope = f(0)
            for i, j, c in zip(*slope.sparsity().get_triplet(), slope.nonzeros(), strict=True):
                coefficients[plain[i]][j] = c
            at_zero = zip(plain, offset.full().ravel(), strict=True)
            self.homogeneous = {e: coefficients[e] for e, c in at_zero if c == 0}
        self.has_rate = np.array([bool(d.on >> m & moving) for d in found], bool)
        self.contains: list[int] = [d.on for d in found]
        entries = [
            (e, j, _how(d, j), coefficients.get(e, {}).get(j, np.nan))
            for e, d in enumerate(found)
            for j in members(d.on & variables)
        ]
        for e, d in enumerate(found):
            curved = d.on & (d.nonlinear | d.varying) & moving
            self.contains.append(
                d.on & ~moving | curved | (d.on & moving) << m | 1 << 2 * m + 1 + e
            )
            if not self.has_rate[e]:
                law, known = self.count + e, coefficients.get(e, {})
                entries += [(law, j, NONLINEAR, np.nan) for j in members(curved)]
                entries += [
                    (law, m + j, max(_how(d, j), AFFINE), known.get(j, np.nan))
                    for j in members(d.on & moving)
                ]
        table = np.array(entries, float).reshape(-1, 4).T
        law_, column, how = table[:3].astype(np.int64)
        self.entries = Entries(law_, column, how, table[3])

    @cached_property
    def aliases(self) -> list[tuple[int, int, int, int]]:
        """(equation, i, j, sign) for each equation that only says symbol i = sign * symbol j."""
        found = []
        for e, terms in self.homogeneous.items():
            if len(terms) == 2 and not self.has_rate[e] and not self.balance[e]:
                (i, a), (j, b) = terms.items()
                if abs(a) == abs(b) != 0:
                    found.append((e, i, j, int(-a / b)))
        return found

    def removes_state_at_zero(self, column: int) -> bool:
        """Whether a rate drops out if this parameter is zero, as it does from a lag."""
        at_zero = ca.substitute(self.residual, self.values[column], ca.SX(0))
        before, after = (
            ca.which_depends(r, self.rates, 1, False) for r in (self.residual, at_zero)
        )
        return bool(before != after)

    def law(self, law: int) -> Expr:
        if law < self.count:
            return self.residual[law]
        e = law - self.count
        return self.rate(self.residual[e]) + self.columns[2 * self.size + 1 + e]

    def rate(self, expression: Expr) -> Expr:
        moving = list(members(self.moving))
        return ca.jtimes(
            expression,
            ca.vertcat(self.values[moving], self.time),
            ca.vertcat(self.rates[moving], 1),
        )

    def function(self, wanted: Ints) -> tuple[ca.Function, Ints]:
        """What `wanted` asks of each law, as a function of the columns that are also returned."""
        key = wanted.tobytes()
        if key not in self._functions:
            laws = np.flatnonzero(wanted != UNUSED).tolist()
            used = 0
            for law in laws:
                used |= self.contains[law]
            columns = np.array(list(members(used)), np.int64)
            results = ca.vertcat(*(self._solve(law, int(wanted[law])) for law in laws))
            arguments = self.columns[columns.tolist()] if used else ca.SX(0, 1)
            f = ca.Function("laws", [arguments], [ca.densify(results)])
            self._functions[key] = f, columns
        return self._functions[key]

    def _solve(self, law: int, column: int) -> Expr:
        if (law, column) not in self._solved:
            self._solved[law, column] = self.law(law)
            if column != RESIDUAL:
                self._solved[law, column] = self._isolate(law, self.columns[column])
        return self._solved[law, column]

    def _isolate(self, law: int, symbol: Expr) -> Expr:
        if law < self.count and ca.is_equal(self.left[law], symbol):
            if not ca.depends_on(self.right[law], symbol):
                return self.right[law]
        residual = self._solve(law, RESIDUAL)
        rest, slope = ca.vertsplit(
            ca.substitute(ca.vertcat(residual, ca.jacobian(residual, symbol)), symbol, 0)
        )
        return -rest / slope


def _how(dependence: Dependence, column: int) -> int:
    if dependence.nonlinear >> column & 1:
        return NONLINEAR
    return AFFINE if dependence.varying >> column & 1 else LINEAR
