"""Recover the friction of four pipes in a mesh from noisy flows and pressures.

The measurements are simulated, with the true friction factors and Gaussian noise.
"""

import numpy as np

from ..components import Pipe, PressureSource, Pump, Valve
from ..controllers import Steps
from ..network import ODE, Network
from ..solvers import Fit, fit, simulate

TRUTH = {
    "main.friction_factor": 0.021,
    "north.friction_factor": 0.034,
    "south.friction_factor": 0.017,
    "back.friction_factor": 0.026,
}
NOISE = {"main.q": 2e-4, "north.q": 2e-4, "main.b.p": 2e3, "load.a.p": 2e3, "load.b.p": 2e3}
"""Standard deviations: about 1% of the flow, and 0.02 bar."""


def model() -> ODE:
    """The mesh, with the first guess of 0.02 for every friction factor."""
    net = Network()
    pump = net.add(Pump("pump", lift=Steps({0: 2e5, 200: 4e5, 400: 3e5})))
    load = net.add(Valve("load", kv=90))
    main, north, south, back = (
        net.add(Pipe(name, length=length, diameter=diameter, friction_factor=0.02))
        for name, length, diameter in [
            ("main", 900, 0.15),
            ("north", 500, 0.1),
            ("south", 700, 0.1),
            ("back", 900, 0.15),
        ]
    )
    net.connect(pump.b, main.a)
    net.connect(main.b, north.a, south.a)
    net.connect(north.b, south.b, load.a)
    net.connect(load.b, back.a)
    net.connect(back.b, pump.a, net.add(PressureSource("vessel", p=3e5)).a)
    return net.assemble(parameters=list(TRUTH)).reduce()


def run(seed: int = 0) -> Fit:
    ode, t, random = model(), np.arange(0, 600, 5.0), np.random.default_rng(seed)
    truth = simulate(ode, t_eval=t, parameters=TRUTH, start="steady")
    measured = {name: random.normal(truth[name], std) for name, std in NOISE.items()}
    return fit(ode, list(TRUTH), t, measured, start="steady")


if __name__ == "__main__":
    print(run(), "\ntrue values:", *TRUTH.values())
