"""The names and the scales that go with an argument of an exported function."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np

from ...components import ModelError, Variable
from ...components.support.errors import UnknownName, warn
from ...components.support.messages import listing, suggestion
from ...components.support.types import Array
from ..assembly.flat_dae import FlatDAE
from ..declared_values import default_values
from ..formulation import Formulation
from ..initialization.start_values import default_states
from ..symbolic.arrays import Ints

_BOUND_TOLERANCE = 1e-6
"""An optimiser's result may be outside its bounds by this fraction of the nominal value."""


class Vector:
    """Describes the entries of `x`, `u`, `p`, `z` or some outputs, in order.

    Get one as `model.x`, `model.u`, `model.p` or `model.select(names)`. The arrays are in SI
    units, and are read-only.

    Attributes:
        names: The name of each entry.
        units: The unit of each entry.
        nominal: The usual size of each entry. Divide by it before giving it to an optimiser.
        lower: The declared lower bounds, or minus infinity.
        upper: The declared upper bounds, or infinity.
    """

    def __init__(
        self,
        flat: FlatDAE,
        numbers: Ints,
        what: str,
        names: list[str] | None = None,
        default: Callable[[], Array] | None = None,
        is_given: bool = False,
    ) -> None:
        self._is_given = is_given
        """Whether the entries are inputs or parameters, which must be within their bounds."""
        self._flat, self._numbers, self._what = flat, numbers, what
        self._default = default or partial(default_values, flat, numbers)
        is_rate, slots = flat.is_rate(numbers), flat.slot_of(numbers)
        self.names: list[str] = [*map(flat.name, numbers)] if names is None else names
        self.units: list[str] = [
            f"{flat.unit[slot]}/s" if rate else flat.unit[slot]
            for slot, rate in zip(slots, is_rate, strict=True)
        ]
        self.nominal: Array = flat.nominal[slots]
        bounds = np.array([flat.variables.bounds(slot) for slot in slots], float).reshape(-1, 2)
        self.lower: Array = np.where(is_rate, -np.inf, bounds[:, 0])
        self.upper: Array = np.where(is_rate, np.inf, bounds[:, 1])
        for array in self.nominal, self.lower, self.upper:
            array.flags.writeable = False  # the model hands this object out again

    @cached_property
    def default(self) -> Array:
        """The given values, or NaN for an input that has none. For `x`, where a run starts.

        Raises:
            ModelError: If start values contradict each other.
            SolverError: If the algebraic equations have no solution at the start.
        """
        values = self._default()
        values.flags.writeable = False
        return values

    def index(self, name: str) -> int:
        """The position of an entry.

        Args:
            name: The entry's name, or the name under which a subsystem offers it.

        Returns:
            Its position, from 0.

        Raises:
            ModelError: If the name is not among the entries, or is that of a whole vector.
        """
        first, *others = self._positions(name)
        if others:
            raise ModelError(f"'{name}' is a vector. Name one entry, as in '{name}[0]'.")
        return first

    def pack(self, values: Mapping[str, Any] | None = None) -> Array:
        """Turn values by name into an argument for an exported function.

        Args:
            values: A steady state, a run (for its end), or {name: value} in SI units. What it
                leaves out takes its default. A vector takes one value, or one for each cell.

        Returns:
            An array with one number for each entry. An input or a parameter outside its bounds
            causes a warning.

        Raises:
            ModelError: If a name is not among the entries, or an entry has no value.
        """
        values = getattr(values, "final", values)
        if not isinstance(values, Mapping | None):
            raise ModelError(f"Give the {self._what} as {{name: value}}, not {values!r}.")
        if values is not None and hasattr(values, "unit"):  # a snapshot has other names too
            values = {name: values[name] for name in self.names}
        is_complete = values is not None and all(name in values for name in self.names)
        packed = np.zeros(len(self)) if is_complete else self.default.copy()
        for name, value in (values or {}).items():
            positions = self._positions(name)
            numbers = [Variable().checked(one, name) for one in _entries(value)]
            if len(numbers) not in (1, len(positions)):
                raise ModelError(f"'{name}' takes {len(positions)} values, not {len(numbers)}.")
            packed[positions] = numbers
        if unset := [self.names[k] for k in np.flatnonzero(np.isnan(packed))]:
            raise ModelError(f"Give a value for {listing(unset)}: the model has none.")
        if self._is_given:
            self._warn_of_bounds(packed)
        return packed

    def _warn_of_bounds(self, values: Array) -> None:
        margin = _BOUND_TOLERANCE * self.nominal
        for k in np.flatnonzero((values < self.lower - margin) | (values > self.upper + margin)):
            warn(
                f"'{self.names[k]}' is {values[k]:g}, but the model is valid only from "
                f"{self.lower[k]:g} to {self.upper[k]:g}."
            )

    def unpack(self, vector: Any) -> dict[str, Any]:
        """Name the entries of an argument or a result of an exported function.

        Args:
            vector: A column of numbers or CasADi symbols, or a matrix with a row for each entry.

        Returns:
            {name: entry} for a column, and {name: row} for a matrix.

        Raises:
            ModelError: If the number of rows is wrong.
        """
        is_symbolic = isinstance(vector, ca.SX | ca.MX)
        rows = vector if is_symbolic else self._as_numbers(vector)
        if rows.shape[0] != len(self):
            raise ModelError(f"There are {len(self)} {self._what}, but {rows.shape[0]} rows.")
        if is_symbolic:
            rows = ca.vertsplit(rows)
        elif rows.shape[1:] in ((), (1,)):
            rows = rows.ravel().tolist()
        return dict(zip(self.names, rows, strict=True))

    def _as_numbers(self, vector: Any) -> Array:
        try:
            rows = np.atleast_1d(np.array(vector, float))
        except (TypeError, ValueError):
            rows = None
        if rows is None or vector is None:
            raise ModelError(f"Give the {self._what} as a column or a matrix, not {vector!r}.")
        return rows

    @cached_property
    def _position_of(self) -> dict[Any, int]:
        """By name, and by slot."""
        return {key: k for k in range(len(self)) for key in (self.names[k], self._numbers[k])}

    def _positions(self, name: Any) -> list[int]:
        name, variables = getattr(name, "name", name), self._flat.variables
        keys = np.ravel(variables.find(name)).tolist() if variables.has(name) else [str(name)]
        if not all(key in self._position_of for key in keys):
            near = suggestion(str(name), self.names)
            raise UnknownName(f"'{name}' is not among the {self._what}. {near}")
        return [self._position_of[key] for key in keys]

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<{len(self)} {self._what}: {listing(self.names) or 'none'}>"


def _entries(value: Any) -> list[Any]:
    """The entries of a number, a list, an array or a CasADi matrix, whatever their type."""
    if isinstance(value, ca.DM):
        return list(value.elements())
    if isinstance(value, ca.SX | ca.MX):
        return [value]
    if isinstance(value, list | tuple):
        return [entry for item in value for entry in _entries(item)]
    return list(np.ravel(value).tolist())


def states_of(formulation: Formulation) -> Vector:
    """The argument x."""
    start = partial(default_states, formulation)
    return Vector(formulation.flat_dae, formulation.condensed_system.x, "states", default=start)


def inputs_of(formulation: Formulation) -> Vector:
    """The argument u: those of the system's inputs that the user declared, which come first."""
    flat, names = formulation.flat_dae, list(formulation.variables.inputs)
    return Vector(flat, flat.inputs[: len(names)], "symbolic inputs", names, is_given=True)


def parameters_of(formulation: Formulation) -> Vector:
    """The argument p."""
    flat, names = formulation.flat_dae, list(formulation.variables.parameters)
    return Vector(flat, flat.parameters, "symbolic parameters", names, is_given=True)


def outputs_of(formulation: Formulation, names: str | Iterable[str]) -> Vector:
    """The variables that some names and patterns select."""
    slots = formulation.variables.select(names)
    numbers = np.array(list(slots.values()), np.int64)
    return Vector(formulation.flat_dae, numbers, "outputs", list(slots))
