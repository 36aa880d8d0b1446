"""The values of a run's inputs and parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...components import Held, Input, ModelError
from ...components.language.signal import Signal, breakpoints_of, piece_value
from ...components.support.types import Array
from ..model import Model
from ..reduction.heights import check_heights

M = TypeVar("M", bound=Model)


class Forcing(NamedTuple):
    """The inputs from the time `t` to their next breakpoint, and the parameters."""

    t: float
    pieces: Array
    parameters: Array

    def at(self, t: float) -> Forcing:
        """The same pieces, about a later origin."""
        pieces = self.pieces.copy()
        pieces[0] += pieces[1] * (t - self.t)
        pieces[4] += pieces[3] * (t - self.t)
        return Forcing(t, pieces, self.parameters)

    def inputs(self) -> tuple[Array, Array]:
        """Their values and their rates."""
        return piece_value(self.pieces, 0.0)

    def frozen(self) -> Forcing:
        """The inputs held at their present values."""
        return Forcing.of(self.t, self.inputs()[0], 0.0, self.parameters)

    @staticmethod
    def of(t: float, u: Array, du: Any, parameters: Array) -> Forcing:
        pieces = np.zeros((5, len(u)))
        pieces[0], pieces[1] = u, du
        return Forcing(t, pieces, parameters)

    def packed(self) -> Array:
        """What the functions of a `NumericSystem` take as known."""
        return np.concatenate([*self.inputs(), self.parameters, [self.t]])


def prepare(
    model: M,
    inputs: Mapping[str, Any] | None,
    parameters: Mapping[str, float] | None,
    refit: bool = True,
) -> tuple[M, Drive]:
    """The model in which the named values are symbolic, and those values.

    With `refit`, parameters that change the model's form are built into it instead.
    """
    if not isinstance(model, Model):
        raise ModelError(f"Expected a model from net.assemble() or dae.reduce(), not {model!r}.")
    for given in (inputs, parameters):
        if not isinstance(given, Mapping | None):
            raise ModelError(f"Give inputs and parameters as {{name: value}}, not {given!r}.")
    if refit:
        model, parameters = model._refitted(parameters or {})
    model = model._with_symbolic(inputs or {}, parameters or {})
    return model, Drive(model, inputs or {}, parameters or {})


class Drive:
    def __init__(self, model: Model, inputs: Mapping[str, Any], parameters: Mapping[str, float]):
        flat, variables = model._flat, model._layout
        given = {}
        for name, value in [*inputs.items(), *parameters.items()]:
            slot = variables.slot(name)
            if isinstance(variables.field(slot), Held):
                raise ModelError(f"'{name}' is set by its block, so it cannot be given.")
            given[slot] = variables.field(slot).checked(value, name)
        _check_rises(model, given)
        self.parameters = np.array([given.get(s, flat.value[s]) for s in flat.parameters.tolist()])
        self.levels = np.zeros(len(flat.inputs))
        """The inputs that are numbers. Sampled blocks write their outputs here."""
        self.signals: dict[int, Signal] = {}
        self.position = {slot: k for k, slot in enumerate(flat.inputs.tolist())}
        for slot, k in self.position.items():
            value = given.get(slot, flat.signals.get(slot, flat.value[slot]))
            if isinstance(value, Signal):
                self.signals[k] = value
            elif not np.isnan(value):
                self.levels[k] = value
            elif isinstance(variables.field(slot), Input):
                name = flat.name(slot)
                raise ModelError(f"'{name}' is not set. Pass inputs={{'{name}': ...}}.")

    def breakpoints(self) -> Array:
        return breakpoints_of(self.signals.values())

    def over(self, edges: Array) -> Iterator[Forcing]:
        """The forcing of each interval between `edges`, with the levels as they are by then."""
        numbers = np.setdiff1d(np.arange(len(self.levels)), list(self.signals))
        batch = max(1, min(512, 2_000_000 // max(len(self.levels), 1)))
        for first in range(0, len(edges) - 1, batch):
            times = edges[first : first + batch + 1]
            origin, inside = times[:-1], (times[:-1] + times[1:]) / 2
            pieces = np.zeros((len(origin), 5, len(self.levels)))
            for k, signal in self.signals.items():
                pieces[:, :, k] = signal.pieces(origin, inside).T
            for t, piece in zip(origin.tolist(), pieces, strict=True):
                piece[0, numbers] = self.levels[numbers]
                yield Forcing(t, piece, self.parameters)

    def at(self, t: float) -> Forcing:
        return next(self.over(np.array([t, t])))


def _check_rises(model: Model, given: Mapping[int, Any]) -> None:
    rises = {
        slot: value
        for slot, value in given.items()
        if isinstance(value, float) and model._layout.field(slot).name == "rise"
    }
    if rises:
        values = model._flat.value.copy()
        values[list(rises)] = list(rises.values())
        check_heights(model._flat, values)
