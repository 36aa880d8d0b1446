"""Newton's method as a CasADi graph, so that it can be saved, compiled and differentiated.

    y <- y - damping J(y)^-1 r(y)

The damping is the largest of 1, 1/2, 1/4, ... that passes the natural monotonicity test: the next
correction, with the same Jacobian, must be shorter by the factor 1 - damping / 4 (Deuflhard,
Newton Methods for Nonlinear Problems, 2011). `numerics/newton.py` is the same method on NumPy
arrays, and takes its constants from here.

CasADi's own root finders neither scale their equations nor recover from a bad guess. Here they
only supply the derivatives, by the implicit function theorem, at a root that was found already.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from ...components.support.types import Array, Expr
from .call_nodes import as_call_node, without_derivatives

TOLERANCE = 1e-11
"""The error that may remain in an unknown of order one: far below any integrator's tolerance."""

NOISE_LEVEL = 1e-7
"""A step below this that has stopped shrinking is rounding error, and ends the iteration."""

DAMPING_FACTORS = 0.5 ** np.arange(40)
"""The fractions of a step that are tried, down to about 1e-12."""

KEEP_SMALL_PIVOTS = {"eps": 0.0}
"""Options for CasADi's QR. A shut valve makes pivots that look singular, and are not."""

_REPEATS = 5
_DEPTH = 3
"""One attempt takes at most `_REPEATS` ** `_DEPTH` = 125 iterations."""

_RUNNING, _CONVERGED, _FAILED = range(3)


def required_contraction(damping: Any) -> Any:
    """The factor by which a damped step must shorten the next Newton correction."""
    return 1 - damping / 4


def random_guess(random: np.random.Generator, size: int) -> Array:
    """A guess of order one with no zero in it, where a flow law would have no slope."""
    return random.uniform(0.1, 1, size)


def linear_solve(matrix: Expr, right: Expr) -> Expr:
    """A sparse solve in MX for which CasADi can generate C."""
    return ca.solve(matrix, right, "qr", KEEP_SMALL_PIVOTS)


def row_weights(matrix: Expr) -> Expr:
    """The factors that bring each row of a matrix to order one."""
    norms = ca.densify(ca.sum2(ca.fabs(matrix)))
    return 1 / (norms + (norms == 0))


def root_finder(residual: ca.Function) -> ca.Function:
    """(guess, c) -> y such that the SX function `residual(y, c)` is zero, or else NaN.

    y must be of order one. Full steps come first: on monotone flow laws they converge from
    anywhere, and damping would stall at a check valve's corner. Saturated controllers need damped
    steps. Both are then tried again from a random guess.
    """
    y, c = residual.sx_in()
    r = ca.densify(residual(y, c))
    jacobian = ca.jacobian(r, y)
    weights = row_weights(jacobian)
    linearised = ca.Function("local", [y, c], [weights * r, ca.diag(weights) @ jacobian, weights])
    full, damped = (
        repeated(_iteration(residual, linearised, is_damped), _DEPTH) for is_damped in (False, True)
    )
    differentiable = _derivatives_at_root(y, c, r)

    guess, c = ca.MX.sym("guess", y.numel()), ca.MX.sym("c", c.numel())
    other = ca.DM(random_guess(np.random.default_rng(0), y.numel()))
    state = ca.vertcat(guess, np.inf, _FAILED)
    for start, attempt in (guess, full), (guess, damped), (other, full), (other, damped):
        restart = ca.vertcat(start, np.inf, _RUNNING)
        state = attempt(ca.if_else(state[-1] == _CONVERGED, state, restart), c)
    found = state[:-2] + ca.if_else(state[-1] == _CONVERGED, 0, np.nan)
    search = without_derivatives("search", [guess, c], [found, linearised(found, c)[2]])
    found, weights = search(guess, c)
    return ca.Function("root", [guess, c], [differentiable(found, c, weights)])


def _derivatives_at_root(y: Expr, c: Expr, residual: Expr) -> ca.Function:
    """(root, c, row weights) -> the same root, with the derivatives of an implicit function."""
    weights = ca.SX.sym("weights", y.numel())
    options = {
        "max_iter": 1,
        "abstol": 1e-9,
        "error_on_fail": False,
        "linear_solver": "qr",
        "linear_solver_options": KEEP_SMALL_PIVOTS,
    }
    weighted = ca.Function("weighted", [y, c, weights], [weights * residual])
    # CasADi 3.7 cannot differentiate a bare root finder in SX if some of its results are unused.
    return as_call_node(ca.rootfinder("implicit", "fast_newton", weighted, options))


def _iteration(residual: ca.Function, linearised: ca.Function, is_damped: bool) -> ca.Function:
    """One iteration on a state: the unknowns, the size of the last step, and the status."""
    state = ca.MX.sym("state", linearised.numel_in(0) + 2)
    c = ca.MX.sym("c", linearised.numel_in(1))
    y, last_size = state[:-2], state[-2]
    r, jacobian, weights = linearised(y, c)
    step = linear_solve(jacobian, r)
    size = ca.norm_2(step / (1 + ca.fabs(y)))

    contraction = ca.if_else(last_size < np.inf, ca.fmin(size / last_size, 1), 1)
    is_accurate, has_stalled = size * contraction < TOLERANCE, size >= last_size
    converged = ca.logic_and(size < NOISE_LEVEL, ca.logic_or(is_accurate, has_stalled))

    damping = 1
    if is_damped:  # a graph cannot stop early, so all the factors are tried side by side
        factors, count = ca.DM(DAMPING_FACTORS).T, len(DAMPING_FACTORS)
        trials = residual.map(count)(ca.repmat(y, 1, count) - step @ factors, c)
        next_lengths = ca.sqrt(ca.sum1(linear_solve(jacobian, ca.diag(weights) @ trials) ** 2))
        is_monotone = next_lengths <= required_contraction(factors) * ca.norm_2(step)
        damping = ca.fmax(ca.mmax(is_monotone * factors), converged)

    can_go_on = ca.logic_and(size < np.inf, damping > 0)
    status = ca.if_else(converged, _CONVERGED, ca.if_else(can_go_on, _RUNNING, _FAILED))
    return ca.Function("step", [state, c], [ca.vertcat(y - damping * step, size, status)])


def repeated(step: ca.Function, depth: int) -> ca.Function:
    """Apply `step(state, c)` while the state's last entry is zero, at most 5^depth times.

    CasADi has no loop that ends early, but nested branches skip the rest at little cost.
    """
    state, c = step.mx_in()
    stay = ca.Function("stay", [state, c], [state])
    for _ in range(depth):
        guarded, result = ca.Function.if_else("guarded", step, stay), state
        for _ in range(_REPEATS):
            result = guarded(result[-1] == _RUNNING, result, c)
        step = ca.Function("steps", [state, c], [result])
    return step
