"""An NLP that is a sum of small pieces, with its derivatives assembled from theirs.

Differentiating one period and mapping it over the horizon builds in a fraction of the time that
differentiating the whole does, and evaluates as fast.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca

from ...components import ModelError
from ...network.symbolic.arrays import Ints

IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-7,
    "max_iter": 300,
    "warm_start_init_point": "yes",
    "mu_strategy": "adaptive",
    "mumps_pivot_order": 6,  # QAMD, which suits the dense blocks of a reduced model
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
    "honor_original_bounds": "yes",
}


class Piece(NamedTuple):
    """(w, p) -> (cost, constraints) in SX, applied to each row of the positions `w` and `p`."""

    function: ca.Function
    w: Ints
    p: Ints


def solver(pieces: list[Piece], nw: int, n_p: int, options: Mapping[str, Any]) -> ca.Function:
    """IPOPT on the summed costs and the stacked constraints."""
    w, p, lam_f = ca.MX.sym("w", nw), ca.MX.sym("p", n_p), ca.MX.sym("lam_f")
    lams = [ca.MX.sym("lam", piece.function.numel_out(1), len(piece.w)) for piece in pieces]
    parts = [_mapped(piece, w, p, lam_f, lam) for piece, lam in zip(pieces, lams, strict=True)]
    costs, rows, gradients, jacobians, hessians = zip(*parts, strict=True)
    f, g, lam_g = sum(costs), ca.vertcat(*rows), ca.vertcat(*map(ca.vec, lams))
    settings = {
        "grad_f": ca.Function("grad_f", [w, p], [f, ca.densify(sum(gradients))]),
        # IPOPT reads only the second result, so the first need not be computed.
        "jac_g": ca.Function("jac_g", [w, p], [ca.MX(*g.shape), ca.vertcat(*jacobians)]),
        "hess_lag": ca.Function(
            "hess_lag", [w, p, lam_f, lam_g], [ca.triu(sum(hessians[1:], hessians[0]))]
        ),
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


def _mapped(piece: Piece, w: Any, p: Any, lam_f: Any, lam: Any) -> tuple[Any, ...]:
    n, (v, c) = len(piece.w), piece.function.sx_in()
    cost, rows = piece.function(v, c)
    weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("lam", rows.numel())
    where = piece.w.ravel().tolist()
    local = ca.reshape(w[where], -1, n), ca.reshape(p[piece.p.ravel().tolist()], -1, n)
    select = ca.DM(ca.Sparsity.triplet(len(where), w.numel(), list(range(len(where))), where), 1)

    def each(result: Any, *extra: Any) -> Any:
        symbols = [v, c, weight, multipliers][: 2 + len(extra)]
        return ca.Function("piece", symbols, [ca.cse(result)]).map(n)(*local, *extra)

    def diagonal(block: Any, *extra: Any) -> Any:
        return ca.sparsity_cast(each(block, *extra), ca.diagcat(*[block.sparsity()] * n))

    hessian = ca.triu(ca.hessian(weight * cost + ca.dot(multipliers, rows), v)[0])
    return (
        ca.sum2(each(cost)),
        ca.vec(each(rows)),
        select.T @ ca.vec(each(ca.gradient(cost, v))),
        diagonal(ca.jacobian(rows, v)) @ select,
        select.T @ diagonal(hessian, lam_f, lam) @ select,
    )
