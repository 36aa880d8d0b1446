"""A sweep of 200 days of a controlled town, on two worker processes against one core."""

from functools import partial

import numpy as np
from timing import show, timed
from towns import generated

from heatloop.solvers import sweep

CASES = [{"plant.lift": lift} for lift in np.linspace(4e5, 8e5, 200)]
DAY = 900.0 * np.arange(1, 97)


def measure() -> list[tuple[str, str]]:
    """The time on two workers includes starting them. The one core is this process."""
    seconds, works = {}, {}
    for workers in 0, 2:
        model = generated(100, controlled=True).assemble().reduce()
        options = {"t_eval": DAY, "start": "steady", "keep": ["plant.work"], "workers": workers}
        seconds[workers], results = timed(partial(sweep, model, CASES, **options))
        works[workers] = [results[k]["plant.work"] for k in range(len(CASES))]
    np.testing.assert_allclose(works[2], works[0], rtol=1e-6)
    return [
        (f"Sweep of {len(CASES)} cases, one core", f"{seconds[0]:.1f} s"),
        (f"Sweep of {len(CASES)} cases, two workers", f"{seconds[2]:.1f} s"),
        (
            "Sweep, two workers against one core",
            f"{seconds[0] / seconds[2]:.2f} times",
        ),
    ]


if __name__ == "__main__":
    show(measure())
