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
CLOSURE = 1e-3

FLOWS = {"m3/s": 1e-5, "W": 1e3}
"""The units that are compared, each with its least full scale, for a town at rest."""
TEMPERATURES = {"degC": 100.0}


def difference(first, second, least_scales):
    """The largest difference between two results as a fraction of full scale, and where it is."""
    worst = 0.0, ""
    for unit, least_scale in least_scales.items():
        # Only the water in pipes and tanks has a temperature when nothing flows.
        is_compared = (lambda name: name.endswith("]")) if unit == "degC" else bool
        names = [name for name in first if is_compared(name) and first.unit(name) == unit]
        a, b = (np.array([result[name] for name in names]) for result in (first, second))
        gaps = np.nan_to_num(np.abs(a - b), nan=np.inf).reshape(len(names), -1).max(axis=1)
        worst = max(worst, (gaps.max() / max(np.abs(a).max(), least_scale), names[gaps.argmax()]))
    return worst


def check_pair(title, results, least_scales):
    for result in results:
        assert result.energy.closure < CLOSURE, f"{title}: closure {result.energy.closure:.1e}"
    gap, where = difference(*results, least_scales)
    assert gap < AGREE, f"{title}: the forms differ by {gap:.1e} in {where}"


def check(net):
    """Raise unless both forms run and come to rest, agree, and close their energy balances."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        dae = net.assemble()
        models = dae, dae.reduce()
        check_pair("run", [simulate(model, t_eval=TIMES) for model in models], FLOWS | TEMPERATURES)
        for t in STEADY_TIMES:
            # Still water without a loss may rest at any temperature, so only flows are compared.
            check_pair(f"rest at {t:g} s", [steady_state(model, t=t) for model in models], FLOWS)
