"""The variables that a unit shows. The position of each in the list is its value reference."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ...network.formulation import Formulation
from ...network.initialization.limits import describe_limit
from .units import rate_unit


class Kind(Enum):
    """In the order of the value references. `runtime/model.h` has the same order."""

    TIME = auto()
    INPUT = auto()
    PARAMETER = auto()
    STATE = auto()
    RATE = auto()
    OUTPUT = auto()
    INDICATOR = auto()


class UnitVariable(NamedTuple):
    """One scalar variable. The time and the event indicators have no slot."""

    kind: Kind
    name: str
    unit: str = ""
    description: str = ""
    slot: int = -1
    is_output: bool = False


class Variables:
    """`all` the variables. A state that is among the `outputs` is listed once, as both."""

    def __init__(self, formulation: Formulation, outputs: str | Iterable[str] | None) -> None:
        self._flat = flat = formulation.flat_dae
        index = flat.variables
        # `flat.inputs` begins with the named inputs, and goes on with those that are built in.
        inputs = dict(zip(index.inputs, flat.inputs.tolist(), strict=False))
        parameters = dict(zip(index.parameters, flat.parameters.tolist(), strict=True))
        states = {flat.name(slot): slot for slot in formulation.index1_system.x.tolist()}
        if outputs is None:
            wanted = {name: slot for name, slot in states.items() if "._" not in name}
        else:
            wanted = index.select(outputs)
        listed = inputs.keys() | parameters.keys() | states.keys()
        computed = {name: slot for name, slot in wanted.items() if name not in listed}
        self.computed_outputs = np.array(list(computed.values()), np.int64)
        """The slots of the outputs that are no states."""

        self.all = [UnitVariable(Kind.TIME, "time", "s", "The time.")]
        self.all += [self._declared(Kind.INPUT, *item) for item in inputs.items()]
        self.all += [self._declared(Kind.PARAMETER, *item) for item in parameters.items()]
        self.all += [self._declared(Kind.STATE, n, s, n in wanted) for n, s in states.items()]
        self.all += [
            UnitVariable(Kind.RATE, f"der({state.name})", rate_unit(state.unit), slot=state.slot)
            for state in self.of_kind(Kind.STATE)
        ]
        self.all += [self._declared(Kind.OUTPUT, *item, True) for item in computed.items()]
        meanings = [f"an event of '{index.owner(switch.holds)}'" for switch in flat.switches]
        meanings += [f"the error: {describe_limit(flat, slot)}" for slot in flat.limit_slots]
        meanings += ["a restart of the importer's integrator, as after a wrong step"]
        self.all += [
            UnitVariable(Kind.INDICATOR, f"indicator{k}", "", f"Turns positive at {meaning}.")
            for k, meaning in enumerate(meanings, start=1)
        ]

    def _declared(self, kind: Kind, name: str, slot: int, is_output: bool = False) -> UnitVariable:
        unit, description = str(self._flat.unit[slot]), self._flat.variables.field(slot).doc
        return UnitVariable(kind, name, unit, description, slot, is_output)

    def of_kind(self, *kinds: Kind) -> list[UnitVariable]:
        """Those of some kinds, in order."""
        return [variable for variable in self.all if variable.kind in kinds]

    def first_reference(self, kind: Kind) -> int:
        """The value reference at which those of a kind begin."""
        return sum(variable.kind.value < kind.value for variable in self.all)

    def bounds(self, variable: UnitVariable) -> tuple[float, float]:
        """The values that an input or a parameter may have, including both ends."""
        index = self._flat.variables
        lower, upper = index.bounds(variable.slot)
        if index.field(variable.slot).positive:
            lower = float(np.finfo(float).tiny)
        return float(lower), float(upper)
