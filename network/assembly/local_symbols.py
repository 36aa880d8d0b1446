"""The symbols in which the equations of one template are written."""

from __future__ import annotations

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import casadi as ca

from ...components import ModelError, Parameter, Variable
from ...components.language.fields import PORT_UNITS, STREAM_UNITS, Quantity
from ...components.support.messages import suggestion
from ...components.support.types import Expr
from .template import Template

PORT_FIELDS = {name: Variable(unit) for name, unit in (PORT_UNITS | STREAM_UNITS).items()}


def port_variables(thermal: bool) -> list[str]:
    return list(PORT_FIELDS if thermal else PORT_UNITS)


class _PortSymbols(SimpleNamespace):
    def __getattr__(self, name: str) -> Any:
        if name in STREAM_UNITS:
            raise ModelError(f"A port's '{name}' belongs in thermal_equations().")
        raise ModelError(f"A port has no '{name}'. {suggestion(name, PORT_FIELDS)}")


class LocalSymbols:
    """The local symbols of one template, as they are declared."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.fields: list[Quantity] = []
        self.values: list[Expr] = []
        self.rates: list[Expr] = []
        self.time = ca.SX.sym("time")

    def add(self, name: str, field: Quantity) -> Expr:
        self.names.append(name)
        self.fields.append(field)
        self.values.append(ca.SX.sym(name))
        self.rates.append(ca.SX.sym(f"der({name})"))
        return self.values[-1]

    def port(self, name: str, thermal: bool) -> Any:
        names = port_variables(thermal)
        return _PortSymbols(**{v: self.add(f"{name}.{v}", PORT_FIELDS[v]) for v in names})

    def rate(self, expression: Expr) -> Expr:
        if not isinstance(expression, ca.SX):
            return ca.SX(0)
        if ca.depends_on(expression, ca.vertcat(*self.rates)):
            raise ModelError("der(der(x)) is not supported. Declare a variable v == der(x).")
        moving = [j for j, field in enumerate(self.fields) if not isinstance(field, Parameter)]
        return ca.jtimes(
            expression,
            ca.vertcat(*(self.values[j] for j in moving), self.time),
            ca.vertcat(*(self.rates[j] for j in moving), ca.SX(1)),
        )

    def template(self, title: str, equations: Iterable[Expr]) -> Template:
        left, right = [ca.SX(0, 1)], [ca.SX(0, 1)]
        for entry in equations:
            for equation in entry.elements() if isinstance(entry, ca.SX) else [ca.SX(1)]:
                if not equation.is_op(ca.OP_EQ):
                    raise ModelError(
                        f"An equation of {title} is not of the form `left == right` with a "
                        f"variable in it and two different sides: it came out as {entry}."
                    )
                left.append(equation.dep(0))
                right.append(equation.dep(1))
        symbols = ca.vertcat(ca.SX(0, 1), *self.values), ca.vertcat(ca.SX(0, 1), *self.rates)
        sides = ca.vertcat(*left), ca.vertcat(*right)
        return Template(title, self.names, self.fields, (*symbols, self.time), sides)
