"""Newton's method as a CasADi graph, so that it can be saved, compiled and differentiated.

CasADi's own root finders neither scale their equations nor recover from a bad guess. Here they
only supply the derivatives, by the implicit function theorem, at a root that was found already.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ...components.support.types import Expr

_TOLERANCE = 1e-11
_SHARES = 0.5 ** np.arange(40)
_PIVOTS = {"eps": 0.0}  # a shut valve makes pivots that look singular, and are not
_RUNNING, _CONVERGED, _FAILED = range(3)


def linear_solve(matrix: Expr, right: Expr) -> Expr:
    """A sparse solve in MX that generates C."""
    return ca.solve(matrix, right, "qr", _PIVOTS)


def row_weights(matrix: Expr) -> Expr:
    """What brings each row of a matrix to order one."""
    sizes = ca.densify(ca.sum2(ca.fabs(matrix)))
    return 1 / (sizes + (sizes == 0))


def opaque(name: str, arguments: list[Expr], results: list[Expr]) -> ca.Function:
    """A function that differentiation takes as constant."""
    options = {"is_diff_in": [False] * len(arguments), "is_diff_out": [False] * len(results)}
    return ca.Function(name, arguments, results, {**options, "never_inline": True})


def root_finder(residual: ca.Function) -> ca.Function:
    """(guess, c) -> y such that the SX `residual(y, c)` is zero, or NaN. y is of order one.

    Full steps come first: on monotone flow laws they converge from anywhere, and damping would
    stall at a check valve's corner. Damped steps settle saturated controllers.
    """
    y, c = residual.sx_in()
    r = ca.densify(residual(y, c))
    jacobian = ca.jacobian(r, y)
    weights, fixed = row_weights(jacobian), ca.SX.sym("weights", y.numel())
    local = ca.Function("local", [y, c], [weights * r, ca.diag(weights) @ jacobian, weights])
    options = {"max_iter": 1, "abstol": 1e-9, "error_on_fail": False}
    implicit = ca.rootfinder(
        "implicit",
        "fast_newton",
        ca.Function("weighted", [y, c, fixed], [fixed * r]),
        {**options, "linear_solver": "qr", "linear_solver_options": _PIVOTS},
    )
    full, damped = (repeated(_step(residual, local, damp), 3) for damp in (False, True))

    guess, c = ca.MX.sym("guess", y.numel()), ca.MX.sym("c", c.numel())
    other = ca.DM(np.random.default_rng(0).uniform(0.1, 1, y.numel()))
    state = ca.vertcat(guess, np.inf, _FAILED)
    for start, iterate in (guess, full), (guess, damped), (other, full), (other, damped):
        again = ca.vertcat(start, np.inf, _RUNNING)
        state = iterate(ca.if_else(state[-1] == _CONVERGED, state, again), c)
    found = state[:-2] + ca.if_else(state[-1] == _CONVERGED, 0, np.nan)
    found, weights = opaque("search", [guess, c], [found, local(found, c)[2]])(guess, c)
    return ca.Function("root", [guess, c], [implicit(found, c, weights)])


def _step(residual: ca.Function, local: ca.Function, damped: bool) -> ca.Function:
    """One iteration on a state: the unknowns, the size of the last step, and the status."""
    state, c = ca.MX.sym("state", local.numel_in(0) + 2), ca.MX.sym("c", local.numel_in(1))
    y, last = state[:-2], state[-2]
    r, jacobian, weights = local(y, c)
    step = linear_solve(jacobian, r)
    size = ca.norm_2(step / (1 + ca.fabs(y)))
    # What is left after this step is its size times the contraction, or else rounding noise.
    left = size * ca.if_else(last < np.inf, ca.fmin(size / last, 1), 1)
    converged = ca.logic_and(size < 1e-7, ca.logic_or(left < _TOLERANCE, size >= last))
    share = 1
    if damped:  # the longest step after which the next one would be shorter
        shares = ca.DM(_SHARES).T
        trials = residual.map(len(_SHARES))(ca.repmat(y, 1, len(_SHARES)) - step @ shares, c)
        lengths = ca.sqrt(ca.sum1(linear_solve(jacobian, ca.diag(weights) @ trials) ** 2))
        passed = lengths <= (1 - shares / 4) * ca.norm_2(step)
        share = ca.fmax(ca.mmax(passed * shares), converged)
    alive = ca.logic_and(size < np.inf, share > 0)
    status = ca.if_else(converged, _CONVERGED, ca.if_else(alive, _RUNNING, _FAILED))
    return ca.Function("step", [state, c], [ca.vertcat(y - share * step, size, status)])


def repeated(step: ca.Function, depth: int) -> ca.Function:
    """Apply `step(state, c)` while the state's last entry is zero, at most 5^depth times.

    CasADi has no loop that ends early, but nested branches skip the rest at little cost.
    """
    state, c = step.mx_in()
    stay = ca.Function("stay", [state, c], [state])
    for _ in range(depth):
        guarded, result = ca.Function.if_else("guarded", step, stay), state
        for _ in range(5):
            result = guarded(result[-1] == _RUNNING, result, c)
        step = ca.Function("steps", [state, c], [result])
    return step
