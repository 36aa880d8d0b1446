"""Number every variable, input and parameter, and translate between numbers and names.

Components that share a template form a group, whose numbers ("slots") fill one block.
"""

from __future__ import annotations

import bisect
import fnmatch
import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...components import Component, Held, Input, ModelError, Option, Parameter, Variable
from ...components.language.fields import REQUIRED, STREAM_UNITS, Field, Quantity
from ...components.support.errors import UnknownName
from ...components.support.messages import listing, suggestion
from ..symbolic.arrays import Ints
from .component_equations import ABSENT, DERIVED, SYMBOL, ZERO, trace
from .derived_defaults import DerivedValue, derived_defaults
from .flatten import End, Netlist, full_name
from .template import Template

WIRED: Any = type("Wired", (), {"__repr__": lambda _: "<wired>", "__reduce__": lambda _: "WIRED"})()
"""The value of an input that has none of its own."""

_BOOKKEEPING = {"_name", "_parent", "_values", "fluid"}


@dataclass
class Group:
    """Instances of a template: `slots` has a row for each, and a column for each symbol."""

    template: Template
    slots: Ints
    components: list[int]
    """Empty for nodes and wires, whose slots belong to the components that they join."""


class VariableIndex:
    def __init__(self, netlist: Netlist, inputs: Iterable[str], parameters: Iterable[str]) -> None:
        self.netlist = netlist
        self.components = list(netlist.components)
        self.number = {c._name: k for k, c in enumerate(self.components)}
        self.inputs = self._declared(inputs, Input)
        self.parameters = self._declared(parameters, Parameter)
        self._open_inputs()
        self.groups: list[Group] = []
        self.size = 0
        self.base = [0] * len(self.components)
        self.templates: list[Template] = [None] * len(self.components)  # type: ignore[list-item]
        symbolic: dict[int, list[str]] = defaultdict(list)
        for k, local in self.parameters.values():
            symbolic[k].append(local)
        alike: dict[Hashable, list[int]] = defaultdict(list)
        forms = {}
        for k, component in enumerate(self.components):
            component._check()
            form = self._form(k, symbolic.get(k, []))
            key: Any = (type(component), tuple(form.items()), _settings(component))
            alike[key].append(k)
            forms[key] = form
        for key, members in alike.items():
            while members:
                k = members[0]
                template, shared = trace(
                    self.components[k], forms[key], netlist.thermal, symbolic.get(k, [])
                )
                self._add(template, members if shared else members[:1])
                members = [] if shared else members[1:]
        self._found: dict[str, int | range] = {}
        self._starts = [int(group.slots[0, 0]) if group.slots.size else -1 for group in self.groups]

    def _add(self, template: Template, members: list[int]) -> None:
        n, m = len(members), template.size
        for i, k in enumerate(members):
            self.base[k], self.templates[k] = self.size + i * m, template
        if m:
            self.groups.append(Group(template, self.size + np.arange(n * m).reshape(n, m), members))
        self.size += n * m

    def _declared(self, names: Iterable[str], kind: type[Quantity]) -> dict[str, End]:
        """The inputs or the parameters that are to be symbolic."""
        found = self.settable(names, (kind,))
        for name, (k, local) in found.items():
            component = self.components[k]
            if kind is Parameter and component.fields[local].value(component) is None:
                raise ModelError(f"'{name}' was left out of its component, so it has no effect.")
        return found

    def settable(self, names: Iterable[Any], kinds: tuple[type[Field], ...]) -> dict[str, End]:
        """The field behind each name, which must be of one of `kinds` and free to take a value.

        Error messages call the fields after the first of `kinds`.
        """
        what = f"{kinds[0].__name__.lower()}s"
        found: dict[str, End] = {}
        for name in [names] if isinstance(names, str) else names:
            name = getattr(name, "name", name)
            end = next(
                (
                    e
                    for e in self.readings(name)
                    if isinstance(self.field_at(e), (Quantity, *kinds))
                ),
                None,
            )
            if end is None:
                valid = [
                    f"{component._name}.{local}"
                    for component in self.components
                    for local, field in component.fields.items()
                    if isinstance(field, kinds)
                ]
                raise UnknownName(f"'{name}' is not among the {what}. {suggestion(name, valid)}")
            field = self.field_at(end)
            if isinstance(field, Held):
                raise ModelError(f"'{name}' is set by its block, so it cannot be given.")
            if not isinstance(field, kinds):
                kind = next((k for k in (Input, Parameter) if isinstance(field, k)), Variable)
                actual = kind.__name__.lower()
                raise ModelError(f"'{name}' is among the {actual}s, not the {what}.")
            if field.thermal and not self.netlist.thermal:
                raise ModelError(f"'{name}' has no effect without Network(thermal=True).")
            if end in self.netlist.wires:
                raise ModelError(f"'{name}' is wired to a variable, so it cannot be set as well.")
            found[name] = end
        if len(set(found.values())) < len(found):
            raise ModelError(f"The {what} {listing(found, 20)} name one of them twice.")
        return found

    def field_at(self, end: End) -> Any:
        """The declaration behind a component's number and a local name, or `None`."""
        return self.components[end[0]].fields.get(end[1])

    def _open_inputs(self) -> None:
        """Mark the inputs that get their value later, on copies, so that they count as given."""
        for k, local in [*self.netlist.wires, *self.inputs.values()]:
            component = self.components[k]
            if (k, local) in self.netlist.wires:
                if local in component._values:
                    raise ModelError(
                        f"'{component.name}.{local}' is wired, and also given the value "
                        f"{component._values[local]!r}. Remove one of the two."
                    )
            elif component.fields[local].value(component) not in (None, REQUIRED):
                continue
            self.components[k] = component = component._copy()
            component._values[local] = WIRED

    def _form(self, k: int, symbolic: Collection[str]) -> dict[str, int]:
        component = self.components[k]
        form = {}
        for name, field in component.fields.items():
            if not isinstance(field, Quantity) or (field.thermal and not self.netlist.thermal):
                continue
            if isinstance(field, Variable):
                size = field.size(component) if callable(field.size) else field.size
                form[name] = SYMBOL if size is None else size
                continue
            value = field.value(component)
            if value is REQUIRED:
                raise ModelError(
                    f"'{component.name}.{name}' is not set. Give it a number"
                    + (" or a signal, or connect it." if isinstance(field, Input) else ".")
                )
            zero = isinstance(field, Parameter) and value == 0 and name not in symbolic
            form[name] = ABSENT if value is None else ZERO if zero else SYMBOL
        if symbolic:
            symbols = {name: ca.SX.sym(name) for name in symbolic}
            derived = derived_defaults(component, symbols, self.netlist.thermal)
            form |= {name: DERIVED for name in derived if (k, name) not in self.inputs.values()}
        return form

    def readings(self, name: str) -> Iterator[End]:
        """The ways to read a dotted name as a component and something of it."""
        if not isinstance(name, str):
            raise ModelError(f"Expected a name such as 'pipe.q', not {name!r}.")
        name = full_name(name, self.netlist.short_names)
        cut = len(name)
        while (cut := name.rfind(".", 0, cut)) > 0:
            if name[:cut] in self.number:
                yield self.number[name[:cut]], name[cut + 1 :]

    def locate(self, end: End) -> int:
        return self.slot(f"{self.components[end[0]]._name}.{end[1]}")

    def find(self, name: Any) -> int | range:
        """The slot of a name, or the slots of a vector."""
        if not isinstance(name, str):
            return self._find(getattr(name, "name", name))
        if name not in self._found:
            self._found[name] = self._find(name)
        return self._found[name]

    def _find(self, name: str) -> int | range:
        for k, local in self.readings(name):
            template, base = self.templates[k], self.base[k]
            if local in template.index:
                return base + template.index[local]
            if local in template.vectors:
                cells = template.vectors[local]
                return range(base + cells.start, base + cells.stop)
            field = self.field_at((k, local))
            heat = field.thermal if field else local.rpartition(".")[2] in STREAM_UNITS
            if heat and not self.netlist.thermal:
                raise UnknownName(f"'{name}' exists only in a Network(thermal=True).")
        near = [*self.names(parameters=True), *self.netlist.exposed]
        raise UnknownName(f"The model has no '{name}'. {suggestion(name, near)}")

    def slot(self, name: Any) -> int:
        found = self.find(name)
        if isinstance(found, range):
            raise ModelError(f"'{name}' is a vector of {len(found)}. Name one, as in '{name}[0]'.")
        return found

    def has(self, name: Any) -> bool:
        return isinstance(name, str) and (
            name in self._found
            or any(
                local in self.templates[k].index or local in self.templates[k].vectors
                for k, local in self.readings(name)
            )
        )

    def place(self, slot: int) -> tuple[int, int]:
        """The component's number and the local column."""
        group = self.groups[bisect.bisect_right(self._starts, slot) - 1]
        row, column = divmod(int(slot - group.slots[0, 0]), group.template.size)
        return group.components[row], column

    def owner(self, slot: int) -> str:
        return self.components[self.place(slot)[0]]._name

    def name(self, slot: int) -> str:
        k, column = self.place(slot)
        return f"{self.components[k]._name}.{self.templates[k].names[column]}"

    def field(self, slot: int) -> Quantity:
        k, column = self.place(slot)
        return self.templates[k].fields[column]

    def bounds(self, slot: int) -> tuple[float, float]:
        field, component = self.field(slot), self.components[self.place(slot)[0]]
        low, high = (x(component) if callable(x) else x for x in (field.min, field.max))
        low = 0.0 if field.positive else low
        return -math.inf if low is None else low, math.inf if high is None else high

    def names(self, parameters: bool = False) -> dict[str, int]:
        """The slot of each variable and input, by name."""
        return self._all if parameters else self._variables

    @cached_property
    def _all(self) -> dict[str, int]:
        return self._listed(parameters=True)

    @cached_property
    def _variables(self) -> dict[str, int]:
        return self._listed(parameters=False)

    def _listed(self, parameters: bool) -> dict[str, int]:
        shown = {
            id(t): [
                (j, name)
                for j, name in enumerate(t.names)
                if not name.startswith("_") and (parameters or not _is_parameter(t.fields[j]))
            ]
            for t in (group.template for group in self.groups)
        }
        return {
            f"{component._name}.{name}": base + j
            for component, base, t in zip(self.components, self.base, self.templates, strict=True)
            for j, name in shown.get(id(t), ())
        }

    def select(self, patterns: str | Iterable[str]) -> dict[str, int]:
        """The slots of names, vectors and patterns with `*` or `?`, in the order asked for."""
        found: dict[str, int] = {}
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            pattern = getattr(pattern, "name", pattern)
            if not self.has(pattern) and isinstance(pattern, str) and set(pattern) & set("*?"):
                matches = fnmatch.filter(self._variables, pattern.replace("[", "[[]"))
                if not matches:
                    near = suggestion(pattern, self._variables)
                    raise UnknownName(f"No variable matches '{pattern}'. {near}")
                found.update((name, self._variables[name]) for name in matches)
            elif isinstance(slots := self.find(pattern), range):
                found.update((self.name(slot), slot) for slot in slots)
            else:
                found[pattern] = slots
        return found


def _is_parameter(field: Quantity) -> bool:
    return field.is_parameter if isinstance(field, DerivedValue) else isinstance(field, Parameter)


def _settings(component: Component) -> tuple[Any, ...]:
    """All that the equations might read besides symbols; instances must agree in it to share."""
    options = [f.value(component) for f in component.fields.values() if isinstance(f, Option)]
    extras = [item for item in vars(component).items() if item[0] not in _BOOKKEEPING]
    return (*map(_identity, options), *((name, _identity(value)) for name, value in extras))


def _identity(value: Any) -> Hashable:
    if isinstance(value, tuple):
        return tuple(map(_identity, value))
    return value if value is None or isinstance(value, int | float | str) else ("id", id(value))
