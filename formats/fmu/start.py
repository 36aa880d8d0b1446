"""Where a unit starts, and what `runtime/start.c` needs to find that again for other values."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...components import ModelError, SolverError, Variable
from ...components.language.fields import is_sequence
from ...components.language.signal import Signal
from ...components.support.messages import listing
from ...components.support.types import Expr
from ...network.declared_values import declared_starts, default_values
from ...network.formulation import Formulation
from ...network.initialization.consistent import ConsistentInitializer, Point
from ...network.initialization.initial_equations import InitialEquations
from ...network.initialization.inputs import InputSchedule, input_values, is_unset
from ...network.initialization.start_values import start_point
from ...network.overrides import Scenario
from ...network.symbolic.arrays import Ints
from ...network.symbolic.instructions import contains_nan
from ...solvers.events.firing import Events
from ...solvers.results.result import end_of_run
from ...solvers.steady import StartArgument, starting_point

_FIRST_LABEL = 1_000_000
"""The label of slot 0 in `declared_values`. It is above any value at rest, so that a label is never
taken for one."""


class Target(NamedTuple):
    """A slot, or the rate of one, that must have a `value` at the start.

    The `reason` is the name of a `Reason` in `runtime/model.h`.
    """

    reason: str
    number: int
    value: float
    description: str


class Start:
    """The `point` at which `simulate` starts, with its `schedule` of inputs.

    The unit's own inputs are numbers in that schedule. One without a value is as near to zero as
    its bounds allow.
    """

    def __init__(self, formulation: Formulation, start: StartArgument) -> None:
        self._flat = flat = formulation.flat_dae
        self.initializer = initializer = ConsistentInitializer(formulation)
        self.is_fixed = start is not None
        """Whether the states start at `point` for all inputs and parameters."""
        self.is_stored = True
        """False if `point` is only a guess, since the start needs an input that has no value."""

        scenario = Scenario.default(formulation)
        values, unset = input_values(scenario), []
        for k, name in enumerate(flat.variables.inputs):
            if isinstance(value := values[k], Signal):
                values[k] = value(0.0)
            elif is_unset(value):
                values[k] = float(np.clip(0.0, *flat.variables.bounds(flat.inputs[k])))
                unset.append(name)
        if unset and start == "steady":
            raise ModelError(f"A steady start needs a value for {listing(unset)}. Give it one.")
        self.schedule = InputSchedule(values)
        self.declared_forcing = forcing = self.schedule.forcing_at(0.0, scenario.parameters)
        """With the discrete variables as they are before any initial equation."""
        try:
            self.point = starting_point(initializer, scenario, forcing, start)
        except (ModelError, SolverError):
            if self.is_fixed or not unset:
                raise
            self.point, self.is_stored = self._guess(scenario), False

        events = Events(initializer, span=0.0)
        if (earlier := end_of_run(start)) is not None:
            events.go_on_from(earlier, self.point)
        self.held_before = events.holds
        """Which conditions have had their events already, in an earlier run."""

        self.initial_equations = InitialEquations(initializer, None, ())
        with_value = np.r_[flat.root[list(flat.given_starts)], self.initial_equations.states]
        self.settling: Ints = np.setdiff1d(
            np.intersect1d(formulation.state_slots, flat.root[flat.settled]), with_value
        )
        """The states that start where their rate is zero."""
        self.targets = [] if self.is_fixed else self._targets()

    def _guess(self, scenario: Scenario) -> Point:
        """A point from which the unit can search for its start, once it has all its inputs."""
        system, forcing = self.initializer.system, self.declared_forcing
        try:
            return start_point(self.initializer, scenario, forcing, refuse_contradictions=False)
        except (ModelError, SolverError):
            x, z = (default_values(self._flat, numbers) for numbers in (system.x, system.z))
            return Point(x, z, forcing)

    def _targets(self) -> list[Target]:
        flat, owner = self._flat, self._flat.variables.owner
        dropped = set(flat.dropped_states.tolist())  # a flow without inertia has no start
        settled = [
            Target(
                "SETTLED", flat.rate_of(slot), 0.0, f"the condition that '{flat.name(slot)}' rests"
            )
            for slot in self.settling.tolist()
        ]
        given = [
            Target("FROM_CONSTRUCTOR", slot, value, f"the start of '{flat.name(slot)}'")
            for slot, value in flat.given_starts.items()
            if flat.root[slot] not in dropped
        ]
        equations = [
            Target("INITIAL_EQUATION", slot, 0.0, f"the initial equations of '{owner(slot)}'")
            for slot in flat.initial_misfits
        ]
        settable = [
            Target("FROM_IMPORTER", slot, 0.0, f"the start that was set for '{flat.name(slot)}'")
            for slot in self.initializer.system.x.tolist()
        ]
        return [*settled, *given, *equations, *settable]

    def declared_values(self, roots: Ints, parameters: Expr) -> Expr:
        """The starts of some roots before anything is solved, in terms of the parameters."""
        flat = self._flat
        expressions = {} if self.is_fixed else self._starts_from(parameters)
        # Several aliases may declare a start. With a label in place of each one's value,
        # `declared_starts` shows which has priority.
        has_start = ~np.isnan(flat.value)
        numbered = np.where(has_start, _FIRST_LABEL + np.arange(flat.slot_count), np.nan)
        labels = declared_starts(flat, numbered)[roots]
        values: list[Any] = declared_starts(flat, flat.value)[roots].tolist()
        given = {flat.root[slot]: flat.sign[slot] * v for slot, v in flat.given_starts.items()}
        for k, (root, label) in enumerate(zip(roots.tolist(), labels.tolist(), strict=True)):
            source = int(abs(label)) - _FIRST_LABEL
            if root in given:
                values[k] = float(given[root])
            elif source in expressions:
                values[k] = expressions[source] * float(flat.sign[source])
        return ca.vertcat(ca.SX(0, 1), *values)

    def _starts_from(self, parameters: Expr) -> dict[int, Expr]:
        """By slot, the declared starts that are functions of the symbolic parameters."""
        variables = self._flat.variables
        starts: dict[int, Expr] = {}
        symbols: dict[int, dict[str, Expr]] = defaultdict(dict)
        for position, (k, local) in enumerate(variables.parameters.values()):
            symbols[k][local] = parameters[position]
        for k, own in symbols.items():
            component, template = variables.components[k], variables.templates[k]
            for name, field in component.fields.items():
                columns = template.vectors.get(name, template.index.get(name))
                if columns is None or not (isinstance(field, Variable) and callable(field.default)):
                    continue
                if field.value(component) is None:
                    continue
                slots = (variables.first_slot[k] + np.ravel(columns)).tolist()
                traced = _traced(field, component._with_values(own), parameters, len(slots))
                if traced is None:
                    names = [n for n, (part, _) in variables.parameters.items() if part == k]
                    raise ModelError(
                        f"{listing(names)} cannot be a parameter of an FMU, because the start of "
                        f"'{component.name}.{name}' is computed from it in Python. Give that a "
                        "value, or compute it with CasADi's functions and no `if`."
                    )
                starts |= dict(zip(slots, traced, strict=True))
        return starts


def _traced(field: Variable, symbolic: Any, parameters: Expr, count: int) -> list[Expr] | None:
    """A start for each of `count` cells, or `None` if its function cannot take symbols."""
    try:
        start = field.value(symbolic)
        cells = ca.SX(ca.vertcat(*start) if is_sequence(start) else start)
    except Exception:
        return None
    if contains_nan(ca.Function("start", [parameters], [cells])):  # `math` turns a symbol into NaN
        return None
    return [cells[k if cells.numel() > 1 else 0] for k in range(count)]
