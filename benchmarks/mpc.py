"""Time the MPC of the paper's network against the same problem written by hand.

Both solve from the same states, those of a closed-loop run, in turn and with the same options
for IPOPT.
"""

import numpy as np
from mpc_by_hand import STATES, ByHand
from timing import show, timed

from heatloop.controllers.mpc.nlp import IPOPT
from heatloop.examples import economic_mpc as study
from heatloop.solvers import simulate


def compared(period, steps=24):
    (build, mpc), (hand_build, hand) = timed(study.controller, period), timed(ByHand, period, IPOPT)
    plant, state = study.network().assemble(inputs=list(study.PUMPS)), study.first_state()
    states, rows, previous = plant.reduce().states, [], None
    for t in period * np.arange(steps):
        seconds, ours = timed(mpc.solve, t, {name: state[name] for name in states}, previous)
        hand_seconds, (_, cost, iterations) = timed(hand.solve, t, {n: state[n] for n in STATES})
        assert ours.success, ours.status
        rows.append([seconds, hand_seconds, ours.iterations, iterations, abs(ours.cost / cost - 1)])
        previous = ours.controls
        state = simulate(plant, t_start=t, t_eval=[t + period], start=state, inputs=previous).final
    cold, warm = rows[0], np.array(rows[1:])
    title = f"MPC, 24 h in periods of {period / 60:g} min"
    for what, (a, b, *_) in {
        "build": (build, hand_build),
        "cold step": cold,
        "warm step, mean": warm.mean(0),
        "warm step, slowest": warm.max(0),
    }.items():
        yield f"{title}: {what}", f"{a:.2f} s; by hand {b:.2f} s; ratio {a / b:.2f}"
    yield f"{title}: iterations", "{:.1f}; by hand {:.1f}".format(*warm.mean(0)[2:4])
    yield f"{title}: optimal costs differ by", f"{np.array(rows)[:, 4].max():.0e}"


def measure() -> list[tuple[str, str]]:
    return [*compared(3600.0), *compared(900.0)]


if __name__ == "__main__":
    show(measure())
