"""The flat DAE: every component's equations and every connection's, over numbered slots."""

from __future__ import annotations

import bisect
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from ...components.support.types import Array
from ..symbolic.arrays import NO_INDICES, Ints, Mask
from .alias_elimination import Aliases
from .flow_graph import FlowGraph
from .given_values import GivenValues
from .nominal_values import Scales
from .template import Assignment, Switch
from .variable_index import Group, VariableIndex

_Numbers = TypeVar("_Numbers", int, Ints)


class Origin(NamedTuple):
    """Where an equation comes from."""

    group: Group
    instance: int
    """The row of `group.slots`."""
    equation: int
    """The equation's number in the group's template."""


class FlatDAE:
    """The equations 0 = F(v, v', t) of a whole network. `assemble.py` shows how they are made.

    Every scalar variable, input and parameter has a *slot*. A *number* stands for a slot or for
    its rate, and a *row* for an equation or for its time derivative:

        numbers:  the slots from 0, and then their rates from `slot_count`
        rows:     the equations from 0, and then their derivatives from `equation_count`

    Equations are numbered group by group, and within a group instance by instance.
    """

    def __init__(
        self,
        variables: VariableIndex,
        graph: FlowGraph,
        wired: Ints,
        groups: list[Group],
        given: GivenValues,
        aliases: Aliases,
        scales: Scales,
    ) -> None:
        self.variables = variables
        """Translates between names and slots."""
        self.slot_count = variables.size
        """The number of slots."""
        self.graph = graph
        """The flow graph."""
        self.wired = wired
        """A row for each wire: the slot of the input, and the slot of its source."""

        self.groups = groups
        """The equations: those of the components, then of the nodes, then of the wires."""
        counts = [len(group.slots) * group.template.count for group in groups]
        self._first_equations: list[int] = np.cumsum([0, *counts])[:-1].tolist()
        self.equation_count = sum(counts)
        """The number of equations, with those that alias elimination has removed."""
        self.active = aliases.active
        """Which equations remain after alias elimination."""
        self.root = aliases.root
        """For each slot, the slot that stands for it and its aliases in the equations."""
        self.sign = aliases.sign
        """Each slot equals `sign` times its `root`."""

        self.status = given.status
        """The `Status` of each slot."""
        self.value = given.value
        """Of a known slot its value, and of an unknown one its start. NaN if there is none."""
        self.given_starts = given.given_starts
        """The starts that the user gave, by slot. The others in `value` are defaults."""
        self.settled = given.settled
        """The slots that start where their rate is zero, unless they are given a start."""
        self.signals = given.signals
        """The inputs that were given a signal, by slot."""
        self.held_outputs = given.held_outputs
        """The slots of each sampled block's outputs, by the block's number."""
        self.discretes = given.discretes
        """The slots of the variables that only events change."""
        self.inputs = given.inputs
        """The slots that make up u: the symbolic inputs, the signals and the `held_slots`."""
        self.parameters = given.parameters
        """The slots that make up p: the symbolic parameters."""
        self.accounts = given.accounts
        """The slots that enter each account of the energy balance."""
        self.limits = given.limits
        """The message of each limit, by the slot of its margin."""

        instances = list(zip(variables.first_slot, variables.templates, strict=True))
        self.switches = [
            Switch(first + written, first + holds, first + margin, _shifted(assignments, first))
            for first, template in instances
            for written, holds, margin, assignments in template.switches
        ]
        """Every `when` by its slots: by component, and within one in the order of its list."""
        self.initial_misfits = [
            first + slot for first, template in instances for slot in template.initial_misfits
        ]
        """The slots that the initial equations bring to zero."""
        self.initial_values = [
            assignment
            for first, template in instances
            for assignment in _shifted(template.initial_values, first)
        ]
        """The initial equations of discrete variables, by their slots."""

        self.unit = scales.unit
        """The unit of each slot."""
        self.nominal = scales.nominal
        """The nominal value of each slot, by which the solvers scale it."""

    @property
    def has_heat(self) -> bool:
        """Whether a run keeps an energy balance: in a thermal network, or with parts for heat."""
        is_used = (slots for account, slots in self.accounts.items() if account != "pumped")
        return self.variables.netlist.thermal or any(is_used)

    @property
    def held_slots(self) -> list[int]:
        """The slots of the outputs of all sampled blocks, and of the discrete variables."""
        return [slot for slots in self.held_outputs.values() for slot in slots] + self.discretes

    @property
    def event_memory(self) -> list[int]:
        """The slots that events remember: the discrete variables, and which conditions hold."""
        return self.discretes + [switch.holds for switch in self.switches]

    def is_of_block(self, slots: Ints) -> Mask:
        """Which slots belong to a component without ports."""
        owners = (self.variables.place(slot).component for slot in slots.tolist())
        return np.array([not self.variables.templates[k].ports for k in owners], bool)

    @property
    def limit_slots(self) -> Ints:
        """The slots of the margins of all limits, in increasing order."""
        return np.array(sorted(self.limits), np.int64)

    @property
    def dropped_states(self) -> Ints:
        """The roots that would be states if the model had inertia."""
        slots = [g.slots[:, [*g.template.dropped_momenta.values()]].ravel() for g in self.groups]
        return np.asarray(self.root[np.concatenate([NO_INDICES, *slots])])

    def input_positions(self, slots: Iterable[int]) -> list[int]:
        """Where each of these slots is among `inputs`, and so in u."""
        position = {slot: k for k, slot in enumerate(self.inputs.tolist())}
        return [position[slot] for slot in slots]

    # Slots and their rates

    @property
    def number_count(self) -> int:
        """The number of slots and rates together."""
        return 2 * self.slot_count

    def rate_of(self, slots: _Numbers) -> _Numbers:
        """The numbers of the rates of slots."""
        return slots + self.slot_count

    def numbers_of(self, slots: Ints) -> Ints:
        """The slots of an instance followed by their rates, like the columns of its template.

        `slots` may also have a row for each of several instances.
        """
        return np.hstack([slots, self.rate_of(slots)])

    def slot_of(self, numbers: _Numbers) -> _Numbers:
        """The slots themselves, or the slots whose rates these are."""
        return numbers % self.slot_count

    def is_rate(self, numbers: Ints) -> Mask:
        """Which of the numbers are those of rates."""
        return numbers >= self.slot_count

    def root_of(self, numbers: Ints) -> Ints:
        """The root of each slot, and for a rate the rate of the root."""
        roots = self.root[self.slot_of(numbers)]
        return np.where(self.is_rate(numbers), self.rate_of(roots), roots)

    def nominal_of(self, numbers: Ints) -> Array:
        """The nominal values of slots or rates. A rate has that of its slot, per second."""
        return self.nominal[self.slot_of(numbers)]

    def name(self, number: int) -> str:
        """The name of a slot or of its rate."""
        name = self.variables.name(self.slot_of(number))
        return name if number < self.slot_count else f"der({name})"

    # Equations and their derivatives

    @property
    def row_count(self) -> int:
        """The number of equations and derivatives together."""
        return 2 * self.equation_count

    def derivative_of(self, equations: Ints) -> Ints:
        """The rows of the time derivatives of equations."""
        return equations + self.equation_count

    def equation_of(self, rows: _Numbers) -> _Numbers:
        """The equations themselves, or the equations whose derivatives these are."""
        return rows % self.equation_count

    def equations_of(self, g: int) -> Ints:
        """The equations of group number `g`, as an array of instances by local equations."""
        instances, count = len(self.groups[g].slots), self.groups[g].template.count
        return self._first_equations[g] + np.arange(instances * count).reshape(instances, count)

    def rows_of(self, g: int) -> Ints:
        """The same with the derivatives, as an array of instances by rows of the template."""
        equations = self.equations_of(g)
        return np.hstack([equations, self.derivative_of(equations)])

    def origin(self, row: int) -> Origin:
        """Where an equation, or its derivative, comes from."""
        equation = self.equation_of(int(row))
        g = bisect.bisect_right(self._first_equations, equation) - 1
        group = self.groups[g]
        instance, local = divmod(equation - self._first_equations[g], group.template.count)
        return Origin(group, instance, local)


def _shifted(assignments: Iterable[Assignment], first_slot: int) -> list[Assignment]:
    return [Assignment(first_slot + target, first_slot + value) for target, value in assignments]
