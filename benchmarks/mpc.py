"""Time the MPC of the paper's network against the same problem written by hand.

    python benchmarks/mpc.py [period in s ...]

Both solve from the same states, those of a closed-loop day, in turn and with the same options
for IPOPT. Times are CPU time, on one thread.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import sys  # noqa: E402
import time  # noqa: E402

import numpy as np  # noqa: E402
from mpc_by_hand import STATES, ByHand  # noqa: E402

from heatloop.controllers.mpc_nlp import IPOPT  # noqa: E402
from heatloop.examples import economic_mpc as study  # noqa: E402
from heatloop.examples import paper  # noqa: E402
from heatloop.solvers import simulate  # noqa: E402


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def measure(period):
    (mpc, build), (hand, hand_build) = timed(study.controller, period), timed(ByHand, period, IPOPT)
    plant, state = study.network().assemble(inputs=list(study.PUMPS)), study.first_state()
    states, rows, previous = plant.reduce().states, [], None
    for t in np.arange(0, paper.DAY, period):
        ours, seconds = timed(mpc.solve, t, {name: state[name] for name in states}, previous)
        (_, cost, iterations), hand_seconds = timed(hand.solve, t, {n: state[n] for n in STATES})
        assert ours.success, ours.status
        rows.append([seconds, hand_seconds, ours.iterations, iterations, abs(ours.cost / cost - 1)])
        previous = ours.controls
        state = simulate(plant, t_start=t, t_eval=[t + period], start=state, inputs=previous).final
    cold, warm = rows[0], np.array(rows[1:])
    print(f"\nperiod {period:g} s, 24 h horizon    heatloop   by hand     ratio")
    for title, (a, b, *_) in {
        "build (s)": (build, hand_build),
        "cold step (s)": cold,
        "warm step, mean (s)": warm.mean(0),
        "warm step, median (s)": np.median(warm, 0),
        "warm step, slowest (s)": warm.max(0),
        "iterations, mean": warm.mean(0)[2:],
    }.items():
        print(f"{title:30}{a:10.2f}{b:10.2f}{a / b:10.2f}")
    print(f"The optimal costs differ by at most {np.array(rows)[:, 4].max():.0e}.")


if __name__ == "__main__":
    for period in sys.argv[1:] or (3600, 900):
        measure(float(period))
