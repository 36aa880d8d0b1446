"""Check the choices of the structural analysis against the numbers at the start values.

Sparsity says that an equation contains an unknown, but not that its coefficient is of any use. A
pendulum at rest has the constraint x u + y v = 0 with u = 0, and that cannot give x. Two choices
divide by such coefficients:

- tearing solves an equation for one of its unknowns;
- the dummy derivative method solves the constraints for some of the states.

For the second, split the constraints' Jacobian into the columns A of the variables that they
determine, and the columns B of the free states. The entry (i, j) of A^-1 B says how far the
dependent variable i moves with the free state j. If it is very large, the two change places. That
multiplies |det A| by the entry, as in the maximum-volume algorithm (maxvol).
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...components.support.types import Array
from ..assembly.flat_dae import FlatDAE
from ..assembly.template import RESIDUAL, UNUSED
from ..declared_values import default_values
from ..symbolic.arrays import Ints, Mask
from .matching import Incidence

_NEGLIGIBLE_COEFFICIENT = 1e-12
"""Of the largest in its row. To divide by a smaller one would leave hardly a correct digit."""

_MAX_SENSITIVITY = 1e3
"""A dependent state may move this much more than a free one, both scaled. That is far more than
the sizes of two tanks in parallel cause, so that only a near singularity changes the states."""

_PERTURBATION = 1e-9
"""Added to the scaled coefficients, so that a singular A gives large entries and no error."""


def negligible_entries(flat: FlatDAE, entries: Incidence) -> Mask:
    """Which of `entries` have a coefficient that is zero, or nearly so, at the start values."""
    return np.abs(_scaled_coefficients(flat, entries)) < _NEGLIGIBLE_COEFFICIENT


def regular_choice(flat: FlatDAE, entries: Incidence, determined: Ints, doubtful: Mask) -> Ints:
    """The variables that the constraints determine, after exchanging any that they hardly do.

    `entries` are those of the constraints. Only the `doubtful` ones of `determined` are exchanged.
    """
    _, row = np.unique(entries.row, return_inverse=True)
    perturbation = _PERTURBATION * np.random.default_rng(0).uniform(1, 2, len(row))
    coefficients = _scaled_coefficients(flat, entries) + perturbation
    jacobian = sparse.csc_matrix((coefficients, (row, entries.unknown)))

    determined, positions = determined.copy(), np.flatnonzero(doubtful)
    selector = np.zeros((len(determined), len(positions)))
    selector[positions, np.arange(len(positions))] = 1
    while len(free := np.setdiff1d(entries.unknown, determined)):
        rows_of_inverse = splu(jacobian[:, determined]).solve(selector, trans="T")
        sensitivity = np.abs(jacobian[:, free].T @ rows_of_inverse)
        j, i = np.unravel_index(sensitivity.argmax(), sensitivity.shape)
        if not sensitivity[j, i] > _MAX_SENSITIVITY:
            break
        determined[positions[i]] = free[j]
    return determined


def _scaled_coefficients(flat: FlatDAE, entries: Incidence) -> Array:
    """The derivative of each entry's row by its scaled unknown, divided by the row's largest."""
    if not len(entries.row):
        return np.empty(0)
    jacobian = _jacobian_at_start(flat, np.unique(entries.row))
    largest = abs(jacobian).max(axis=1).toarray().ravel()[entries.row]
    coefficients = np.asarray(jacobian[entries.row, entries.unknown]).ravel()
    return np.asarray(coefficients / np.where(largest > 0, largest, 1))


def _jacobian_at_start(flat: FlatDAE, rows: Ints) -> Any:
    """A sparse matrix with these rows of the flat DAE, and a column for each root and rate."""
    start = default_values(flat, np.arange(flat.number_count))
    start = np.nan_to_num(start)  # a symbolic input may have no value yet
    triplets = []
    for g, group in enumerate(flat.groups):
        is_wanted = np.isin(flat.rows_of(g), rows)
        if not is_wanted.any():
            continue
        instances, local_rows = is_wanted.any(axis=1), is_wanted.any(axis=0)
        slots, template = group.slots[instances], group.template
        roots, signs = flat.numbers_of(flat.root[slots]), np.tile(flat.sign[slots], 2)
        values = np.zeros((len(slots), template.columns.numel()))  # the time and impulses are zero
        values[:, : roots.shape[1]] = start[roots] * signs

        residuals, columns = template.function(np.where(local_rows, RESIDUAL, UNUSED))
        row, argument, derivatives = _derivatives(residuals, values[:, columns])
        column = columns[argument]
        is_variable = np.isin(column % template.size, template.time_varying)
        is_variable &= column < template.time_column
        row, column = row[is_variable], column[is_variable]
        scaled = derivatives[:, is_variable] * signs[:, column] * flat.nominal_of(roots[:, column])
        flat_rows = flat.rows_of(g)[instances][:, local_rows][:, row]
        triplets.append([scaled.ravel(), flat_rows.ravel(), roots[:, column].ravel()])

    data, row, column = (np.concatenate(part) for part in zip(*triplets, strict=True))
    # An unknown's start is only a guess, and may lie outside the domain. That tells nothing.
    data = np.where(np.isfinite(data), data, 1.0)
    return sparse.csr_matrix((data, (row, column)), (flat.row_count, flat.number_count))


def _derivatives(f: ca.Function, arguments: Array) -> tuple[Ints, Ints, Array]:
    """The rows and columns of the Jacobian's nonzeros, and their values for each argument."""
    symbols = f.sx_in(0)
    jacobian = ca.jacobian(f(symbols), symbols)
    rows, columns = (np.array(part, np.int64) for part in jacobian.sparsity().get_triplet())
    nonzeros = ca.Function("nonzeros", [symbols], [ca.vec(jacobian.nz[:])])
    return rows, columns, nonzeros(arguments.T).full().T
