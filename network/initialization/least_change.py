"""Bring some variables to given values, by the least change of the states.

This is a least-squares problem with three levels of priority, linearised and repeated as in the
Gauss-Newton method. For the step d in the scaled states and unknowns:

    first    keep the model's equations      E d = 0
    then     meet the targets                T d = -misfit
    last     move the states least           S d = 0

Each level gets a variance far below that of the next. With A = (S; T; E) and the diagonal matrix V
of the variances, the step solves the sparse augmented system

    ( 0   A' ) ( d      )   (  0               )
    ( A  -V  ) ( lambda ) = ( (0; -misfit; 0)  )

If the targets contradict each other, the misfit that remains shows which of them do.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...components.support.types import Array
from ..cache import cached
from ..numerics.global_newton import TrustRadius
from ..numerics.lu import factorise, row_norms
from ..numerics.numeric_function import NumericFunction, Readout
from ..symbolic.arrays import Ints
from .consistent import NEGLIGIBLE, ConsistentInitializer, Point

AGREEMENT = 1e-6
"""Targets contradict each other if a scaled misfit above this remains."""

STATE_VARIANCE, TARGET_VARIANCE, EQUATION_VARIANCE = 1.0, 1e-10, 1e-22

REGULARISATION = 1e-14
"""Stands in the zero block, so that an unknown which no row determines stays where it is."""

_NO_PROGRESS = 1e-10
"""If no scaled misfit changes by more, what remains is rounding or cannot be removed."""

_MAX_FREEDOM, _STUCK = 1e15, 1e-6
"""A state that may move this many nominal values is as good as free, or as good as fixed."""

_FULL_STEPS, _MAX_ITERATIONS = 12, 60
"""If full steps have not converged, they probably cycle round a controller's limit."""


def meet_targets(
    initializer: ConsistentInitializer,
    point: Point,
    numbers: Ints,
    targets: Array,
    free_states: Ints,
    by_impulse: bool = False,
    nominal: Array | None = None,
) -> tuple[Point, Array]:
    """The consistent point nearest to the targets for some slots or rates, and each scaled misfit.

    Only the `free_states` move, within the constraints. With `by_impulse` they move regardless of
    the constraints, and the other states then follow as in a jump. Each then has one target, which
    is its own rate. `nominal` replaces the nominal values of the `numbers`.
    """
    numeric, flat = initializer.numeric, initializer.flat
    scale = (flat.nominal_of(numbers) if nominal is None else nominal) + np.abs(targets)
    can_move = np.r_[np.isin(numeric.x, free_states), np.ones(numeric.nz, bool)]

    def misfit_at(point: Point) -> Array:
        return (initializer.values(point, numbers) - targets) / scale

    last_misfit, freedom = np.full(len(numbers), np.inf), np.ones(len(free_states))
    radius = TrustRadius()
    for iteration in range(_MAX_ITERATIONS):
        misfit = misfit_at(point)
        has_stalled = np.abs(misfit - last_misfit).max() < _NO_PROGRESS
        if np.abs(misfit).max() < NEGLIGIBLE or has_stalled or not can_move.any():
            break
        last_misfit = misfit
        jacobian = cached(
            initializer.formulation,
            ("least change", numbers.tobytes(), free_states.tobytes(), by_impulse),
            lambda: _jacobian(initializer, numbers, free_states, by_impulse),
        )
        x, z, known = initializer.scaled_arguments(point)
        # A sensor's lag may have to go far beyond its nominal value, as in the first instant of a
        # forced flow. It must be free to, or the other states would be moved to spare it that.
        # So its freedom grows while it is far off, and large unknowns move by relative steps.
        size = np.ones(len(can_move))
        if by_impulse:
            freedom = np.minimum(freedom * (1 + np.abs(misfit)), _MAX_FREEDOM)
            size += np.abs(np.r_[x, z])
        matrix = (jacobian.matrix(x, z, known) @ sparse.diags(size)).tocsc()[:, can_move].tocsr()
        state_scale = freedom * flat.nominal[free_states]
        if by_impulse:
            slopes = abs(matrix[: len(numbers)]).max(axis=1).toarray().ravel() / scale
            # The rate of a slow state, such as a wall's, is tiny even far from its root.
            is_slow = (slopes < 1) & (np.abs(misfit) < slopes)
            state_scale = state_scale / np.where(is_slow, slopes, 1)
            # A state whose rate nothing can change must not move for the others' sake.
            state_scale = np.where(slopes < NEGLIGIBLE, _STUCK * state_scale, state_scale)
        solution = _prioritised_step(matrix, misfit, scale, state_scale)
        if solution is None:
            break
        step = np.zeros(len(can_move))
        step[can_move] = solution * size[can_move]
        if iteration >= _FULL_STEPS:
            step = step * radius.fraction(step[: numeric.nx], x)
        x_step, z_step = numeric.in_si(*numeric.split(step))
        moved = Point(point.x + x_step, point.z + z_step, point.forcing)
        point = (
            jumped(initializer, point, moved) if by_impulse else initializer.without_drift(moved)
        )
    return point, np.abs(misfit_at(point))


def _jacobian(
    initializer: ConsistentInitializer, numbers: Ints, free_states: Ints, by_impulse: bool
) -> NumericFunction:
    """The rows T, S and E, in that order and in SI units, by the scaled x and z."""
    numeric, system = initializer.numeric, initializer.system
    equations = system.plan.residuals
    if not by_impulse:  # a DAE's index-1 system has only the derivatives of its constraints
        in_plan = np.r_[system.plan.steps.row, system.plan.residuals]
        equations = np.r_[equations, np.setdiff1d(system.constraints, in_plan)]
    readout = Readout(np.r_[numbers, free_states], equations)
    return numeric.evaluator.jacobian(readout, numeric.y_positions)


def _prioritised_step(
    jacobian: Any, misfit: Array, target_scale: Array, state_scale: Array
) -> Array | None:
    """The solution d of the augmented system, or `None` if that is singular."""
    targets, states = len(target_scale), len(state_scale)
    target_rows = sparse.diags(1 / target_scale) @ jacobian[:targets]
    state_rows = sparse.diags(1 / state_scale) @ jacobian[targets : targets + states]
    equation_rows = jacobian[targets + states :]
    equation_rows = sparse.diags(1 / row_norms(equation_rows.tocsc())) @ equation_rows

    A = sparse.vstack([state_rows, target_rows, equation_rows])
    equations, unknowns = equation_rows.shape
    levels = [STATE_VARIANCE, TARGET_VARIANCE, EQUATION_VARIANCE]
    V = sparse.diags(np.repeat(levels, [states, targets, equations]))
    solve = factorise(sparse.bmat([[REGULARISATION * sparse.eye(unknowns), A.T], [A, -V]], "csc"))
    if solve is None:
        return None
    return solve(np.r_[np.zeros(unknowns + states), -misfit, np.zeros(equations)])[:unknowns]


def jumped(initializer: ConsistentInitializer, before: Point, moved: Point) -> Point:
    """The point after the jump from the `moved` states, with the dependent ones as `before`."""
    tied = initializer.values(before, initializer.tied_states)
    _, in_tied, in_x = np.intersect1d(
        initializer.tied_states, initializer.system.x, return_indices=True
    )
    tied[in_tied] = moved.x[in_x]
    return initializer.jump(moved, tied)
