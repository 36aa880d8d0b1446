"""Verbier with 151 PI loops, written directly in CasADi as an index-2 DAE for IDAS."""

import casadi as ca
import numpy as np
from scipy import sparse
from towns import INERTANCE, loop_constants

from heatloop.components.laws.friction import friction_number
from heatloop.examples import verbier

BAR = 1e5


class ByHand:
    def __init__(self, tables):
        pipes, water = tables["pipes"], verbier.WATER
        self.stations, inlets, outlets, flows = zip(*verbier.prescribed(tables), strict=True)
        self.edges = [*pipes.pipe_id, *self.stations]
        self.tails, heads = [*pipes.inlet_node, *inlets], [*pipes.outlet_node, *outlets]
        self.heads, flows = heads, np.array(flows)
        fixed = dict(zip(tables["plants"].loc["HS0"], (4 * BAR, 8 * BAR), strict=True))
        self.nodes = sorted({*self.tails, *heads} - fixed.keys())
        number = {name: k for k, name in enumerate([*self.nodes, *fixed])}
        n, m = len(self.edges), len(pipes)
        ends = [number[name] for name in self.tails + heads]
        A = ca.DM(sparse.csc_matrix((np.repeat([1.0, -1.0], n), (ends, [*range(n)] * 2))))

        length, diameter = pipes.length.values, pipes.d_int.values
        area = np.pi / 4 * diameter**2
        self.size = np.r_[area, flows]
        x, z, t = ca.SX.sym("x", n + len(flows)), ca.SX.sym("z", len(self.nodes)), ca.SX.sym("t")
        q, integral = x[:n] * self.size, x[n:] * BAR
        reynolds = ca.fabs(q[:m]) * (water.density * diameter / (water.viscosity * area))
        friction = friction_number(reynolds, ca.DM(pipes.roughness.values / 1e3 / diameter))
        friction *= q[:m] * (water.viscosity * length / (2 * area * diameter**2))
        theta, kp, ki = loop_constants(flows)
        error = (0.6 + 0.35 * ca.sin(2 * np.pi * t / 43200)) * ca.DM(flows) - q[m:]
        drops = ca.vertcat(friction, ca.fabs(q[m:]) * q[m:] * theta - error * kp - integral)
        inertance = np.r_[water.density * length / area, np.full(len(flows), INERTANCE)]
        push = A.T @ ca.vertcat(z * BAR, *fixed.values()) - drops
        ode = ca.vertcat(push / (inertance * self.size), error * (ki / BAR))
        dae = {"x": x, "z": z, "t": t, "ode": ode, "alg": (A @ q)[: len(self.nodes)] / 1e-3}
        options = {
            "reltol": 1e-6,
            "abstol": 1e-8,
            "calc_ic": False,
            "suppress_algebraic": True,
            "linear_solver": "qr",
        }
        self.integrator = ca.integrator("day", "idas", dae, 0, verbier.OUTPUTS, options)

    def start_at(self, state):
        """Take consistent starting values from a steady state of heatloop's model."""
        flows = np.array([state[f"{name}.q"] for name in self.edges])
        lifts = np.array([state[f"{name}_pi.x"] for name in self.stations])
        pipes = list(zip(self.edges, self.tails, self.heads, strict=True))[: -len(lifts)]
        pressures = {tail: state[f"{name}.a.p"] for name, tail, _ in pipes}
        pressures |= {head: state[f"{name}.b.p"] for name, _, head in pipes}
        self.x0 = np.r_[flows / self.size, lifts / BAR]
        self.z0 = [pressures[node] / BAR for node in self.nodes]

    def run(self):
        """Every pipe's flow, with a row for each output."""
        x = self.integrator(x0=self.x0, z0=self.z0)["xf"].full()
        return (x[: len(self.size)].T * self.size)[:, : -len(self.stations)]
