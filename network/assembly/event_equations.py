"""Trace a component's events and initial equations into hidden variables.

Each expression that a solver must read gets a variable and an equation, as a limit does. So both
forms of a model, the machine code and the exports all evaluate it like any other variable:

    written == (a > b)                 the condition of a `when`, as it is printed
    holds   == (a - b > rounding)      whether it is true
    margin  == a - b - rounding        which passes through zero there, and so locates the event
    value   == ...                     each new value
    misfit  == left - right            of an initial equation
"""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import casadi as ca

from ...components import Discrete, Held, ModelError, Variable
from ...components.language.events import When
from ...components.support.types import Expr
from .local_symbols import LocalSymbols
from .template import Assignment, Switch, Template

_ROUNDING = 1e-12
"""`a > b` holds only if the two differ by more than this fraction. A value often rests exactly on a
threshold, as does a tank that starts at its thermostat's setting. Rounding must not switch that."""


class TracedEvents(NamedTuple):
    """What `EventTracer` has found, by column."""

    switches: list[Switch]
    initial_misfits: list[int]
    initial_values: list[Assignment]


class EventTracer:
    """Adds the hidden variables to `symbols`, and collects their `equations`."""

    def __init__(self, symbols: LocalSymbols, title: str) -> None:
        self._symbols, self._title = symbols, title
        self._column_of = {symbol.element_hash(): j for j, symbol in enumerate(symbols.values)}
        self._first_column = symbols.next_column
        self.equations: list[Expr] = []
        self._traced = TracedEvents([], [], [])

    def add_events(self, events: Iterable[Any]) -> None:
        """From what `events()` has returned."""
        for number, event in enumerate(events, start=1):
            if not isinstance(event, When):
                raise ModelError(
                    f"events() of {self._title} must return a list of when(condition, "
                    f"{{variable: value}}), not {event!r}."
                )
            condition = self._scalar(event.condition, "A condition")
            if condition.is_symbolic():  # a variable that is used as true or false
                condition = condition != 0
            written = self._define(f"_written{number}", condition)
            tested = _beyond_rounding(condition)
            holds = self._define(f"_holds{number}", tested)
            margin = self._define(f"_margin{number}", self._margin(tested))
            assignments = [
                self._assignment(f"_when{number}", *pair)
                for target, value in event.assignments
                for pair in self._elementwise(target, value)
            ]
            self._traced.switches.append(Switch(written, holds, margin, assignments))

    def add_initial_equations(self, equations: Iterable[Any]) -> None:
        """From what `initial_equations()` has returned."""
        left_sides, right_sides = self._symbols.sides(f"{self._title} at its start", equations)
        for number, sides in enumerate(zip(left_sides, right_sides, strict=True), start=1):
            target, value = sorted(sides, key=lambda side: not self._is_discrete(side))
            if self._is_discrete(target):
                self._traced.initial_values.append(self._assignment("_initial", target, value))
            else:
                misfit = self._define(f"_initial{number}", sides[0] - sides[1])
                self._traced.initial_misfits.append(misfit)

    def enter_in(self, template: Template) -> None:
        """Give the finished template what was traced. Raises `ModelError` for a wrong target."""
        template.switches, template.initial_misfits, template.initial_values = self._traced
        template.event_columns = range(self._first_column, self._first_column + len(self.equations))
        if not self.equations:
            return
        first_own = template.count - len(self.equations)
        in_equations = {j for e in range(first_own) for j in template.columns_in(e)}
        for j in template.differentiated:
            if template.rate_column(j) not in in_equations:
                raise ModelError(
                    f"der({template.names[j]}) is in an event or an initial equation of "
                    f"{self._title}, but in none of its equations(). Only a state has a rate."
                )
        states = {*template.differentiated}
        states |= {j for a in template.aliases for j in a[1:3] if states & {a.first, a.second}}
        for switch in template.switches:
            for target, _ in switch.assignments:
                if target not in states and not isinstance(template.fields[target], Discrete):
                    raise ModelError(
                        f"An event of {self._title} sets '{template.names[target]}', which is not "
                        "a state. Declare it as Discrete, and give it no equation."
                    )

    def _define(self, name: str, expression: Expr) -> int:
        self.equations.append(self._symbols.add(name, Variable()) == expression)
        return self._symbols.next_column - 1

    def _assignment(self, prefix: str, target: Expr, value: Expr) -> Assignment:
        column = self._column_of.get(target.element_hash())
        if column is None:
            raise ModelError(f"An event of {self._title} sets {target}, which is not a variable.")
        name = f"{prefix}_{self._symbols.names[column]}"
        return Assignment(column, self._define(name, self._scalar(value, "A new value")))

    def _elementwise(self, target: Any, value: Any) -> list[tuple[Expr, Any]]:
        """A vector takes one value for all its elements, or one for each."""
        if not isinstance(target, ca.SX):
            raise ModelError(
                f"An event of {self._title} sets {target!r}. Name the variable itself, as in "
                "{self.on: 0}."
            )
        is_vector = isinstance(value, ca.SX | ca.DM) and value.numel() == target.numel()
        values = ca.SX(value).elements() if is_vector else [value] * target.numel()
        return list(zip(target.elements(), values, strict=True))

    def _scalar(self, value: Any, what: str) -> Expr:
        if isinstance(value, Real):
            return ca.SX(float(value))
        if not (isinstance(value, ca.SX | ca.DM) and value.is_scalar()):
            raise ModelError(f"{what} in {self._title} must be one expression, not {value!r}.")
        return ca.densify(ca.SX(value))

    def _margin(self, condition: Expr) -> Expr:
        """An expression that is positive where the condition is true, and continuous if it can."""
        if condition.is_op(ca.OP_LT) or condition.is_op(ca.OP_LE):
            return condition.dep(1) - condition.dep(0)
        if condition.is_op(ca.OP_NOT):
            return -self._margin(condition.dep(0))
        for op, combine in (ca.OP_AND, ca.fmin), (ca.OP_OR, ca.fmax):
            if condition.is_op(op):
                return combine(self._margin(condition.dep(0)), self._margin(condition.dep(1)))
        is_equality = condition.is_op(ca.OP_EQ) or condition.is_op(ca.OP_NE)
        if not (is_equality or condition.is_symbolic() or condition.is_constant()):
            raise ModelError(
                f"The condition {condition} of {self._title} must be a comparison, such as "
                "`self.T > 22`. Combine several with casadi.logic_and and casadi.logic_or."
            )
        if is_equality and any(map(self._is_continuous, ca.symvar(condition))):
            raise ModelError(
                f"The condition {condition} of {self._title} would hold only for an instant, or "
                "never. Compare with >= or <=."
            )
        return (condition != 0) - 0.5

    def _field_of(self, expression: Expr) -> Any:
        column = self._column_of.get(expression.element_hash())
        return None if column is None else self._symbols.fields[column]

    def _is_discrete(self, expression: Expr) -> bool:
        return isinstance(self._field_of(expression), Discrete)

    def _is_continuous(self, symbol: Expr) -> bool:
        field = self._field_of(symbol)  # the time and the rates have none
        return field is None or (isinstance(field, Variable) and not isinstance(field, Held))


def _beyond_rounding(condition: Expr) -> Expr:
    """The same condition, with the allowance for `_ROUNDING` in each strict comparison."""
    if condition.is_op(ca.OP_LT):
        less, greater = condition.dep(0), condition.dep(1)
        return _ROUNDING * ca.fmin(ca.fabs(less), ca.fabs(greater)) < greater - less
    if condition.is_op(ca.OP_NOT):
        return ca.logic_not(_beyond_rounding(condition.dep(0)))
    for op, combine in (ca.OP_AND, ca.logic_and), (ca.OP_OR, ca.logic_or):
        if condition.is_op(op):
            return combine(_beyond_rounding(condition.dep(0)), _beyond_rounding(condition.dep(1)))
    return condition
