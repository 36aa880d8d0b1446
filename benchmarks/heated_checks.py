"""What a heated town of `heated_towns.py` must satisfy, at the solvers' default settings."""

import warnings

import numpy as np
from heated_towns import END, HOUR

from heatloop.components import ModelWarning
from heatloop.solvers import simulate, steady_state

TIMES = np.linspace(0, END, 37)
STEADY_TIMES = 0.0, 2.6 * HOUR
"""By the second, most of the pumps that pause have stopped."""

AGREE = 1e-3
"""Of the largest flow or heat flow, and of 100 K."""
CLOSURE = 1e-3


def difference(first, second, patterns):
    """The largest difference between two results as a fraction of full scale, and where it is."""
    worst = 0.0, ""
    for unit, least_scale in patterns.items():
        names = [name for name in first if first.unit(name) == unit]
        a, b = (np.array([result[name] for name in names]) for result in (first, second))
        gaps = np.nan_to_num(np.abs(a - b), nan=np.inf).reshape(len(names), -1).max(axis=1)
        worst = max(worst, (gaps.max() / max(np.abs(a).max(), least_scale), names[gaps.argmax()]))
    return worst


def check(net):
    """Raise unless both forms run and come to rest, agree, and close their energy balances."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        dae = net.assemble()
        models = dae, dae.reduce()
        runs = [simulate(model, t_eval=TIMES) for model in models]
        for run in runs:
            assert run.energy.closure < CLOSURE, f"run: closure {run.energy.closure:.1e}"
        gap, where = difference(*runs, {"m3/s": 1e-5, "W": 1e3})
        assert gap < AGREE, f"runs: {gap:.1e} in {where}"
        for t in STEADY_TIMES:
            states = [steady_state(model, t=t) for model in models]
            for state in states:
                assert state.energy.closure < CLOSURE, f"rest: closure {state.energy.closure:.1e}"
            gap, where = difference(*states, {"m3/s": 1e-5, "W": 1e3})
            assert gap < AGREE, f"rest: {gap:.1e} in {where}"
