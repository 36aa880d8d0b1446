"""A set of equations over local symbols, shared by every instance that has the same form.

Operations on CasADi expressions are slow in Python. So the equations of a class are traced and
analysed once, and the result is applied to all its instances with arrays of numbers.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...components import ModelError, Parameter
from ...components.language.fields import Quantity
from ...components.language.traced_expectations import TracedExpectation
from ...components.support.types import Expr
from ..symbolic.arrays import Ints, Mask
from ..symbolic.bit_sets import EMPTY, BitSet, bit_set, has_member, members, single
from ..symbolic.linearity import Dependence, dependences
from ..symbolic.pickling import CasadiFormatCheck
from ..symbolic.substitution import has_calls
from ..symbolic.time_derivative import time_derivative

UNUSED = -2
"""In a request to `Template.function`: this row is not needed."""

RESIDUAL = -1
"""In a request to `Template.function`: the residual of this row is needed."""


class Linearity(IntEnum):
    """How an equation depends on one of its variables."""

    NONLINEAR = 0
    AFFINE = 1
    """Linear, but the coefficient depends on other variables, and so may become zero."""
    LINEAR = 2
    """Linear, with a coefficient that is constant in a run."""


class Entries(NamedTuple):
    """The structure of a template's Jacobian: one entry for each variable or rate in each row."""

    row: Ints
    column: Ints
    linearity: Ints
    """A `Linearity`."""
    coefficient: NDArray[np.float64]
    """The coefficient if all of the equation's are plain numbers; otherwise NaN."""


class Alias(NamedTuple):
    """An equation that only says: column `first` = `sign` * column `second`."""

    equation: int
    first: int
    second: int
    sign: int


class Assignment(NamedTuple):
    """Sets the variable `target` to the present value of the variable `value`."""

    target: int
    value: int


class Switch(NamedTuple):
    """A `when`, by the columns or the slots of its variables; see `event_equations.py`."""

    written: int
    holds: int
    margin: int
    assignments: list[Assignment]


class RowFunction(NamedTuple):
    """A function that evaluates some rows of a template."""

    function: ca.Function
    columns: Ints
    """The columns that make up its one argument."""


def flow_column(port: int) -> int:
    """The column of a port's flow. A port is identified by the column of its pressure."""
    return port + 1


class Template:
    """`count` equations in `size` symbols, which are variables, inputs and parameters.

    The equations and symbols are numbered like the rows and columns of a Jacobian:

        rows:     the equations | their time derivatives
        columns:  the symbols | their rates | the time | an impulse for each equation

    The impulse is added to the time derivative of its equation, and is zero in a run. When a step
    of an input violates a constraint, the response to it is the jump that restores the constraint.
    """

    expectations: Sequence[TracedExpectation] = ()
    """What the plausibility check watches in each instance."""

    switches: Sequence[Switch] = ()
    initial_misfits: Sequence[int] = ()
    """The columns that the initial equations bring to zero."""
    initial_values: Sequence[Assignment] = ()
    """The initial equations of discrete variables."""
    event_columns = range(0)
    """The hidden variables of those three."""

    dropped_momenta: Mapping[int, int] = {}
    """Without inertia: the column that was the state of an edge, by the port at the edge's tail."""

    def __init__(
        self,
        title: str,
        names: list[str],
        fields: list[Quantity],
        symbols: tuple[Expr, Expr, Expr],
        sides: tuple[Expr, Expr],
    ) -> None:
        """`symbols` are the values, their rates and the time; `sides` are left and right."""
        self.title = title
        """What error messages call it, such as "'main' (Pipe)"."""
        self.names = names
        """The local name of each symbol, such as "a.p" or "T[3]"."""
        self.fields = fields
        """The declaration of each symbol."""
        self.size = len(names)
        """The number of symbols."""
        self.count: int = sides[0].numel()
        """The number of equations."""
        self.index = {name: column for column, name in enumerate(names)}
        """The column of each local name."""

        # The code that writes the equations fills in what it knows about them.
        self.ports: dict[str, int] = {}
        """The column of each port's pressure, or other potential. Its flow is the next column. A
        connector with several pairs counts as several ports: "name", "name#1" and so on."""
        self.water_ports: list[str] = []
        """The names of those that carry water. Their temperatures follow their flow."""
        self.vectors: dict[str, range] = {}
        """The columns of each vector variable."""
        self.limits: dict[int, str] = {}
        """The message of each limit, by the column of its margin."""
        self.pressure_drop: int | None = None
        """The column of a `TwoPort`'s dp."""
        self.implied = 0
        """The number of equations that the component's author did not write."""
        self.bookkeeping: list[int] = []
        """The equations that the assembler adds for limits and the energy balance."""
        self.is_balance: Mask = np.zeros(self.count, bool)
        """Which equations are Kirchhoff's current law, at a node or inside a component."""

        # The folder of a sweep stores a digest of this function. If its name, its symbols or its
        # graph change, sweeps that users have stored can no longer be resumed.
        self._sides = ca.Function("sides", list(symbols), [ca.densify(side) for side in sides])
        self._set_expressions(symbols, sides)

        self.time_varying = time_varying_columns(fields)
        """The columns of the symbols that are not parameters."""
        self._values = bit_set(self.time_varying)
        self._rates = self._rates_of(self._values)
        self.variables: BitSet = self._values | self._rates
        """Those columns and the columns of their rates."""

        dependence = self._dependences()
        self.has_rate: Mask = np.array([bool(d.symbols & self._rates) for d in dependence], bool)
        """Which equations contain a rate."""
        self.contains: list[BitSet] = [d.symbols for d in dependence]
        """The set of the columns in each row."""
        self.contains += [self._columns_of_derivative(e, d) for e, d in enumerate(dependence)]

        coefficients, constant_terms = self._numeric_coefficients(dependence)
        self.homogeneous = {e: row for e, row in coefficients.items() if constant_terms[e] == 0}
        """The equations sum(c_j v_j) = 0 with plain numbers c_j: each one's c_j by column."""
        self.entries = self._entries(dependence, coefficients)

        self.has_call: Mask = np.zeros(self.count, bool)
        """Which equations call another function, such as an interpolant."""
        if self._sides.find_functions():
            self.has_call[:] = [has_calls(residual) for residual in self.residual.elements()]

    def _set_expressions(self, symbols: Sequence[Expr], sides: Sequence[Expr]) -> None:
        """Set the attributes that are CasADi expressions, and empty the caches built on them."""
        self.values, self.rates, self.time = symbols
        self.left, self.right = sides
        self.residual = self.left - self.right
        self.columns = ca.vertcat(*symbols, ca.SX.sym("impulse", self.count))
        """The symbol of each column."""
        self._solved: dict[tuple[int, int], Expr] = {}
        self._functions: dict[bytes, RowFunction] = {}

    def __getstate__(self) -> dict[str, Any]:
        # SX does not pickle, so the symbols are made again. A field is stored as the place of its
        # declaration, because its default may be a lambda.
        state = {
            name: value
            for name, value in vars(self).items()
            if not isinstance(value, ca.SX) and name not in ("_solved", "_functions")
        }
        state["fields"] = [field.declaration() or field for field in self.fields]
        return {"format_check": CasadiFormatCheck(), **state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state.pop("format_check", None)
        self.__dict__.update(state)
        self.fields = [getattr(*f) if isinstance(f, tuple) else f for f in state["fields"]]
        symbols = self._sides.sx_in()
        self._set_expressions(symbols, self._sides(*symbols))

    # The numbering of rows and columns

    def rate_column(self, column: int) -> int:
        """The column of a symbol's rate."""
        return self.size + column

    @property
    def time_column(self) -> int:
        """The column of the time."""
        return 2 * self.size

    def impulse_column(self, equation: int) -> int:
        """The column of an equation's impulse."""
        return self.time_column + 1 + equation

    def derivative_row(self, equation: int) -> int:
        """The row of an equation's time derivative."""
        return self.count + equation

    def _rates_of(self, columns: BitSet) -> BitSet:
        """`rate_column` of each member of a set."""
        return columns << self.size

    # The structure of the equations

    def columns_in(self, row: int) -> list[int]:
        """The columns that a row contains."""
        return list(members(self.contains[row]))

    @cached_property
    def _used_columns(self) -> BitSet:
        """The columns that are in any equation, before differentiation."""
        used = EMPTY
        for columns in self.contains[: self.count]:
            used |= columns
        return used

    @property
    def reads_time(self) -> bool:
        """Whether an equation contains the time."""
        return has_member(self._used_columns, self.time_column)

    @cached_property
    def differentiated(self) -> list[int]:
        """The columns of the symbols whose rate is in an equation."""
        return [j for j in self.time_varying if has_member(self._used_columns, self.rate_column(j))]

    @cached_property
    def aliases(self) -> list[Alias]:
        """The equations that only say that two symbols are equal, or equal but for the sign."""
        found = []
        for equation, coefficients in self.homogeneous.items():
            if len(coefficients) == 2 and not self.has_rate[equation]:
                (first, a), (second, b) = coefficients.items()
                if abs(a) == abs(b) != 0:
                    found.append(Alias(equation, first, second, sign=int(-a / b)))
        return found

    @cached_property
    def rate_aliases(self) -> list[Alias]:
        """The equations that only say that the rate of `first` is `second`, or its negative."""
        found = []
        for equation, coefficients in self.homogeneous.items():
            if len(coefficients) == 2 and self.has_rate[equation]:
                (value, a), (rate, b) = sorted(coefficients.items())
                if value < self.size and abs(a) == abs(b) != 0:
                    found.append(Alias(equation, rate - self.size, value, sign=int(-a / b)))
        return found

    def is_water(self, port: int) -> bool:
        """Whether a port, given by its column, carries water."""
        return any(self.ports[name] == port for name in self.water_ports)

    def removes_state_at_zero(self, column: int) -> bool:
        """Whether a rate drops out if this parameter is zero, as it does from a lag."""
        at_zero = ca.substitute(self.residual, self.values[column], ca.SX(0))
        before, after = (
            ca.which_depends(residual, self.rates, 1, False)
            for residual in (self.residual, at_zero)
        )
        return bool(before != after)

    def _dependences(self) -> list[Dependence]:
        changing = self.variables | single(self.time_column)
        found = dependences(self.residual, self.columns, changing)
        if found is None:
            raise ModelError(
                f"An equation of {self.title} holds a NaN. Functions from `math` give one for a "
                "symbol: use casadi.sqrt, casadi.exp and the like."
            )
        return found

    def _values_in_derivative(self, dependence: Dependence) -> BitSet:
        """The variables that differentiation leaves: x x' still contains x, but 2 x' does not."""
        not_linear = dependence.nonlinear | dependence.varying_coefficient
        return dependence.symbols & not_linear & self._values

    def _columns_of_derivative(self, equation: int, dependence: Dependence) -> BitSet:
        parameters_and_time = dependence.symbols & ~self._values
        rates = self._rates_of(dependence.symbols & self._values)
        impulse = single(self.impulse_column(equation))
        return parameters_and_time | self._values_in_derivative(dependence) | rates | impulse

    def _numeric_coefficients(
        self, dependence: list[Dependence]
    ) -> tuple[dict[int, dict[int, float]], dict[int, float]]:
        """The c_j by column, and c, of each equation sum(c_j v_j) + c = 0 with plain numbers."""
        equations = [
            e
            for e, d in enumerate(dependence)
            if not (d.symbols & ~self.variables or d.nonlinear or d.varying_coefficient)
        ]
        if not equations:
            return {}, {}
        residuals = self.residual[equations]
        f = ca.Function("f", [self.columns], [residuals, ca.jacobian(residuals, self.columns)])
        constant_terms, jacobian = f(0)
        coefficients: dict[int, dict[int, float]] = {e: {} for e in equations}
        rows, columns = jacobian.sparsity().get_triplet()
        for row, column, value in zip(rows, columns, jacobian.nonzeros(), strict=True):
            coefficients[equations[row]][column] = value
        return coefficients, dict(zip(equations, constant_terms.full().ravel(), strict=True))

    def _entries(
        self, dependence: list[Dependence], coefficients: dict[int, dict[int, float]]
    ) -> Entries:
        of_equations: list[tuple[int, int, int, float]] = []
        of_derivatives: list[tuple[int, int, int, float]] = []
        for equation, d in enumerate(dependence):
            numeric = coefficients.get(equation, {})
            for j in members(d.symbols & self.variables):
                of_equations.append((equation, j, _linearity(d, j), numeric.get(j, np.nan)))
            if self.has_rate[equation]:
                continue  # its derivative would need second derivatives, which have no columns
            row = self.derivative_row(equation)
            for j in members(self._values_in_derivative(d)):
                of_derivatives.append((row, j, Linearity.NONLINEAR, np.nan))
            for j in members(d.symbols & self._values):
                # By the chain rule, a derivative is at least affine in each rate.
                linearity = max(_linearity(d, j), Linearity.AFFINE)
                of_derivatives.append((row, self.rate_column(j), linearity, numeric.get(j, np.nan)))
        table = np.array(of_equations + of_derivatives, float).reshape(-1, len(Entries._fields))
        rows, columns, linearities = table[:, :-1].T.astype(np.int64)
        return Entries(rows, columns, linearities, coefficient=table[:, -1])

    # The equations as functions

    def function(self, requests: Ints) -> RowFunction:
        """A function with a result for each row that is not `UNUSED`.

        `requests` has an entry for each row: `UNUSED`, `RESIDUAL`, or the column for which the
        row is to be solved. The row must be affine in that column.
        """
        key = requests.tobytes()
        if key not in self._functions:
            rows = np.flatnonzero(requests != UNUSED).tolist()
            pairs = [(row, int(requests[row])) for row in rows]
            self._functions[key] = self.function_of_pairs(pairs)
        return self._functions[key]

    def function_of_pairs(self, pairs: Sequence[tuple[int, int]]) -> RowFunction:
        """A function with a result for each pair of a row and a request."""
        used = EMPTY
        for row, _ in pairs:
            used |= self.contains[row]
        columns = list(members(used))
        results = ca.vertcat(*(self._result(row, request) for row, request in pairs))
        argument = self.columns[columns] if columns else ca.SX(0, 1)
        function = ca.Function("rows", [argument], [ca.densify(results)])
        return RowFunction(function, np.array(columns, np.int64))

    def _result(self, row: int, request: int) -> Expr:
        if (row, request) not in self._solved:
            self._solved[row, request] = (
                self._residual_of(row)
                if request == RESIDUAL
                else self._solved_for(row, self.columns[request])
            )
        return self._solved[row, request]

    def _residual_of(self, row: int) -> Expr:
        if row < self.count:
            return self.residual[row]
        equation = row - self.count
        values, rates = self.values[self.time_varying], self.rates[self.time_varying]
        derivative = time_derivative(self.residual[equation], values, rates, self.time)
        return derivative + self.columns[self.impulse_column(equation)]

    def _solved_for(self, row: int, symbol: Expr) -> Expr:
        """The value of `symbol` from a row of the form coefficient * symbol + rest = 0."""
        if row < self.count and ca.is_equal(self.left[row], symbol):
            if not ca.depends_on(self.right[row], symbol):
                return self.right[row]
        residual = self._result(row, RESIDUAL)
        both = ca.vertcat(residual, ca.jacobian(residual, symbol))
        rest, coefficient = ca.vertsplit(ca.substitute(both, symbol, 0))
        return -rest / coefficient


def _linearity(dependence: Dependence, column: int) -> Linearity:
    if has_member(dependence.nonlinear, column):
        return Linearity.NONLINEAR
    if has_member(dependence.varying_coefficient, column):
        return Linearity.AFFINE
    return Linearity.LINEAR


def time_varying_columns(fields: Sequence[Quantity]) -> list[int]:
    """The columns of the symbols that have a rate: all but the parameters."""
    return [column for column, field in enumerate(fields) if not isinstance(field, Parameter)]
