"""Turn a component's equations, and the laws of connections, into templates."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import Any

import casadi as ca

from ..components import Component, ModelError, Parameter, Port, TwoPort, Variable
from ..components.component import RATE
from ..components.errors import suggestion
from ..components.fields import PORT_UNITS, STREAM_UNITS, Quantity
from ..components.signal import Expr
from ..components.stream import carried, mix, mix_others
from .edges import edges_of
from .template import Template

ABSENT, ZERO, SYMBOL = -1, -2, -3
"""How a field enters the trace, unless it is a vector of that length.

A parameter that is exactly zero is traced as zero, since it can change the structure: a pipe of
no length has no inertia.
"""

PORT_FIELDS = {name: Variable(unit) for name, unit in (PORT_UNITS | STREAM_UNITS).items()}


def port_variables(thermal: bool) -> list[str]:
    return list(PORT_FIELDS if thermal else PORT_UNITS)


class _PortSymbols(SimpleNamespace):
    def __getattr__(self, name: str) -> Any:
        if name in STREAM_UNITS:
            raise ModelError(f"A port's '{name}' belongs in thermal_equations().")
        raise ModelError(f"A port has no '{name}'. {suggestion(name, PORT_FIELDS)}")


class _Symbols:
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


def trace(component: Component, form: dict[str, int], thermal: bool) -> tuple[Template, bool]:
    """The template of a component whose fields enter as in `form`, and whether to share it."""
    title = f"'{component.path}' ({type(component).__name__})"
    symbols, bound = _Symbols(), component._copy()
    values: dict[str, Any] = {}
    ports, vectors = {}, {}
    for name, field in component.fields.items():
        if isinstance(field, Port):
            ports[name] = len(symbols.names)
            values[name] = symbols.port(name, thermal)
        elif isinstance(field, Quantity) and form.get(name, ABSENT) != ABSENT:
            if form[name] >= 0:
                vectors[name] = range(len(symbols.names), len(symbols.names) + form[name])
                cells = [symbols.add(f"{name}[{k}]", field) for k in range(form[name])]
                values[name] = ca.vertcat(ca.SX(0, 1), *cells)
            else:
                symbol = symbols.add(name, field)
                values[name] = ca.SX(0) if form[name] == ZERO else symbol
    bound._symbols, bound.time, bound._thermal = values, symbols.time, thermal

    def written(method: Callable[[], Any]) -> Any:
        token = RATE.set(symbols.rate)
        try:
            result = method()
        except Exception as error:
            advice = str(error)
            if "truth value" in advice:
                advice = "Python's if, min and max cannot take a symbol. Use casadi.if_else, "
                advice += "casadi.fmin or casadi.fmax."
            raise ModelError(f"{method.__name__}() of {title} failed. {advice}") from error
        finally:
            RATE.reset(token)
        if result is None or isinstance(result, ca.SX | bool):
            raise ModelError(f"{method.__name__}() of {title} must return a list of equations.")
        return result

    implied = bound._implied() if isinstance(bound, TwoPort) else []
    equations = [*implied, *written(bound.equations)]
    if thermal:
        bound._paths = _paths(symbols, title, equations, ports)
        equations += written(bound.thermal_equations)
    own = len(equations)
    if thermal and ports and _unaccounted(component):
        heat = -bound.fluid.heat_density * sum(carried(values[name]) for name in ports)
        equations.append(symbols.add("_heat", Variable("W", account="exchanged")) == heat)
    limits = {}
    for message, margin in written(bound.limits).items():
        limits[len(symbols.names)] = message
        equations.append(symbols.add(f"_limit{len(limits)}", Variable(nominal=1.0)) == margin)
    template = symbols.template(title, equations)
    template.ports, template.vectors, template.limits = ports, vectors, limits
    template.implied = len(implied) + len(equations) - own
    return template, not bound.__dict__.get("_named")


def _paths(
    symbols: _Symbols, title: str, equations: list[Expr], ports: dict[str, int]
) -> list[list[str]]:
    """The groups of ports between which water passes, such as the two sides of a twin pipe."""
    if len(ports) < 3:
        return [list(ports)] if ports else []
    template = symbols.template(title, equations)
    template.ports = ports
    paths: dict[Any, list[int | None]] = {}
    for edge in edges_of(template)[0]:
        key = ("hub", edge.hub) if edge.head is None else edge.tail
        paths.setdefault(key, []).extend([edge.tail, edge.head])
    return [[name for name in ports if ports[name] in path] for path in paths.values()]


def _unaccounted(component: Component) -> bool:
    """Whether heat can cross the component's ports without an entry in the energy balance."""
    passes = type(component).thermal_equations is Component.thermal_equations
    accounts = {getattr(field, "account", None) for field in component.fields.values()}
    return not (passes and isinstance(component, TwoPort)) and accounts <= {None, "pumped"}


def node_template(degree: int, thermal: bool, pinned: bool) -> Template:
    """The laws of a node. A pinned one has its pressure fixed instead of its balance of flows."""
    symbols = _Symbols()
    ports = [symbols.port(str(k), thermal) for k in range(degree)]
    equations = [ports[0].p == 0 if pinned else sum(port.q for port in ports) == 0]
    equations += [port.p == ports[0].p for port in ports[1:]]
    if thermal:
        arriving = [-port.q for port in ports], [port.T_out for port in ports]
        equations += [p.T_in == T for p, T in zip(ports, mix_others(*arriving), strict=True)]
        equations.append(ports[0].T == mix(*arriving))
        equations += [port.T == ports[0].T for port in ports[1:]]
    template = symbols.template("a node", equations)
    template.balance[0] = not pinned
    return template


def wire_template() -> Template:
    symbols = _Symbols()
    return symbols.template(
        "a wire", [symbols.add("input", Variable()) == symbols.add("source", Variable())]
    )
