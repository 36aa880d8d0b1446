"""Run a DAE and its ODE side by side."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...components import ModelError
from ...network import DAE, ODE, display
from ...network.initialization.consistent import ConsistentInitializer
from ..results.result import Result
from ..results.trajectory import Trajectory
from ..simulate import simulate


@dataclass(frozen=True)
class Comparison:
    """Both results. Their `stats` give the size, the cost and the constraint `drift` of each.

    `differences` has each variable's largest difference as a share of full scale, which is the
    largest magnitude of any variable in the same unit. The drift is the largest violation of a
    node's balance or another constraint on the states, as a share of its nominal size.
    """

    dae: Result
    ode: Result
    differences: dict[str, float]

    @property
    def worst(self) -> str:
        """The variable with the largest difference."""
        return max(self.differences, key=self.differences.__getitem__)

    @property
    def max_difference(self) -> float:
        return self.differences[self.worst]

    def _summary(self) -> tuple[display.Rows, str]:
        rows = {
            "states": ("states", ",.0f"),
            "algebraic unknowns": ("algebraic", ",.0f"),
            "steps": ("steps", ",.0f"),
            "evaluations": ("evaluations", ",.0f"),
            "time in s": ("seconds", ".3f"),
            "constraint drift": ("drift", ".1e"),
        }
        table = [["", "DAE", "ODE"]]
        for label, (key, shape) in rows.items():
            table.append([label, *(format(run.stats[key], shape) for run in (self.dae, self.ode))])
        gap = f"largest difference: {self.max_difference:.1e} of full scale, in {self.worst}"
        return table, gap

    def __repr__(self) -> str:
        table, gap = self._summary()
        return f"{display.text(table, '<>>')}\n{gap}"

    def _repr_html_(self) -> str:
        table, gap = self._summary()
        return display.html(gap, table, "<>>")


def compare(
    dae: DAE,
    ode: ODE | None = None,
    t_end: float | None = None,
    t_eval: ArrayLike | None = None,
    **options: Any,
) -> Comparison:
    """Run both forms, with the arguments of `simulate`. `ode` defaults to the reduction."""
    if not isinstance(dae, DAE) or not isinstance(ode, ODE | None):
        raise ModelError("compare() takes the DAE from net.assemble(), and then its reduction.")
    if "keep" in options:
        raise ModelError("compare() looks at every variable, so it takes no `keep`.")
    ode = ode or dae.reduce()
    if dae.variables != ode.variables:
        raise ModelError("The DAE and the ODE are of different networks.")
    first, second = (_measured(simulate(m, t_end, t_eval, **options)) for m in (dae, ode))
    flat, scale, gaps = _trajectory(first).flat, defaultdict[Any, float](float), {}
    for name, slot in flat.variables.names().items():
        a, b = first[name], second[name]
        kind = flat.unit[slot] or name
        # The floor keeps rounding from counting as a difference where nothing happens.
        scale[kind] = max(scale[kind], np.abs(a).max(), np.abs(b).max(), 1e-3 * flat.nominal[slot])
        gaps[name] = kind, np.nan_to_num(np.abs(a - b).max(), nan=np.inf)
    return Comparison(first, second, {n: float(gap / scale[k]) for n, (k, gap) in gaps.items()})


def _trajectory(result: Result) -> Trajectory:
    assert isinstance(result._values, Trajectory)
    return result._values


def _measured(result: Result) -> Result:
    trajectory = _trajectory(result)
    initializer, system = (
        ConsistentInitializer(trajectory.model),
        trajectory.model._integrated_system,
    )
    trajectory.make_exact()
    tied = trajectory.compute(initializer.tied)
    drift = max(initializer.violation(trajectory.point(k), row)[1] for k, row in enumerate(tied))
    result.stats |= {"states": len(system.x), "algebraic": len(system.z), "drift": drift}
    return result
