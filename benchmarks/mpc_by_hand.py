"""The problem of `examples.economic_mpc`, written directly in CasADi for this one network.

It takes only dimensions and prices from heatloop. The inverse of the loop inertia is a constant,
the NLP is one SX graph, the variables are scaled, and it warm starts from the shifted solution.
"""

import math

import casadi as ca
import numpy as np

from heatloop.examples import economic_mpc as study
from heatloop.examples import paper

CHORDS = paper.chord_flows()


def pipe(length, diameter):
    area = math.pi / 4 * diameter**2
    inertance = paper.WATER.density * length / area
    return np.array([inertance, 0.02 * inertance / (2 * diameter * area)])


def loops():
    """The names of the distribution network's edges, its loop matrix, and each J and theta."""
    edges = {}
    for (a, b), length in paper.STREETS.items():
        law = pipe(length, 0.125 if (a, b) in paper.LOOP_FLOWS else 0.2)
        edges[f"supply{a}{b}"], edges[f"return{a}{b}"] = (a, b, law), (10 + b, 10 + a, law)
    for n in range(1, 10):
        edges[f"consumer{n}"] = n, 10 + n, pipe(30 + 2 * n, 0.125) + [0, 1.5e8]
    for k, (n, _) in paper.TANKS.items():
        law = pipe(150, 0.25) + [0, 5e5]
        edges[f"outlet{k}"], edges[f"inlet{k}"] = (20 + k, n, law), (10 + n, 20 + k, law)
    names = [*CHORDS, *(name for name in edges if name not in CHORDS)]
    incidence = np.zeros((24, len(names)))
    for j, name in enumerate(names):
        incidence[edges[name][:2], j] = -1, 1
    tree = np.linalg.lstsq(incidence[:, 17:], -incidence[:, :17])[0].round()
    return names, np.vstack([np.eye(17), tree]).T, *np.array([edges[n][2] for n in names]).T


def dynamics():
    """(x, lifts, share of demand) -> x' and MW, for x = (q_ch, integrals, q_pr, V_hot)."""
    names, F, J, theta = loops()
    x, u, share = ca.SX.sym("x", 40), ca.SX.sym("u", 3), ca.SX.sym("share")
    q, integral, q_pr, _ = ca.vertsplit(x, [0, 17, 34, 37, 40])
    error = share * ca.DM(list(CHORDS.values())) - q
    inverse, F = ca.DM(np.linalg.inv(F * J @ F.T)), ca.sparsify(ca.DM(F))
    flows = F.T @ q
    force = paper.FLOW_GAIN * error + integral - F @ (ca.DM(theta) * ca.fabs(flows) * flows)
    J_pr, theta_pr = map(ca.DM, np.array([paper.producer_constants(k) for k in paper.TANKS]).T)
    rate = ca.vertcat(
        inverse @ force,
        paper.FLOW_GAIN * error,
        (u - theta_pr * ca.fabs(q_pr) * q_pr) / J_pr,
        q_pr - flows[[names.index(f"outlet{k}") for k in paper.TANKS]],
    )
    bought = study.HEAT * ca.sum1(q_pr) + ca.dot(u, q_pr) / 3.6e9
    return ca.Function("f", [x, u, share], [rate, bought])


STATES = [
    *(f"{name}.q" for name in CHORDS),
    *(f"{name}_pi.x" for name in CHORDS),
    *(f"producer{k}.q" for k in paper.TANKS),
    *(f"tank{k}.V_hot" for k in paper.TANKS),
]
SIZE = np.repeat([0.02, 1e5, 0.05, 1e3], [17, 17, 3, 3])
LIFT = np.array(list(study.PUMPS.values())).T


class ByHand:
    """Each period's unknowns are the lifts, and at two Radau points the states and six slacks."""

    def __init__(self, period, ipopt):
        self.period, self.n = period, round(paper.DAY / period)
        f, points = dynamics(), ca.collocation_points(2, "radau")
        slopes, _, weights = ca.collocation_coeff(points)
        self.points, self.scale = np.array(points), 1 / (1e3 * period / 3600)
        W, last = ca.SX.sym("w", 95, self.n), ca.SX.sym("last", 3)
        first, data = ca.SX.sym("x0", 40), ca.SX.sym("data", 2, self.n)
        x, cost, rows = first, 100.0 * 1e3 * ca.sum1(last), []
        for k in range(self.n):
            u, X, S = W[:3, k], ca.reshape(W[3:83, k], 40, 2), ca.reshape(W[83:, k], 6, 2)
            change = ca.horzcat(x, X) @ slopes
            for j in range(2):
                rate, bought = f(X[:, j] * SIZE, u * LIFT[1], data[0, k])
                rows += [period * rate / SIZE - change[:, j], X[37:, j] + S[:3, j] - S[3:, j]]
                cost += period * weights[j] * (data[1, k] * bought + 0.1 * 1e3 * ca.sum1(S[:, j]))
            x = X[:, 1]
        problem = {
            "x": ca.vertcat(ca.vec(W), last),
            "p": ca.vertcat(first, ca.vec(data)),
            "f": self.scale * cost,
            "g": ca.vertcat(*rows, x[37:] + last),
        }
        options = {"ipopt": ipopt, "print_time": False, "calc_lam_p": False, "no_nlp_grad": True}
        self.solver = ca.nlpsol("by_hand", "ipopt", problem, options)
        low, high = np.full((2, self.n, 95), np.inf) * [[[-1]], [[1]]]
        low[:, :3], high[:, :3], low[:, 83:] = LIFT[0] / LIFT[1], 1, 0
        self.bounds = {"lbx": np.r_[low.ravel(), [0] * 3], "ubx": np.r_[high.ravel(), [np.inf] * 3]}
        self.demand, self.start = study.Steps(study.DEMAND), None

    def solve(self, t, state):
        """The first lifts, the cost of the plan, and the number of iterations."""
        x = np.array([state[name] for name in STATES]) / SIZE
        begins = t + self.period * np.arange(self.n)
        midnight = np.add.outer(begins, self.period * self.points) % paper.DAY == 0
        g = np.zeros((2, self.n, 2, 43))
        for side, limit in zip(
            g, (study.LOW + study.MARGIN, study.HIGH - study.MARGIN), strict=True
        ):
            side[:, :, 40:] = np.where(midnight, study.START, limit)[:, :, None] / 1e3
        cold = {"x0": np.r_[np.tile(np.r_[[0.5] * 3, x, x, [0] * 12], self.n), [0] * 3]}
        found = self.solver(
            p=np.r_[x, np.c_[self.demand(begins), study.PRICE(begins)].ravel()],
            lbg=np.r_[g[0].ravel(), [study.START / 1e3] * 3],
            ubg=np.r_[g[1].ravel(), [np.inf] * 3],
            **self.bounds,
            **(self.start or cold),
        )
        stats = self.solver.stats()
        assert stats["success"], stats["return_status"]
        self.start = {}
        for key, width in ("x", 95), ("lam_x", 95), ("lam_g", 86):
            v = found[key].full().ravel()
            self.start[f"{key}0"] = np.r_[v[width:-3], v[-3 - width :]]
        lifts = found["x"].full().ravel()[:3] * LIFT[1]
        return lifts, float(found["f"]) / self.scale, stats["iter_count"]
