"""Parameter values that change a model's form, and so cannot be mere numbers in its equations.

A pipe's cells follow from its length, a tank's default start from its volume, and a lag of zero
leaves no state.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...components import Component, Parameter, Variable
from ...components.language.fields import Quantity
from .flatten import End, Netlist
from .variable_index import VariableIndex


def shaping(variables: VariableIndex, parameters: Mapping[str, Any]) -> dict[End, float]:
    """Those of the given values, and of the symbolic parameters' defaults, that shape the model."""
    values: dict[int, dict[str, float]] = defaultdict(dict)
    for k, local in variables.parameters.values():
        if getattr(variables.components[k], local) == 0:
            values[k][local] = 0.0
    for name, value in parameters.items():
        if end := end_of(variables, name):
            values[end[0]][end[1]] = (
                variables.components[end[0]].fields[end[1]].checked(value, name)
            )
    found: dict[End, float] = {}
    for k, own in values.items():
        old = variables.components[k]
        new = _with(old, own)
        new.check()
        reshaped = _derived(new, own, variables) != _derived(old, own, variables)
        found |= {(k, local): value for local, value in own.items() if reshaped or value == 0}
    return found


def end_of(variables: VariableIndex, name: Any) -> End | None:
    """The component and the field of a parameter; `None` for any other name."""
    if variables.has(name) and isinstance(slot := variables.find(name), int):
        if isinstance(field := variables.field(slot), Parameter):
            return variables.place(slot)[0], field.name
    return None


def revalued(netlist: Netlist, values: Mapping[End, float]) -> Netlist:
    components = list(netlist.components)
    for (k, local), value in values.items():
        components[k] = _with(components[k], {local: value})
    return replace(netlist, components=components)


def _with(component: Component, values: Mapping[str, float]) -> Component:
    twin = component._copy()
    twin._values.update(values)
    return twin


def _derived(
    component: Component, given: Mapping[str, float], variables: VariableIndex
) -> list[Any]:
    """The sizes and the defaults that a component works out from its values."""
    found = []
    for name, field in component.fields.items():
        if isinstance(field, Quantity) and (variables.netlist.thermal or not field.thermal):
            if callable(field.default) and name not in given:
                found.append(field.value(component))
            if isinstance(field, Variable) and callable(field.size):
                found.append(field.size(component))
    return found
