"""The flat DAE: every component's equations and every connection's, over numbered slots."""

from __future__ import annotations

import bisect
import math
from collections import defaultdict
from typing import Any

import numpy as np

from ...components import Held, Input, ModelError, Parameter, Variable
from ...components.language.signal import Signal
from ...components.support.types import Array
from ..symbolic.arrays import Ints, Mask
from .connection_equations import node_template, wire_template
from .flow_graph import FlowGraph
from .local_symbols import port_variables
from .nominal_values import units_and_nominal_values
from .variable_index import WIRED, Group, VariableIndex

UNKNOWN, CONSTANT, INPUT, PARAMETER = range(4)
"""What a slot is to the solver. An INPUT or PARAMETER is given when the model is run."""


class FlatDAE:
    """Slots that equations merely equate form a class, and each is `sign` times its `root`.

    A root's rate has the number root + `size`, and an equation's derivative the number
    equation + `count`. Equations are numbered group by group, and instance by instance.
    """

    def __init__(self, variables: VariableIndex) -> None:
        self.variables, self.size = variables, variables.size
        self.graph = FlowGraph(variables)
        self.groups = [*variables.groups, *self._nodes(), *self._wires()]
        sizes = [len(group.slots) * group.template.count for group in self.groups]
        self.first: list[int] = np.cumsum([0, *sizes]).tolist()
        self.count = self.first.pop()
        self._read_values()
        self.active = np.ones(self.count, bool)
        self._merge_aliases()
        self.unit, self.nominal = units_and_nominal_values(self)

    def _nodes(self) -> list[Group]:
        graph, thermal = self.graph, self.variables.netlist.thermal
        ports = graph.ports[np.argsort(graph.node_of[graph.ports], kind="stable")]
        node = graph.node_of[ports]
        shape = 2 * np.bincount(node)[node] + np.isin(node, graph.node_of[graph.pins])
        within = np.arange(len(port_variables(thermal)))
        groups = []
        for code in np.unique(shape).tolist():
            degree, pinned = divmod(code, 2)
            slots = (ports[shape == code, None] + within).reshape(-1, degree * len(within))
            groups.append(Group(node_template(degree, thermal, bool(pinned)), slots, []))
        return groups

    def _wires(self) -> list[Group]:
        variables = self.variables
        pairs = [
            (variables.locate(target), variables.locate(source))
            for target, source in sorted(variables.netlist.wires.items())
            if variables.netlist.thermal
            or not variables.components[target[0]].fields[target[1]].thermal
        ]
        self.wired = np.array(pairs, np.int64).reshape(-1, 2)
        return [Group(wire_template(), self.wired, [])] if pairs else []

    def _read_values(self) -> None:
        variables = self.variables
        self.status = np.full(self.size, UNKNOWN)
        self.value: Array = np.full(self.size, np.nan)
        """Of a known slot its value, and of an unknown one its default start, if it has one."""
        self.given_starts: dict[int, float] = {}
        """The starts that the user gave."""
        self.signals: dict[int, Signal] = {}
        self.settled: Mask = np.zeros(self.size, bool)
        self.accounts: dict[str, list[int]] = defaultdict(list)
        self.limits: dict[int, str] = {}
        self.held_outputs: dict[int, list[int]] = defaultdict(list)
        """The held slots of each sampled block, by the block's number."""
        for group in variables.groups:
            components = [variables.components[k] for k in group.components]
            values: list[Any] = []
            for j, field in enumerate(group.template.fields):
                slots = group.slots[:, j]
                if j in group.template.limits:
                    self.limits |= dict.fromkeys(slots.tolist(), group.template.limits[j])
                if isinstance(field, Variable) and field.account:
                    self.accounts[field.account] += slots.tolist()
                if field.name:  # ports and hidden variables have no values
                    if not j or field is not group.template.fields[j - 1]:
                        values = [field.value(component) for component in components]
                    cells = group.template.vectors.get(field.name)
                    own = values if cells is None else self._cell(slots, values, cells, j)
                    self._read_field(field, group, slots, own)
        free = [variables.locate(end) for end in variables.inputs.values()]
        held = [slot for slots in self.held_outputs.values() for slot in slots]
        self.inputs = np.array(list(dict.fromkeys([*free, *self.signals, *held])), np.int64)
        self.parameters = np.array(
            [*map(variables.locate, variables.parameters.values())], np.int64
        )
        self.status[self.inputs], self.status[self.parameters] = INPUT, PARAMETER

    def _cell(self, slots: Ints, values: list[Any], cells: range, j: int) -> list[Any]:
        """The start of one cell of a vector, from one value for all or one for each."""
        for slot, value in zip(slots, values, strict=True):
            if isinstance(value, tuple) and len(value) != len(cells):
                name = self.variables.name(slot).rpartition("[")[0]
                raise ModelError(f"'{name}' needs {len(cells)} start values, not {len(value)}.")
        return [value[j - cells.start] if isinstance(value, tuple) else value for value in values]

    def _read_field(self, field: Any, group: Group, slots: Ints, values: list[Any]) -> None:
        if isinstance(field, Input):
            self.status[slots] = [UNKNOWN if value is WIRED else CONSTANT for value in values]
            for slot, value in zip(slots.tolist(), values, strict=True):
                if isinstance(value, Signal):
                    self.signals[slot] = value
                elif value is not WIRED:
                    self.value[slot] = value
            return
        self.value[slots] = [math.nan if value is None else value for value in values]
        if isinstance(field, Parameter):
            self.status[slots] = CONSTANT
            return
        self.settled[slots] = field.settled
        for k, slot in zip(group.components, slots.tolist(), strict=True):
            if isinstance(field, Held):
                self.held_outputs[k].append(slot)
            elif field.name in self.variables.components[k]._values:
                self.given_starts[slot] = float(self.value[slot])

    def equations_of(self, g: int) -> Ints:
        """The equations' numbers, with a row for each instance of group `g`."""
        n, count = len(self.groups[g].slots), self.groups[g].template.count
        return self.first[g] + np.arange(n * count).reshape(n, count)

    def origin(self, equation: int) -> tuple[Group, int, int]:
        """The group, the instance and the local number of an equation or its derivative."""
        equation = int(equation) % self.count
        g = bisect.bisect_right(self.first, equation) - 1
        return (self.groups[g], *divmod(equation - self.first[g], self.groups[g].template.count))

    def _merge_aliases(self) -> None:
        parent, sign = list(range(self.size)), [1] * self.size
        known = (self.status != UNKNOWN).tolist()

        def find(i: int) -> tuple[int, int]:
            s = 1
            while (up := parent[i]) != i:
                sign[i] *= sign[up]
                parent[i] = parent[up]
                s *= sign[i]
                i = parent[i]
            return i, s

        merged, closed = [], []
        for g, group in enumerate(self.groups):
            numbers = self.equations_of(g)
            for e, i, j, s in group.template.aliases:
                rows = np.c_[numbers[:, e], group.slots[:, [i, j]]].tolist()
                for equation, first, second in rows:
                    (a, sa), (b, sb) = find(first), find(second)
                    if a != b and not (known[a] and known[b]):
                        parent[a], sign[a], known[b] = b, s * sa * sb, known[a] or known[b]
                        merged.append(equation)
                    elif a == b and not known[a] and self.variables.field(a).unit == "degC":
                        closed.append((equation, a))
        # In a ring that holds no water nothing sets the temperature, and nothing feels it.
        for equation, slot in closed:
            self.status[slot], self.value[slot] = CONSTANT, self.variables.netlist.fluid.temperature
            merged.append(equation)
        self.active[merged] = False
        root, signs = np.array(parent, np.int64), np.array(sign, np.int64)
        while (root[root] != root).any():
            root, signs = root[root], signs * signs[root]
        # The root is the member that is known, or else is differentiated, or else is no port.
        rank = np.where(self.status == UNKNOWN, 3, 0)
        for group in self.variables.groups:
            t = group.template
            named = group.slots[:, [isinstance(f, Variable) and bool(f.name) for f in t.fields]]
            rates = t.entries.column[(t.entries.law < t.count) & (t.entries.column >= t.size)]
            for slots, value in (named, 2), (group.slots[:, rates - t.size], 1):
                rank[slots] = np.minimum(rank[slots], value)
        order = np.lexsort((rank, root))
        best = np.zeros(self.size, np.int64)
        best[root[order[::-1]]] = order[::-1]
        self.root: Ints = best[root]
        self.sign: Ints = signs * signs[self.root]

    def name(self, number: int) -> str:
        """The name of a slot or of its rate."""
        name = self.variables.name(number % self.size)
        return name if number < self.size else f"der({name})"
