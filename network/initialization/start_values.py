"""Where a run begins."""

from __future__ import annotations

from collections.abc import Mapping

import casadi as ca
import numpy as np
from scipy import sparse

from ...components import Held, ModelError, Variable
from ...components.support.messages import listing
from ...components.support.types import Array
from ..assembly.flat_dae import FlatDAE
from ..assembly.values import declared_starts
from ..numerics.buffered_function import BufferedFunction
from ..numerics.newton import factorise, row_sizes
from ..numerics.scaled_system import cached
from ..symbolic.arrays import Ints
from .consistent import ConsistentInitializer, Point
from .inputs import Drive

_AGREE = 1e-6


def initial(
    initializer: ConsistentInitializer,
    drive: Drive,
    t: float,
    given: Mapping[str, float] | None = None,
    earlier: Mapping[str, float] | None = None,
) -> Point:
    """A consistent point from the components' start values, or from an `earlier` run's end.

    Defaults and earlier values give way to the constraints as in a jump. Values that the user
    `given`, here or in a constructor, are met exactly, and other states move as little as they
    can to allow it.
    """
    flat, states = initializer.flat, initializer.model._structure.states
    default = declared_starts(flat, flat.value)
    demands = [flat.given_starts, _demands(initializer, drive, given or {})]
    unset = states[np.isin(states, flat.root[flat.settled])]
    if earlier is not None:
        known = [slot for slot in states.tolist() if flat.name(slot) in earlier]
        if len(states) and not known:
            raise ModelError("The result given as `start` has none of this model's states.")
        _check_cells(flat, known, earlier)
        default[known] = [earlier[flat.name(slot)] for slot in known]
        for slot in (slot for slots in flat.held_outputs.values() for slot in slots):
            if flat.name(slot) in earlier:
                drive.levels[drive.position[slot]] = earlier[flat.name(slot)]
        demands = [
            {s: v for s, v in flat.given_starts.items() if np.isin(s, np.setdiff1d(states, known))}
        ]
        unset = np.setdiff1d(unset, known)
    for slot, value in (item for demand in demands for item in demand.items()):
        default[flat.root[slot]] = flat.sign[slot] * value
        unset = unset[unset != flat.root[slot]]
    point = Point(
        default[initializer.system.x], default[initializer.system.z % flat.size], drive.at(t)
    )
    point.z[initializer.system.z >= flat.size] = 0
    point = _settle(initializer, initializer.jump(point, default[initializer.tied]), unset)
    for demand in filter(None, demands):
        point = _settle(initializer, _meet(initializer, point, demand), unset)
    return point


def _check_cells(flat: FlatDAE, slots: list[int], earlier: Mapping[str, float]) -> None:
    for name in (name[:-3] for name in map(flat.name, slots) if name.endswith("[0]")):
        here, there = np.size(flat.variables.find(name)), np.size(earlier[name])
        if here != there:
            raise ModelError(
                f"'{name}' has {here} cells here, but {there} in the result given as `start`. "
                "Give the part the same `cells` in both models, or pass start values by name."
            )


def _demands(
    initializer: ConsistentInitializer, drive: Drive, given: Mapping[str, float]
) -> dict[int, float]:
    variables, demands = initializer.flat.variables, {}
    for name, value in given.items():
        slots = np.ravel(variables.find(name)).tolist()
        values = [value] * len(slots) if np.ndim(value) == 0 else np.ravel(value).tolist()
        if len(values) != len(slots):
            raise ModelError(f"The start of '{name}' needs {len(slots)} values, not {len(values)}.")
        for slot, one in zip(slots, values, strict=True):
            number = Variable().checked(one, name)
            if isinstance(variables.field(slot), Held):
                drive.levels[drive.position[slot]] = number
            else:
                demands[slot] = number
    return demands


def _settle(initializer: ConsistentInitializer, point: Point, states: Ints) -> Point:
    if not len(states):
        return point
    rates = states + initializer.flat.size
    return _adjust(initializer, point, rates, np.zeros(len(states)), states, impulse=True)[0]


def _meet(initializer: ConsistentInitializer, point: Point, demand: dict[int, float]) -> Point:
    flat = initializer.flat
    slots, targets = np.array(list(demand), np.int64), np.array(list(demand.values()))
    point, misfit = _adjust(initializer, point, slots, targets, initializer.model._structure.states)
    wrong = np.flatnonzero(misfit > _AGREE)
    if len(wrong):
        wrong = wrong[np.argsort(-misfit[wrong], kind="stable")]
        values = [f"'{flat.name(slots[k])}' = {targets[k]:g}" for k in wrong]
        if len(wrong) > 1:
            cause = "contradict each other, or a prescribed value"
        else:
            forced = initializer.values(point, slots)[wrong[0]]
            cause = f"contradicts the network and its inputs, which make it {forced:g}"
        raise ModelError(
            f"The start value{'s' * (len(wrong) > 1)} {listing(values, quote=False)} {cause}. "
            "Give starts only for what is free: one flow for each loop, and each store."
        )
    return point


def _adjust(
    initializer: ConsistentInitializer,
    point: Point,
    numbers: Ints,
    targets: Array,
    free: Ints,
    impulse: bool = False,
) -> tuple[Point, Array]:
    """Bring slots to their targets by the least change of the `free` states; and the misfits.

    With `impulse` the other states follow as in a jump.
    """
    scaled, flat = initializer.scaled, initializer.flat
    size = flat.nominal[numbers % flat.size] + np.abs(targets)
    moving = np.r_[np.isin(initializer.system.x, free), np.ones(scaled.nz, bool)]
    last = np.inf
    for _ in range(40):
        misfit = (initializer.values(point, numbers) - targets) / size
        worst = np.abs(misfit).max()
        if worst < 1e-12 or abs(worst - last) < 1e-12 or not moving.any():
            break
        last = worst
        key = "adjust", numbers.tobytes(), free.tobytes(), impulse
        jacobian = cached(
            initializer.system, key, lambda: _slopes(initializer, numbers, free, impulse)
        )
        matrix = jacobian.matrix(*initializer.arguments(point))[:, moving].tocsr()
        n, m = len(numbers), len(numbers) + len(free)
        wanted = sparse.diags(1 / size) @ matrix[:n]
        changed = sparse.diags(1 / flat.nominal[free]) @ matrix[n:m]
        kept = sparse.diags(1 / row_sizes(matrix[m:].tocsc())) @ matrix[m:]
        # Least squares in stages: the equations are kept, the targets nearly, and then the rest.
        rows = sparse.vstack([changed, wanted, kept])
        slack = np.r_[np.ones(len(free)), np.full(n, 1e-10), np.full(kept.shape[0], 1e-22)]
        tiny = 1e-14 * sparse.eye(rows.shape[1])
        solve = factorise(sparse.bmat([[tiny, rows.T], [rows, -sparse.diags(slack)]], "csc"))
        if solve is None:
            break
        right = np.zeros(sum(rows.shape))
        right[rows.shape[1] + len(free) :][:n] = -misfit
        step = np.zeros(len(moving))
        step[moving] = solve(right)[: rows.shape[1]]
        x, z = np.split(step * initializer.system.nominal, [scaled.nx])
        moved = Point(point.x + x, point.z + z, point.forcing)
        if impulse:
            tied = initializer.values(point, initializer.tied)
            _, i, j = np.intersect1d(initializer.tied, initializer.system.x, return_indices=True)
            tied[i] = moved.x[j]
            point = initializer.jump(moved, tied)
        else:
            point = initializer.restore(moved)
    return point, np.abs(initializer.values(point, numbers) - targets) / size


def _slopes(
    initializer: ConsistentInitializer, numbers: Ints, free: Ints, impulse: bool
) -> BufferedFunction:
    """The Jacobian of the slots, the free states, the residuals and the constraints."""
    scaled, system = initializer.scaled, initializer.system
    unmet = np.setdiff1d(system.constraints, np.r_[system.plan.steps.row, system.plan.residuals])
    unmet = unmet[:0] if impulse else unmet
    *parts, symbols = system.express(np.r_[numbers, free], np.r_[system.plan.residuals, unmet])
    rows = ca.Function("rows", symbols[:-1], [ca.vertcat(*parts)])(*scaled.arguments)
    return scaled.bind(ca.jacobian(rows, scaled.y))
