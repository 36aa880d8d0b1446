"""The values of a steady state, or of a run at one time."""

from __future__ import annotations

import numpy as np

from ..components import ModelError, Parameter
from ..components.support.types import Array
from ..solvers import Result, Snapshot


class Reading:
    """Between the outputs of a run, values are linear in time. `t` is by default the last one."""

    def __init__(self, result: Result | Snapshot, t: float | None) -> None:
        if not isinstance(result, Result | Snapshot):
            raise ModelError(f"Expected a result of simulate() or steady_state(), not {result!r}.")
        self.result, self.t = result, t
        if isinstance(result, Snapshot):
            if t is not None:
                raise ModelError("A steady state has no times to choose from. Leave out `t`.")
            return
        times = result.t
        self.t = times[-1] if t is None else Parameter("s").checked(t, "t")
        if not times[0] <= self.t <= times[-1]:
            raise ModelError(
                f"`t` is {t:g} s, but the run is from {times[0]:g} to {times[-1]:g} s."
            )
        position = np.interp(self.t, times, np.arange(len(times)))
        self._rows, self._share = [int(position), int(np.ceil(position))], position % 1

    def __contains__(self, name: str) -> bool:
        return name in self.result or f"{name}[0]" in self.result

    def cells(self, name: str) -> Array:
        """The value, or a vector's values."""
        values = self.result[name]
        if isinstance(self.result, Result):
            before, after = values[self._rows]
            values = before + self._share * (after - before)
        return np.atleast_1d(values)

    def __getitem__(self, name: str) -> float:
        return float(self.cells(name)[0])
