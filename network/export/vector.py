"""The names and sizes that go with an argument of an exported function."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...components import ModelError, Variable
from ...components.support.errors import UnknownName
from ...components.support.messages import listing, suggestion
from ...components.support.types import Array
from ..assembly.flat_dae import FlatDAE
from ..assembly.values import defaults
from ..symbolic.arrays import Ints


class Vector:
    """The entries of `x`, `u`, `p` or `z`, in order.

    `names` and `units` are lists. `nominal` (the usual sizes, to scale by), `lower`, `upper` and
    `default` are arrays in SI units. An input that was given no value has the default NaN.
    """

    def __init__(self, flat: FlatDAE, numbers: Ints, what: str, names: list[str] | None = None):
        self._flat, self._numbers, self._what = flat, numbers, what
        rates, slots = np.divmod(numbers, flat.size)
        self.names: list[str] = [*map(flat.name, numbers)] if names is None else names
        self.units = [f"{flat.unit[s]}{'/s' * int(r)}" for s, r in zip(slots, rates, strict=True)]
        self.nominal: Array = flat.nominal[slots]
        bounds = np.array([flat.variables.bounds(slot) for slot in slots], float).reshape(-1, 2)
        self.lower: Array = np.where(rates, -np.inf, bounds[:, 0])
        self.upper: Array = np.where(rates, np.inf, bounds[:, 1])
        for array in self.nominal, self.lower, self.upper:
            array.flags.writeable = False  # the model keeps this object

    @cached_property
    def default(self) -> Array:
        values = self._adjust(defaults(self._flat, self._numbers))
        values.flags.writeable = False
        return values

    def _adjust(self, values: Array) -> Array:
        return values

    @cached_property
    def _position(self) -> dict[Any, int]:
        return {key: k for k in range(len(self)) for key in (self.names[k], self._numbers[k])}

    def _positions(self, name: Any) -> list[int]:
        name, variables = getattr(name, "name", name), self._flat.variables
        keys = np.ravel(variables.find(name)).tolist() if variables.has(name) else [str(name)]
        if not all(key in self._position for key in keys):
            near = suggestion(str(name), self.names)
            raise UnknownName(f"'{name}' is not among the {self._what}. {near}")
        return [self._position[key] for key in keys]

    def index(self, name: str) -> int:
        """The position of a name."""
        first, *others = self._positions(name)
        if others:
            raise ModelError(f"'{name}' is a vector. Name one entry, as in '{name}[0]'.")
        return first

    def pack(self, values: Mapping[str, Any] | None = None) -> Array:
        """An array from a steady state, the end of a run, or {name: value} over the defaults."""
        values = getattr(values, "final", values)
        if not isinstance(values, Mapping | None):
            raise ModelError(f"Give the {self._what} as {{name: value}}, not {values!r}.")
        if values is not None and hasattr(values, "unit"):  # a snapshot holds other names too
            values = {name: values[name] for name in self.names}
        complete = values is not None and all(name in values for name in self.names)
        packed = np.zeros(len(self)) if complete else self.default.copy()
        for name, value in (values or {}).items():
            positions = self._positions(name)
            numbers = [Variable().checked(one, name) for one in np.ravel(value).tolist()]
            if len(numbers) not in (1, len(positions)):
                raise ModelError(f"'{name}' takes {len(positions)} values, not {len(numbers)}.")
            packed[positions] = numbers
        if unset := [self.names[k] for k in np.flatnonzero(np.isnan(packed))]:
            raise ModelError(f"Give a value for {listing(unset)}: the model has none.")
        return packed

    def unpack(self, vector: Any) -> dict[str, Any]:
        """{name: entry} of numbers or CasADi symbols, or {name: row} of a matrix of them."""
        symbolic = isinstance(vector, ca.SX | ca.MX)
        rows = vector if symbolic else np.atleast_1d(np.array(vector, float))
        if rows.shape[0] != len(self):
            raise ModelError(f"There are {len(self)} {self._what}, but {rows.shape[0]} rows.")
        if symbolic:
            rows = ca.vertsplit(rows)
        elif rows.shape[1:] in ((), (1,)):
            rows = rows.ravel().tolist()
        return dict(zip(self.names, rows, strict=True))

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<{len(self)} {self._what}: {listing(self.names) or 'none'}>"
