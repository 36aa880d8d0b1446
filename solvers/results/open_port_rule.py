"""Parts that pass no heat, because a heat port of theirs is not connected.

An open port is often meant: a building may stand without heating, and a wall may have ports to
spare. So a part is reported only if no heat crosses any of its heat ports, and the temperature of
the open port is not a state, as that of a body with an insulated surface is.

A network that is not thermal leaves out the heat ports of parts that carry water. That is reported
if it has other heat ports, since their temperatures are then computed without that heat.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...components import HeatPort
from ...components.language.elements import split_element
from ...components.support.messages import listing
from ...components.support.types import Array
from ...network.assembly.variable_index import Group, VariableIndex
from ...network.cache import cached
from ...network.formulation import Formulation
from ...network.symbolic.arrays import Ints, Mask
from .plausibility_rule import Period, Rule
from .trajectory import Trajectory

NO_HEAT = 1e-6
"""In W. A smaller heat flow is rounding error."""

_HEAT_FLOW = list(HeatPort.variables).index("Q")


class _Part(NamedTuple):
    """One that has open heat ports."""

    open_ports: list[str]
    heat_flows: list[int]
    """The slots of the heat flows through all its heat ports."""


class OpenPortRule(Rule):
    """Reads the heat flows of the parts that have an open heat port."""

    def __init__(self, formulation: Formulation, period: Period | None) -> None:
        self._parts = cached(formulation, "open heat ports", lambda: _find_parts(formulation))
        slots = [slot for part in self._parts for slot in part.heat_flows]
        super().__init__(np.array(slots, np.int64), period)
        self._left_out = cached(formulation, "left out heat ports", lambda: _left_out(formulation))
        self._with_heat: set[int] = set()

    def suspects(self, t: Array, values: Array) -> Mask:
        """No row needs an exact solution, so this only notes where heat flows."""
        self._with_heat.update(self.slots[(np.abs(values) > NO_HEAT).any(axis=0)].tolist())
        return np.zeros(len(t), bool)

    def examine(self, points: Trajectory, values: Array, outputs: Ints) -> None:
        self.suspects(points.t, values)

    def messages(self) -> Iterable[str]:
        if self._left_out:
            yield (
                f"No heat passes {listing(self._left_out)}, since the network is not thermal. "
                "Create it with `Network(thermal=True)`."
            )
            return
        idle = [part for part in self._parts if self._with_heat.isdisjoint(part.heat_flows)]
        if ports := [port for part in idle for port in part.open_ports]:
            yield (
                f"Nothing is connected to {listing(ports)}, so no heat passes there. Connect it to "
                "another heat port, such as a building's `air` or a `PrescribedTemperature`."
            )


def _find_parts(formulation: Formulation) -> list[_Part]:
    """The parts with an open heat port whose temperature is not a state."""
    flat, variables = formulation.flat_dae, formulation.variables
    node_of, states = flat.graph.node_of, set(flat.root[formulation.state_slots].tolist())
    ports_at_node = np.bincount(node_of)
    parts = []
    for group in variables.groups:
        if not (columns := _heat_ports(variables, group)):
            continue
        for k, slots in zip(group.components, group.slots[:, list(columns.values())], strict=True):
            open_ports = [
                f"{variables.components[k].name}.{name}"
                for name, slot in zip(columns, slots, strict=True)
                if ports_at_node[node_of[slot]] == 1 and flat.root[slot] not in states
            ]
            if open_ports:
                parts.append(_Part(open_ports, (slots + _HEAT_FLOW).tolist()))
    return parts


def _left_out(formulation: Formulation) -> list[str]:
    """The heat ports that a network lacks because it is not thermal, if it has others."""
    variables = formulation.variables
    if formulation.thermal or not any(_heat_ports(variables, group) for group in variables.groups):
        return []
    return [
        f"{component.name}.{name}"
        for component in variables.components
        for name, field in component.fields.items()
        if isinstance(field, HeatPort) and field.thermal
    ]


def _heat_ports(variables: VariableIndex, group: Group) -> dict[str, int]:
    """The column of each heat port in the template of a group."""
    fields = variables.components[group.components[0]].fields
    return {
        name: column
        for name, column in group.template.ports.items()
        if isinstance(fields.get(split_element(name)[0]), HeatPort)
    }
