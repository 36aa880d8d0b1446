"""Where a model starts. Runs, steady states, fits and `model.x.default` all come through here.

1. Each state takes its declared start, or its value at the end of an earlier run.
2. A jump brings those onto the constraints. That gives each loop its part of a prescribed flow.
3. States that are declared `settled` move to where their rate is zero; see `settling.py`.
4. Values that the user gave are met exactly, by the least change of the other states: first those
   from the constructors, with the initial equations, and then those given to the run. A
   contradiction is an error.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...components import ModelError, SolverError, Variable
from ...components.support.errors import warn
from ...components.support.messages import format_time, listing
from ...components.support.types import Array
from ..assembly.flat_dae import FlatDAE
from ..declared_values import declared_starts, default_values
from ..formulation import Formulation
from ..overrides import Scenario
from ..symbolic.arrays import Ints
from .consistent import ConsistentInitializer, Point
from .initial_equations import InitialEquations
from .inputs import Forcing, InputSchedule, input_values, is_unset
from .least_change import AGREEMENT, meet_targets
from .settling import settle


def start_point(
    initializer: ConsistentInitializer,
    scenario: Scenario,
    forcing: Forcing,
    *,
    given: Mapping[str, Any] | None = None,
    earlier: Mapping[str, Any] | None = None,
    earlier_states: Array | None = None,
    refuse_contradictions: bool = True,
) -> Point:
    """The consistent point at which a run under `forcing` begins.

    `given` has start values by name, and `earlier` is the end of another run. If that was of
    this model, `earlier_states` saves looking up the values of its `state_slots` by name.
    """
    flat, system = initializer.flat, initializer.system
    states = initializer.formulation.state_slots
    from_constructors, from_run = dict(flat.given_starts), _by_slot(flat, given or {})
    forcing = _with_held_outputs(flat, forcing, from_run, {} if earlier is None else earlier)
    switched_by_hand = set(from_run) & set(flat.discretes)
    for slot in flat.held_slots:
        from_run.pop(slot, None)

    # 1. The declared or earlier values. Given ones are the best guess for their own slots.
    starts, continued = declared_starts(flat, scenario.values), {}
    if earlier is not None:
        if earlier_states is None:
            continued = _values_to_continue(flat, states, earlier)
        else:
            continued = dict(zip(states.tolist(), earlier_states.tolist(), strict=True))
        starts[list(continued)] = list(continued.values())
        new_states = set(states.tolist()) - continued.keys()
        from_constructors = {s: v for s, v in from_constructors.items() if s in new_states}
    for slot, value in [*from_constructors.items(), *from_run.items()]:
        starts[flat.root[slot]] = flat.sign[slot] * value

    # 2. The jump onto the constraints.
    z_guess = np.where(flat.is_rate(system.z), 0.0, starts[flat.slot_of(system.z)])
    point = Point(starts[system.x], z_guess, forcing)
    point = initializer.jump(point, starts[initializer.tied_states])

    # 3. The settled states that have no value of their own.
    initial = InitialEquations(initializer, earlier, switched_by_hand)
    with_value = np.r_[flat.root[[*continued, *from_constructors, *from_run]], initial.states]
    settled = np.setdiff1d(np.intersect1d(states, flat.root[flat.settled]), with_value)
    point, unsettled = settle(initializer, point, settled)

    # 4. The given values. They may move what the settled states depend on.
    # A flow without inertia has no start of its own, so that one start serves every form.
    dropped = set(flat.dropped_states.tolist())
    for given_values in from_constructors, from_run:
        values = {s: v for s, v in given_values.items() if flat.root[s] not in dropped}
        if values:
            point = _with_given_values(initializer, point, values, refuse_contradictions)
            point, unsettled = settle(initializer, point, settled)
        if given_values is from_constructors and initial:
            point = initial.met(point, values, refuse_contradictions)
            point, unsettled = settle(initializer, point, settled)
            point = initial.met(point, values, refuse_contradictions)
    if len(unsettled) and refuse_contradictions:
        warn(
            f"No start was found at which {listing(map(flat.name, unsettled))} is at rest, so the "
            "run begins with its default start value. Give it a start value of your own."
        )
    return initial.with_discrete_values(point) if from_run else point


def with_new_states(
    initializer: ConsistentInitializer, point: Point, values: dict[int, float]
) -> Point:
    """The point after an event has set some states. Those that are tied to them jump along."""
    flat, x = initializer.flat, point.x.copy()
    slots, targets = np.array(list(values)), np.array(list(values.values()))
    free_states = np.setdiff1d(initializer.system.x, initializer.tied_states)
    if not np.isin(flat.root[slots], free_states).all():
        states = initializer.formulation.state_slots
        point, misfit = meet_targets(initializer, point, slots, targets, states)
        if (misfit > AGREEMENT).any():
            raise SolverError(
                f"At t = {format_time(point.forcing.t)} an event cannot set "
                f"{listing(map(flat.name, slots[misfit > AGREEMENT]))}: the network determines it.",
                point.forcing.t,
            )
        return point
    for slot, value in values.items():
        x[initializer.system.x == flat.root[slot]] = flat.sign[slot] * value
    return initializer.solve_algebraic(point._replace(x=x))


def default_states(formulation: Formulation) -> Array:
    """The states at which a run from t = 0 begins, with the model's own values.

    A symbolic input that has no value counts as zero. That is not the user's choice, so it causes
    no error: given starts are met as far as they can be.
    """
    scenario = Scenario.default(formulation)
    inputs = input_values(scenario)
    all_set = not any(map(is_unset, inputs))
    schedule = InputSchedule([0.0 if is_unset(value) else value for value in inputs])
    forcing = schedule.forcing_at(0.0, scenario.parameters)
    initializer = ConsistentInitializer(formulation)
    try:
        return start_point(initializer, scenario, forcing, refuse_contradictions=all_set).x
    except SolverError:
        if all_set:
            raise
        return default_values(formulation.flat_dae, initializer.system.x)


def _by_slot(flat: FlatDAE, given: Mapping[str, Any]) -> dict[int, float]:
    """Checked start values. A vector takes one value for all its cells, or one for each."""
    found = {}
    for name, value in given.items():
        slots = np.ravel(flat.variables.find(name)).tolist()
        values = [value] * len(slots) if np.ndim(value) == 0 else np.ravel(value).tolist()
        if len(values) != len(slots):
            raise ModelError(f"The start of '{name}' needs {len(slots)} values, not {len(values)}.")
        for slot, one in zip(slots, values, strict=True):
            found[slot] = Variable().checked(one, name)
    return found


def _with_held_outputs(
    flat: FlatDAE, forcing: Forcing, given: Mapping[int, float], earlier: Mapping[str, Any]
) -> Forcing:
    """The outputs of sampled blocks are inputs to the equations, so their starts go here."""
    starts = {}
    for slot in flat.held_slots:
        if slot in given:
            starts[slot] = given[slot]
        elif (name := flat.name(slot)) in earlier:
            starts[slot] = earlier[name]
    if not starts:
        return forcing
    return forcing.with_levels(flat.input_positions(starts), list(starts.values()))


def _values_to_continue(
    flat: FlatDAE, states: Ints, earlier: Mapping[str, Any]
) -> dict[int, float]:
    """The states that an earlier run had too, with their last values."""
    names = {slot: name for slot in states.tolist() if (name := flat.name(slot)) in earlier}
    if len(states) and not names:
        raise ModelError("The result given as `start` has none of this model's states.")
    for vector in (name.removesuffix("[0]") for name in names.values() if name.endswith("[0]")):
        here, there = np.size(flat.variables.find(vector)), np.size(earlier[vector])
        if here != there:
            raise ModelError(
                f"'{vector}' has {here} cells here, but {there} in the result given as `start`. "
                "Give the part the same `cells` in both models, or pass start values by name."
            )
    return {slot: earlier[name] for slot, name in names.items()}


def _with_given_values(
    initializer: ConsistentInitializer,
    point: Point,
    given: dict[int, float],
    refuse_contradictions: bool,
) -> Point:
    slots, targets = np.array(list(given), np.int64), np.array(list(given.values()))
    states = initializer.formulation.state_slots
    point, misfit = meet_targets(initializer, point, slots, targets, states)
    unmet = np.flatnonzero(misfit > AGREEMENT)
    if not (len(unmet) and refuse_contradictions):
        return point

    unmet = unmet[np.argsort(-misfit[unmet], kind="stable")]
    values = [f"'{initializer.flat.name(slots[k])}' = {targets[k]:g}" for k in unmet]
    if len(unmet) > 1:
        fault = (
            f"values {listing(values, quote=False)} contradict each other, or a prescribed value"
        )
    else:
        forced = initializer.values(point, slots)[unmet[0]]
        fault = (
            f"value {values[0]} contradicts the network and its inputs, which make it {forced:g}"
        )
    raise ModelError(
        f"The start {fault}. Give starts only for what is free: one flow for each loop, and each "
        "store."
    )
