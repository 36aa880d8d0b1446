"""Turn a component's equations, and the laws of connections, into templates."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import casadi as ca

from ...components import Component, ModelError, Port, TwoPort, Variable
from ...components.language.component import RATE
from ...components.language.fields import Quantity
from ...components.language.stream import carried
from ...components.support.types import Expr
from .derived_defaults import DerivedValue, derived_defaults
from .edge_types import edges_of
from .local_symbols import LocalSymbols
from .template import Template

ABSENT, ZERO, SYMBOL, DERIVED = -1, -2, -3, -4
"""How a field enters the trace, unless it is a vector of that length.

A parameter that is exactly zero is traced as zero, since it can change the structure: a pipe of
no length has no inertia. For DERIVED, see `derived_defaults.py`.
"""


def trace(
    component: Component, form: dict[str, int], thermal: bool, symbolic: Iterable[str]
) -> tuple[Template, bool]:
    """The template of a component whose fields enter as in `form`, and whether to share it.

    `symbolic` names those of its parameters that are left symbolic in the model.
    """
    title = f"'{component.path}' ({type(component).__name__})"
    symbols, bound = LocalSymbols(), component._copy()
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
            elif form[name] == DERIVED:
                values[name] = symbols.add(name, DerivedValue(field))
            else:
                symbol = symbols.add(name, field)
                values[name] = ca.SX(0) if form[name] == ZERO else symbol
    definitions = []
    if DERIVED in form.values():
        parameters = {name: values[name] for name in symbolic}
        for name, expression in derived_defaults(component, parameters, thermal).items():
            if form[name] == DERIVED:
                definitions.append(values[name] == expression)
                values[name] = expression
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
    equations += definitions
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
    added = len(equations) - own
    template.implied = len(implied) + len(definitions) + added
    template.bookkeeping = list(range(template.count - added, template.count))
    template.pressure_drop = template.index.get("dp") if isinstance(bound, TwoPort) else None
    return template, not (definitions or bound.__dict__.get("_named"))


def _paths(
    symbols: LocalSymbols, title: str, equations: list[Expr], ports: dict[str, int]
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
