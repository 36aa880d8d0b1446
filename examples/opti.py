"""The export in plain `casadi.Opti`: fill a water tower when electricity is cheap."""

from typing import Any

import casadi as ca
import numpy as np

from ..components import FlowSource, OpenTank, Pipe, PressureSource, Pump
from ..controllers import Steps
from ..network import ODE, Network

HOUR = 3600.0
PRICES = np.array([40, 30, 30, 60, 120, 140, 90, 60, 110, 150, 90, 50])
"""EUR/MWh, for each two hours."""


def tower() -> ODE:
    """A pump lifts water 20 m into a tank, from which a town draws."""
    net = Network()
    well = net.add(PressureSource("well", p=0))
    pump = net.add(Pump("pump", lift=2.4e5))
    pipe = net.add(Pipe("pipe", length=800, diameter=0.15, rise=20))
    tank = net.add(OpenTank("tank", area=100, level=3, height=6))
    town = net.add(FlowSource("town", q=Steps({0: 0.005, 7 * HOUR: 0.015, 21 * HOUR: 0.005})))
    net.connect(well.a, pump.a)
    net.connect(pump.b, pipe.a)
    net.connect(pipe.b, tank.a, town.a)
    net.connect(town.b, net.add(PressureSource("drain", p=0)).a)
    return net.assemble(inputs=["pump.lift"]).reduce()


def plan(ode: ODE, dt: float = 2 * HOUR) -> dict[str, Any]:
    """The cheapest lifts by multiple shooting, and the states that they lead to."""
    F, power = ode.discretize(dt, steps=4), ode.output_function("pump.work")
    opti, n = ca.Opti(), len(PRICES)
    X = ca.diag(ode.x.nominal) @ opti.variable(len(ode.x), n + 1)
    U = ca.diag(ode.u.nominal) @ opti.variable(len(ode.u), n)
    opti.subject_to(X[:, 0] == ode.x.default)
    cost = 0
    for k, price in enumerate(PRICES):
        gap = X[:, k + 1] - F(X[:, k], U[:, k], ode.p.default, k * dt)
        opti.subject_to(gap / ode.x.nominal == 0)
        cost += price * power(X[:, k + 1], U[:, k], ode.p.default, k * dt) * dt / 3.6e9
    x = ode.x.unpack(X)
    opti.subject_to(opti.bounded(1, x["tank.level"], 5))
    opti.subject_to(x["tank.level"][-1] >= 3)
    opti.subject_to(x["pipe.q"][1:] / 0.01 >= 0.2)
    opti.subject_to(opti.bounded(0, U / 1e5, 4))
    opti.minimize(cost)
    opti.set_initial(X, np.tile(ode.x.pack({"pipe.q": 0.01}), (n + 1, 1)).T)
    opti.set_initial(U, ode.u.default[0])
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-6})
    solution = opti.solve()
    return {
        "cost": solution.value(cost),
        "pump.lift": solution.value(U),
        **ode.x.unpack(solution.value(X)),
    }


if __name__ == "__main__":
    best = plan(tower())
    print(f"{best['cost']:.2f} EUR with the lifts (bar)", np.round(best["pump.lift"] / 1e5, 2))
