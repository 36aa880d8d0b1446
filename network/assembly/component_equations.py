"""Trace the equations of the components into templates.

To *trace* a component is to call its `equations()` with CasADi symbols in place of its fields.
Components of the same class, form and options have the same equations, and are traced once.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import Enum, auto
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import casadi as ca

from ...components import (
    Component,
    Connector,
    Discrete,
    HeatPort,
    Input,
    ModelError,
    Option,
    Parameter,
    Port,
    TwoPort,
    Variable,
)
from ...components.language.component import RATE
from ...components.language.events import When
from ...components.language.fields import REQUIRED, Quantity
from ...components.language.ignored_methods import IgnoredMethods
from ...components.language.misspellings import is_mentioned
from ...components.language.stream import carried
from ...components.language.traced_expectations import traced_expectations
from ...components.support.errors import warn
from ...components.support.messages import suggestion
from ...components.support.types import Expr
from .derived_defaults import DerivedValue, derived_defaults
from .edge_types import EdgeKind, edges_of, topology_of
from .event_equations import EventTracer
from .flatten import End, ports_of
from .local_symbols import LocalSymbols, PortVector
from .template import Template

_IGNORED_ATTRIBUTES = {"_name", "_parent", "_values", "fluid"}
"""Attributes in which components may differ and still share a template."""

_CONDITIONS = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)
"""The operations whose result is 0 or 1. CasADi writes > and >= with the first two."""


class FieldForm(Enum):
    """How a scalar field enters the trace."""

    ABSENT = auto()
    """It was left out, and reads as `None`."""
    ZERO = auto()
    """A parameter that is exactly zero is traced as zero, since that can change the structure: a
    pipe of no length has no inertia."""
    SYMBOL = auto()
    DERIVED = auto()
    """It is an expression of a symbolic parameter. See `derived_defaults.py`."""


Form: TypeAlias = dict[str, FieldForm | tuple[FieldForm, ...]]
"""How each field of a component enters the trace. A vector has an entry for each element."""


class Traced(NamedTuple):
    """A template, and the numbers of the components that share it."""

    template: Template
    components: list[int]


def trace_components(
    components: Sequence[Component],
    thermal: bool,
    inputs: Iterable[End],
    parameters: Iterable[End],
    inertia: bool = True,
) -> list[Traced]:
    """The templates of all components. `inputs` and `parameters` are those that stay symbolic."""
    symbolic_inputs, symbolic_parameters = _by_component(inputs), _by_component(parameters)
    alike: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    forms: dict[tuple[Any, ...], Form] = {}
    for k, component in enumerate(components):
        component._check()
        form = _form(component, thermal, symbolic_inputs.get(k, ()), symbolic_parameters.get(k, ()))
        key = (type(component), tuple(form.items()), _settings(component))
        alike[key].append(k)
        forms[key] = form

    traced = []
    for key, numbers in alike.items():
        for position, k in enumerate(numbers):
            tracer = _Tracer(components[k], forms[key], thermal, symbolic_parameters.get(k, ()))
            template = tracer.trace(inertia)
            if tracer.can_be_shared:
                traced.append(Traced(template, numbers[position:]))
                break
            traced.append(Traced(template, [k]))
    return traced


def _by_component(ends: Iterable[End]) -> dict[int, list[str]]:
    names: dict[int, list[str]] = defaultdict(list)
    for k, name in ends:
        names[k].append(name)
    return names


def _form(
    component: Component, thermal: bool, inputs: Collection[str], parameters: Collection[str]
) -> Form:
    """The form of a component whose named `inputs` and `parameters` stay symbolic."""
    form: Form = {}
    for name, field in component.fields.items():
        if not isinstance(field, Quantity | Connector) or (field.thermal and not thermal):
            continue
        if not isinstance(field, Parameter | Input):
            length = field.length(component)
            form[name] = FieldForm.SYMBOL if length is None else (FieldForm.SYMBOL,) * length
            continue
        value = field.value(component)
        if value is REQUIRED:
            raise ModelError(
                f"'{component.name}.{name}' is not set. Give it a number"
                + (" or a signal, or connect it." if isinstance(field, Input) else ".")
            )
        if value is None:
            form[name] = FieldForm.ABSENT
        elif isinstance(field, Parameter) and hasattr(field, "size"):
            form[name] = tuple(
                FieldForm.SYMBOL if element or f"{name}[{k}]" in parameters else FieldForm.ZERO
                for k, element in enumerate(field._elements(component))
            )
        elif isinstance(field, Parameter) and value == 0 and name not in parameters:
            form[name] = FieldForm.ZERO
        else:
            form[name] = FieldForm.SYMBOL
    if parameters:
        symbols = {name: ca.SX.sym(name) for name in parameters}
        derived = derived_defaults(component, symbols, thermal)
        form |= {name: FieldForm.DERIVED for name in derived if name not in inputs}
    return form


def _settings(component: Component) -> tuple[Hashable, ...]:
    """All that the equations might read besides symbols: options, and plain attributes."""
    options = [
        comparable(field.value(component))
        for field in component.fields.values()
        if isinstance(field, Option)
    ]
    attributes = [
        (name, comparable(value))
        for name, value in vars(component).items()
        if name not in _IGNORED_ATTRIBUTES
    ]
    return (*options, *attributes)


def comparable(value: Any) -> Hashable:
    """A key that compares numbers and text by value, and other objects by identity."""
    if isinstance(value, tuple):
        return tuple(map(comparable, value))
    return value if value is None or isinstance(value, int | float | str) else ("id", id(value))


class _Tracer:
    """Traces one component. `parameters` names those of its parameters that stay symbolic."""

    def __init__(
        self, component: Component, form: Form, thermal: bool, parameters: Iterable[str]
    ) -> None:
        self.component, self.form, self.thermal = component, form, thermal
        self.title = f"'{component.path}' ({type(component).__name__})"
        self.symbols = LocalSymbols()
        self.field_values: dict[str, Any] = {}
        """What each field reads as in the equations."""
        self.ports: dict[str, int] = {}
        self.water_ports: list[str] = []
        self.heat_ports: list[str] = []
        self.vectors: dict[str, range] = {}
        self.limits: dict[int, str] = {}
        self._declare_fields()
        self.definitions = self._define_derived_defaults(parameters)
        """An equation for each default that is derived from a symbolic parameter."""
        self.symbolic = component._copy()
        """The copy of the component whose fields read as `field_values`."""
        for name, field in component.fields.items():
            if isinstance(field, Option) and callable(field.default):  # from numbers, not symbols
                self.symbolic._values[name] = field.value(component)
        self.symbolic._symbols = self.field_values
        self.symbolic.time, self.symbolic._thermal = self.symbols.time, thermal

    def trace(self, inertia: bool) -> Template:
        """The template: the implied equations, the written ones, and then the added ones."""
        symbolic = self.symbolic
        implied = symbolic._implied() if isinstance(symbolic, TwoPort) else []
        ignored_methods = IgnoredMethods(symbolic, self.title)
        equations = [*implied, *self._written_equations("equations")]
        if self.thermal:
            symbolic._paths = self._flow_paths(equations)
            equations += self._written_equations("thermal_equations")
        bookkeeping = [*self._heat_equations(), *self._limit_equations()]
        expectations = self._call("expectations") if self._has_method("expectations") else []
        events = self._traced_events()
        bookkeeping += events.equations
        with self._der_defined():
            ignored_methods.check()

        equations += self.definitions + bookkeeping
        template = self.symbols.template(self.title, equations)
        if not inertia:
            template = self._without_inertia(template, equations)
        self._enter_ports(template)
        events.enter_in(template)
        template.vectors, template.limits = self.vectors, self.limits
        template.expectations = traced_expectations(
            expectations, template.values, template.time, self.title
        )
        template.implied = len(implied) + len(self.definitions) + len(bookkeeping)
        template.bookkeeping = list(range(template.count - len(bookkeeping), template.count))
        if isinstance(symbolic, TwoPort):
            template.pressure_drop = template.index.get("dp")
        template.is_balance[topology_of(template).hub_balances] = True
        return template

    def _enter_ports(self, template: Template) -> None:
        template.ports, template.water_ports = self.ports, self.water_ports

    def _has_method(self, name: str) -> bool:
        """A class that was written for an earlier release may use the name for a field or data."""
        return callable(getattr(type(self.symbolic), name)) and name not in vars(self.component)

    def _traced_events(self) -> EventTracer:
        """A class of an earlier release may also have a helper with the name `events`."""
        tracer, kind = EventTracer(self.symbols, self.title), type(self.component)
        if self._has_method("events") and kind.events is not Component.events:
            has_discrete = any(isinstance(field, Discrete) for field in self.symbols.fields)
            if has_discrete or is_mentioned("when", kind) or self._gives_events():
                tracer.add_events(self._written_equations("events"))
        if self._has_method("initial_equations"):
            tracer.add_initial_equations(self._written_equations("initial_equations"))
        return tracer

    def _gives_events(self) -> bool:
        try:
            return any(isinstance(e, When | ca.SX) for e in self._written_equations("events"))
        except ModelError:
            return False

    def _without_inertia(self, template: Template, equations: list[Expr]) -> Template:
        """The template with zero for the rate of each momentum, so that J q' drops out."""
        self._enter_ports(template)
        edges = [edge for edge in edges_of(template).edges if template.is_water(edge.tail)]
        edges = [edge for edge in edges if edge.kind == EdgeKind.INERTIAL]
        momenta = {edge.tail: edge.state for edge in edges if edge.state is not None}
        if momenta:
            rates = template.rates[sorted(set(momenta.values()))]
            equations = ca.substitute(equations, [rates], [ca.SX.zeros(rates.numel())])
            template = self.symbols.template(self.title, equations)
            template.dropped_momenta = momenta
        return template

    @property
    def can_be_shared(self) -> bool:
        """After the trace: whether the equations used nothing that belongs to this instance."""
        has_read_name = vars(self.symbolic).get("_named", False)
        return not (self.definitions or has_read_name)

    def _declare_fields(self) -> None:
        symbols, values = self.symbols, self.field_values
        for name, field in self.component.fields.items():
            form = self.form.get(name, FieldForm.ABSENT)
            if isinstance(field, Quantity):
                self._check_declaration(field)
            if form is FieldForm.ABSENT:
                continue
            if isinstance(field, Connector):
                if isinstance(form, FieldForm):
                    self._declare_port(name, field)
                else:
                    elements = (self._declare_port(f"{name}[{k}]", field) for k in range(len(form)))
                    values[name] = PortVector(elements)
            elif not isinstance(field, Quantity):
                continue
            elif form is FieldForm.DERIVED:
                values[name] = symbols.add(name, DerivedValue(field))
            elif isinstance(form, FieldForm):
                values[name] = self._declare_scalar(name, field, form)
            else:
                self.vectors[name] = range(symbols.next_column, symbols.next_column + len(form))
                cells = [self._declare_scalar(f"{name}[{k}]", field, f) for k, f in enumerate(form)]
                values[name] = ca.vertcat(ca.SX(0, 1), *cells)

    def _declare_scalar(self, name: str, field: Quantity, form: FieldForm) -> Expr:
        symbol = self.symbols.add(name, field)
        return ca.SX(0) if form is FieldForm.ZERO else symbol

    def _declare_port(self, name: str, connector: Connector) -> Any:
        for pair, port in enumerate(ports_of(name, connector)):
            self.ports[port] = self.symbols.next_column + 2 * pair
        if isinstance(connector, Port):
            self.water_ports.append(name)
        elif isinstance(connector, HeatPort):
            self.heat_ports.append(name)
        self.field_values[name] = self.symbols.add_port(name, self.thermal, connector)
        return self.field_values[name]

    def _check_declaration(self, field: Quantity) -> None:
        """Check what the class declares. The values that the user gave are checked already."""
        fields, where = self.component.fields, f"'{field.name}' of {self.title}"
        if field.like is not None and str(field.like).partition(".")[0] not in fields:
            near = suggestion(str(field.like), fields)
            warn(f"{where} is declared like '{field.like}', which is not a field. {near}")
        for keyword in "default", "nominal", "min", "max":
            declared = getattr(field, keyword)
            what = "start" if keyword == "default" and isinstance(field, Variable) else keyword
            may_be_list = keyword == "default" and getattr(field, "size", None) is not None
            is_wrong_list = isinstance(declared, list | tuple) and not may_be_list
            if is_wrong_list or isinstance(declared, str | set | dict):
                raise ModelError(
                    f"The {what} of {where} must be a number or a function of the component, not "
                    f"{declared!r}."
                )

    def _define_derived_defaults(self, parameters: Iterable[str]) -> list[Expr]:
        """Let each derived field read as its expression, and return `symbol == expression`."""
        if FieldForm.DERIVED not in self.form.values():
            return []
        definitions = []
        symbols = {name: self.symbols.values[self.symbols.names.index(name)] for name in parameters}
        for name, expression in derived_defaults(self.component, symbols, self.thermal).items():
            if self.form[name] is FieldForm.DERIVED:
                definitions.append(self.field_values[name] == expression)
                self.field_values[name] = expression
        return definitions

    @contextmanager
    def _der_defined(self) -> Iterator[None]:
        token = RATE.set(self.symbols.der)
        try:
            yield
        finally:
            RATE.reset(token)

    def _call(self, method: str) -> Any:
        """Call a method of the component with `der` defined, and explain the usual mistakes."""
        if not callable(getattr(type(self.symbolic), method)):
            raise ModelError(f"'{method}' of {self.title} must be a method: def {method}(self).")
        try:
            with self._der_defined():
                result = getattr(self.symbolic, method)()
                return list(result) if isinstance(result, Iterator) else result
        except Exception as error:
            advice = str(error)
            if "truth value" in advice:
                advice = "Python's if, min and max cannot take a symbol. Use casadi.if_else, "
                advice += "casadi.fmin or casadi.fmax. For `and` and `or`, use casadi.logic_and "
                advice += "and casadi.logic_or."
            elif re.search(r"operand type.* for (unary )?[&|~]:", advice):
                advice = "For &, | and ~, use casadi.logic_and, logic_or and logic_not."
            raise ModelError(f"{method}() of {self.title} failed. {advice}") from error

    def _written_equations(self, method: str) -> list[Expr]:
        """The equations that a method of the component returns."""
        result = self._call(method)
        is_single = isinstance(result, ca.SX | ca.DM | str | Mapping | When)
        if is_single or not isinstance(result, Iterable):
            form = "when(condition, {variable: value})" if method == "events" else "left == right"
            raise ModelError(
                f"{method}() of {self.title} must return a list, as in `return [{form}]`, not "
                f"{result!r}."
            )
        return list(result)

    def _flow_paths(self, hydraulic_equations: list[Expr]) -> list[list[str]]:
        """The groups of ports between which water passes, such as the two sides of a twin pipe."""
        ports = {name: self.ports[name] for name in self.water_ports}
        if len(ports) <= 2:
            return [list(ports)] if ports else []
        template = self.symbols.template(self.title, hydraulic_equations)
        template.ports = ports
        paths: dict[Hashable, list[int | None]] = defaultdict(list)
        for edge in topology_of(template).edges:
            path = ("hub", edge.hub) if edge.head is None else ("edge", edge.tail)
            paths[path] += [edge.tail, edge.head]
        return [[name for name in ports if ports[name] in path] for path in paths.values()]

    def _heat_equations(self) -> list[Expr]:
        """Enter the heat that a component gives off in the energy balance, if that is needed."""
        water_ports = self.water_ports if self.thermal else []
        if not (water_ports or self.heat_ports):
            return []
        if not _exchanges_unaccounted_heat(self.component, self.heat_ports):
            return []
        carried_in = sum(carried(self.field_values[name]) for name in water_ports)
        heat = -self.symbolic.fluid.heat_density * carried_in
        for name in self.heat_ports:
            heat -= self.field_values[name].Q
        return [self.symbols.add("_heat", Variable("W", account="exchanged")) == heat]

    def _limit_equations(self) -> list[Expr]:
        """Give the margin of each limit a variable, which the solver can watch."""
        equations = []
        margins = self._call("limits")
        if not isinstance(margins, Mapping):
            raise ModelError(
                f"limits() of {self.title} must return {{message: margin}}, not {margins!r}."
            )
        for message, margin in margins.items():
            self._check_margin(message, margin)
            self.limits[self.symbols.next_column] = message
            symbol = self.symbols.add(f"_limit{len(self.limits)}", Variable(nominal=1.0))
            equations.append(symbol == margin)
        return equations

    def _check_margin(self, message: str, margin: Any) -> None:
        """A condition such as `V < volume` is 0 or 1, so it would never end a run."""
        if isinstance(margin, ca.SX):
            is_valid = margin.is_scalar() and not any(map(margin.is_op, _CONDITIONS))
        else:
            is_valid = isinstance(margin, Real | ca.DM) and not isinstance(margin, bool)
        if not is_valid:
            raise ModelError(
                f"The limit '{message}' of {self.title} must be one margin that becomes negative, "
                f"such as `1 - self.V / self.volume`, not {margin}."
            )


def _exchanges_unaccounted_heat(component: Component, heat_ports: list[str]) -> bool:
    """Whether heat can cross the component's ports without an entry in the energy balance."""
    has_default_equations = type(component).thermal_equations is Component.thermal_equations
    passes_water_unchanged = has_default_equations and isinstance(component, TwoPort)
    passes_water_unchanged &= not heat_ports
    accounts = {getattr(field, "account", None) for field in component.fields.values()}
    return not passes_water_unchanged and accounts <= {None, "pumped"}
