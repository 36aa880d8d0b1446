"""An NLP that is a sum of small pieces, with its derivatives assembled from theirs.

    minimise the sum of cost(w_i, p_i)        subject to bounds on each rows(w_i, p_i)

Each w_i = S_i w selects some of the unknowns. So the gradient is the sum of S_i' grad_i, and the
Hessian is the sum of S_i' H_i S_i. To differentiate one period and map it over the horizon takes a
fraction of the time that differentiating the whole does, and evaluates as fast.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca

from ...components import ModelError
from ...components.support.types import Expr
from ...network.symbolic.arrays import Ints

IPOPT = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "tol": 1e-7,
    "max_iter": 300,
    "warm_start_init_point": "yes",  # use the multipliers of the plan before
    "mu_strategy": "adaptive",  # a warm start needs no large barrier parameter
    "mumps_pivot_order": 6,  # QAMD, which suits the dense blocks of a reduced model
    "mumps_mem_percent": 100,  # the default reserves ten times MUMPS's estimate
    "min_refinement_steps": 0,  # refine a linear solve only if its residual asks for it
    "honor_original_bounds": "yes",  # IPOPT relaxes the bounds a little while it works
}


class Piece(NamedTuple):
    """(w, p) -> (cost, constraints) in SX, applied to each row of the positions `w` and `p`."""

    function: ca.Function
    w: Ints
    p: Ints


class _Terms(NamedTuple):
    """What all the applications of one piece add to the NLP, in terms of the whole w."""

    cost: Expr
    constraints: Expr
    gradient: Expr
    jacobian: Expr
    hessian: Expr


def solver(pieces: list[Piece], nw: int, n_p: int, options: Mapping[str, Any]) -> ca.Function:
    """IPOPT on the summed costs and the stacked constraints, for `nw` unknowns and `n_p` data."""
    w, p, lam_f = ca.MX.sym("w", nw), ca.MX.sym("p", n_p), ca.MX.sym("lam_f")
    lams = [ca.MX.sym("lam", piece.function.numel_out(1), len(piece.w)) for piece in pieces]
    terms = [_terms(piece, w, p, lam_f, lam) for piece, lam in zip(pieces, lams, strict=True)]
    costs, rows, gradients, jacobians, hessians = zip(*terms, strict=True)
    f, g, lam_g = sum(costs), ca.vertcat(*rows), ca.vertcat(*map(ca.vec, lams))
    hessian = ca.triu(sum(hessians[1:], hessians[0]))
    settings = {
        "grad_f": ca.Function("grad_f", [w, p], [f, ca.densify(sum(gradients))]),
        # IPOPT reads only the second result, so the first need not be computed.
        "jac_g": ca.Function("jac_g", [w, p], [ca.MX(*g.shape), ca.vertcat(*jacobians)]),
        "hess_lag": ca.Function("hess_lag", [w, p, lam_f, lam_g], [hessian]),
        "ipopt": {**IPOPT, **options},
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
    }
    try:
        return ca.nlpsol("mpc", "ipopt", {"x": w, "p": p, "f": f, "g": g}, settings)
    except RuntimeError as error:
        if not options:
            raise
        reason = str(error).splitlines()[-1]
        raise ModelError(f"IPOPT does not accept the options {options}: {reason}") from None


def _terms(piece: Piece, w: Expr, p: Expr, lam_f: Expr, lam: Expr) -> _Terms:
    """`lam_f` is the multiplier of the cost, and `lam` has a column for each application."""
    n, (w_i, p_i) = len(piece.w), piece.function.sx_in()
    cost, rows = piece.function(w_i, p_i)
    lam_f_i, lam_i = ca.SX.sym("weight"), ca.SX.sym("lam", rows.numel())
    positions = piece.w.ravel().tolist()
    columns = ca.reshape(w[positions], -1, n), ca.reshape(p[piece.p.ravel().tolist()], -1, n)
    pattern = ca.Sparsity.triplet(len(positions), w.numel(), list(range(len(positions))), positions)
    selection = ca.DM(pattern, 1)

    def side_by_side(result: Expr, *multipliers: Expr) -> Expr:
        symbols = [w_i, p_i, lam_f_i, lam_i] if multipliers else [w_i, p_i]
        return ca.Function("piece", symbols, [ca.cse(result)]).map(n)(*columns, *multipliers)

    def block_diagonal(block: Expr, *multipliers: Expr) -> Expr:
        diagonal = ca.diagcat(*[block.sparsity()] * n)
        return ca.sparsity_cast(side_by_side(block, *multipliers), diagonal)

    lagrangian = lam_f_i * cost + ca.dot(lam_i, rows)
    hessian = ca.triu(ca.hessian(lagrangian, w_i)[0])
    return _Terms(
        cost=ca.sum2(side_by_side(cost)),
        constraints=ca.vec(side_by_side(rows)),
        gradient=selection.T @ ca.vec(side_by_side(ca.gradient(cost, w_i))),
        jacobian=block_diagonal(ca.jacobian(rows, w_i)) @ selection,
        hessian=selection.T @ block_diagonal(hessian, lam_f, lam) @ selection,
    )
