"""What a run and a steady state give back."""

from __future__ import annotations

import fnmatch
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...components import ModelError
from ...components.support.errors import UnknownName
from ...components.support.messages import suggestion
from ...components.support.types import Array
from ...network import display
from .energy import EnergyBalance
from .trajectory import Trajectory, check_fits


class _Named(Mapping[str, Any]):
    """Variables by name, with their units."""

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init__(
        self,
        values: Mapping[str, Any],
        units: Mapping[str, str] | None,
        energy: EnergyBalance | Callable[[], EnergyBalance] | None,
    ) -> None:
        self._values, self._units, self._energy = values, units or {}, energy

    def _series(self, name: Any) -> Array:
        name = getattr(name, "name", name)
        if type(self._values) is Trajectory:
            return self._values[name]
        if name in self._values:
            return np.asarray(self._values[name], float)
        cells = [key for key in self._values if key.startswith(f"{name}[")]
        if not cells:
            raise UnknownName(f"The result has no '{name}'. {suggestion(str(name), self._values)}")
        return np.column_stack([self._values[cell] for cell in cells])

    def unit(self, name: str) -> str:
        """The SI unit of a variable; temperatures are in degC."""
        if isinstance(self._values, Trajectory):
            return self._values.model.unit(name)
        self._series(name)
        return self._units.get(name, self._units.get(f"{name}[0]", ""))

    def select(self, *patterns: str) -> list[str]:
        """The names that match any of the names or patterns with `*` and `?`."""
        if isinstance(self._values, Trajectory):
            return list(self._values.flat.variables.select(patterns))
        found: list[str] = []
        for pattern in patterns:
            exact = [pattern] if pattern in self._values else []
            escaped = pattern.replace("[", "[[]")
            matches = (
                exact or fnmatch.filter(self, escaped) or fnmatch.filter(self, escaped + "[[]*]")
            )
            if not matches:
                self._series(pattern)
            found += matches
        return list(dict.fromkeys(found))

    @property
    def energy(self) -> EnergyBalance:
        """Produced, delivered, lost, stored and pumped."""
        if callable(self._energy):
            self._energy = self._energy()
        if self._energy is None:
            raise ModelError("This result was made without an energy balance.")
        return self._energy

    def _plain(self) -> tuple[dict[str, Array], dict[str, str], EnergyBalance | None]:
        energy = None if self._energy is None else self.energy
        return {n: self._series(n) for n in self}, {n: self.unit(n) for n in self}, energy

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


class Snapshot(_Named):
    """Every variable at one time: `snapshot["pipe.q"]` is a number."""

    def __init__(
        self,
        values: Mapping[str, Any],
        units: Mapping[str, str] | None = None,
        energy: EnergyBalance | Callable[[], EnergyBalance] | None = None,
    ) -> None:
        super().__init__(values, units, energy)

    def __getitem__(self, name: str) -> Any:
        value = self._series(name)
        value = value[-1] if value.ndim else value
        return value if value.ndim else float(value)

    def to_series(self) -> Any:
        """A pandas Series by name."""
        import pandas as pd

        return pd.Series(dict(self), dtype=float)

    def __reduce__(self) -> tuple[Any, ...]:
        return Snapshot, self._plain()

    def __repr__(self) -> str:
        table = display.text(display.value_rows(self), "<><")
        return f"<Snapshot of {len(self):,} variables>\n{table}".strip()

    def _repr_html_(self) -> str:
        return display.html(f"Snapshot of {len(self):,} variables", display.value_rows(self), "<><")


class Result(_Named):
    """A run: `result.t` in seconds, and `result["pipe.q"]` for any variable, in SI units.

    A vector such as "pipe.T" gives a column for each cell. `stats` counts the solver's work.
    """

    def __init__(
        self,
        t: ArrayLike,
        values: Mapping[str, Any],
        units: Mapping[str, str] | None = None,
        energy: EnergyBalance | Callable[[], EnergyBalance] | None = None,
        stats: Mapping[str, float] | None = None,
        final: Snapshot | None = None,
    ) -> None:
        super().__init__(values, units, energy)
        self.t: Array = np.asarray(t, float)
        self.stats = dict(stats or {})
        self.final = Snapshot(values, units) if final is None else final
        """Where the run ended. `start=result` goes on from here."""

    def __getitem__(self, name: str) -> Array:
        return self._series(name)

    def to_dataframe(self, names: str | Iterable[str] | None = None) -> Any:
        """A pandas DataFrame indexed by time, of all variables or of some names and patterns.

        The units are in its `attrs["units"]`.
        """
        import pandas as pd

        patterns = [names] if isinstance(names, str) else names
        chosen = list(self) if patterns is None else self.select(*patterns)
        check_fits(len(chosen), len(self.t), "Name the ones wanted: to_dataframe(['*.q']).")
        table = np.array([self[name] for name in chosen]).reshape(len(chosen), len(self.t))
        frame = pd.DataFrame(table.T, pd.Index(self.t, name="time"), chosen)
        frame.attrs["units"] = {name: self.unit(name) for name in chosen}
        return frame

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self.t, *self._plain(), self.stats, self.final)

    def __repr__(self) -> str:
        span = f" from {self.t[0]:g} to {self.t[-1]:g} s" if len(self.t) else ""
        return f"<Result of {len(self):,} variables at {len(self.t):,} times{span}>"

    def _repr_html_(self) -> str:
        return display.html(repr(self), display.run_rows(self, self.stats), "<<")
