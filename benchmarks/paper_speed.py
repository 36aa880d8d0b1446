"""The paper's day in both forms."""

import numpy as np
from timing import agree, race, show

from heatloop.examples import paper
from heatloop.solvers import simulate


def measure():
    start = paper.start(paper.build().assemble().reduce())

    def day(reduce):
        dae = paper.build().assemble()
        result = simulate(dae.reduce() if reduce else dae, t_end=paper.DAY, start=start)
        return np.array([result[name] for name in result.select("*.V_hot")])

    (unreduced, first), (reduced, second) = race(3, lambda: day(False), lambda: day(True))
    yield "The paper's day, from Python objects", f"DAE {unreduced:.2f} s, ODE {reduced:.2f} s"
    yield agree("the volumes", first, second, 1, "m3")


if __name__ == "__main__":
    show(measure())
