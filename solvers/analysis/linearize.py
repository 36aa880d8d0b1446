"""The linear model about a steady state."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ...components import ModelError, SolverError
from ...components.support.errors import warn
from ...components.support.messages import listing
from ...components.support.types import Array
from ...network import Model
from ...network.initialization.inputs import prepare
from ...network.model import DENSE_ENTRIES
from ...network.numerics.newton import factorise
from ...network.symbolic.arrays import Ints
from ..results.result import Snapshot
from ..steady import StartArgument, steady_state


@dataclass(frozen=True, eq=False)
class Linearization:
    """x' = A x + B u and y = C x + D u, in SI deviations from the steady `point`.

    A prescribed flow moves other flows at once. Then x is the deviation of the states less
    `E` u, which does not jump, and a pressure also holds the term `D_rate` u'. Without such
    an input both are zero.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    D_rate: Array
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    point: Snapshot

    def to_control(self) -> Any:
        """A python-control `StateSpace`. It allows no dots in names, so they become `_`."""
        try:
            import control
        except ImportError:
            raise ModelError("to_control() needs python-control: pip install control") from None
        if improper := [n for n, row in zip(self.outputs, self.D_rate, strict=True) if row.any()]:
            warn(
                f"{listing(improper)} depends on the rate of an input, which a state-space system "
                "cannot hold. That term, D_rate, is left out."
            )
        names = {
            key: [name.replace(".", "_") for name in getattr(self, key)]
            for key in ("states", "inputs", "outputs")
        }
        return control.ss(self.A, self.B, self.C, self.D, **names)

    def __repr__(self) -> str:
        return (
            f"<Linearization of {len(self.states)} states, {len(self.inputs)} inputs and "
            f"{len(self.outputs)} outputs>"
        )


def linearize(
    model: Model,
    outputs: str | Iterable[str] | None = None,
    *,
    inputs: Mapping[str, Any] | None = None,
    parameters: Mapping[str, float] | None = None,
    start: StartArgument = None,
    t: float = 0.0,
) -> Linearization:
    """Exact A, B, C and D at the point that `steady_state` finds for the same arguments.

    The inputs are the model's symbolic ones, and then any others that `inputs` gives a value.
    `outputs` are names or patterns, by default the states.
    """
    model, drive = prepare(model, inputs, parameters)
    named = model._layout.select(model.states if outputs is None else outputs)
    nx, nu = len(model.states), len(model.inputs)
    if (nx + len(named) + len(model._index1_system.z)) * (nx + 2 * nu) > 3 * DENSE_ENTRIES:
        raise ModelError(
            f"Dense matrices for {nx:,} states are too large. Differentiate the sparse "
            "model.implicit().function() instead."
        )
    point = steady_state(model, inputs=inputs, parameters=parameters, start=start, t=t)
    slots = np.array(list(named.values()), np.int64)
    every = slopes(model, point, drive.parameters, t, slots, {2: nu, 3: nu})
    (A, B, E), (C, D, D_rate) = (np.hsplit(rows, [nx, nx + nu]) for rows in np.vsplit(every, [nx]))
    size = model._flat.nominal
    D_rate[np.abs(D_rate) * model.u.nominal < 1e-12 * size[slots, None]] = 0  # rounding
    names = model.states, model.inputs, list(named)
    return Linearization(A, B + A @ E, C, D + C @ E, E, D_rate, *names, point)


def slopes(
    model: Model, point: Snapshot, p: Array, t: float, outputs: Ints, widths: Mapping[int, int]
) -> Array:
    """The derivatives of the states' rates and then the `outputs`, at a steady point.

    The columns are the states, and then the first few of each argument in `widths`.
    """
    system, flat = model._index1_system, model._flat

    def values(numbers: Ints) -> Array:
        return np.array([point[flat.name(n)] if n < flat.size else 0.0 for n in numbers])

    symbols = system.dynamics.sx_in()
    f, g = system.dynamics(*symbols)
    wanted = ca.vertcat(f, system.outputs(outputs)(*symbols))
    given = ca.vertcat(
        symbols[0],
        *(ca.vertsplit(symbols[k], [0, n, symbols[k].numel()])[0] for k, n in widths.items()),
    )
    jacobians = [ca.jacobian(e, s) for e in (wanted, g) for s in (given, symbols[1])]
    at = values(system.x), values(system.z), values(flat.inputs), 0, p, t
    direct, through, pushed, own = (
        sparse.csc_matrix(m.sparse()) for m in ca.Function("slopes", symbols, jacobians)(*at)
    )
    result = direct.toarray()
    if len(system.z):
        size = sparse.diags(system.nominal[len(system.x) :])
        solve = factorise(sparse.csc_matrix(own @ size))
        if solve is None:
            raise SolverError("The algebraic equations are singular at the steady state.")
        for k, column in enumerate(pushed.T.toarray()):
            result[:, k] -= through @ (size @ solve(column))
    if not np.isfinite(result).all():
        raise SolverError("The model has no finite derivatives at the steady state.")
    return np.asarray(result)
