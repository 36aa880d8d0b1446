"""Time the MPC of the paper's network against the same problem written by hand.

    python benchmarks/mpc.py

Both solve from the same states, those of a closed-loop run, in turn and with the same options
for IPOPT. Times are CPU time, on one thread.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import time  # noqa: E402

import numpy as np  # noqa: E402
from mpc_by_hand import STATES, ByHand  # noqa: E402

from heatloop.controllers.mpc_nlp import IPOPT  # noqa: E402
from heatloop.examples import economic_mpc as study  # noqa: E402
from heatloop.solvers import simulate  # noqa: E402


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def compared(period, steps=24):
    (mpc, build), (hand, hand_build) = timed(study.controller, period), timed(ByHand, period, IPOPT)
    plant, state = study.network().assemble(inputs=list(study.PUMPS)), study.first_state()
    states, rows, previous = plant.reduce().states, [], None
    for t in period * np.arange(steps):
        ours, seconds = timed(mpc.solve, t, {name: state[name] for name in states}, previous)
        (_, cost, iterations), hand_seconds = timed(hand.solve, t, {n: state[n] for n in STATES})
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
    for label, figure in measure():
        print(f"{label:58}{figure}")
