"""The two-point controller."""

import numpy as np
import pytest

from heatloop.components import ModelError
from heatloop.controllers import Hysteresis, Sine
from heatloop.network import Network
from heatloop.solvers import simulate


def run_of(form, times, **values):
    net = Network()
    net.add(Hysteresis("switch", **{"low": -0.5, "high": 0.5} | values))
    return simulate(form(net), t_eval=times)


def test_a_sine_switches_it_where_it_passes_the_thresholds(form):
    # sin(2 pi t / 12) rises through 0.5 at t = 1, and falls through -0.5 at t = 7.
    run = run_of(form, [0.5, 3, 6.5, 9, 12.5, 15, 24], u=Sine(0, 1, 12), y_low=2, y_high=5)
    np.testing.assert_allclose([event.t for event in run.events], [1, 7, 13, 19], rtol=1e-5)
    np.testing.assert_array_equal(run["switch.y"], [2, 5, 5, 2, 2, 5, 2])


@pytest.mark.parametrize(("u", "above", "y"), [(0, 0, 0), (0, 1, 1), (1, 0, 1), (-1, 1, 0)])
def test_its_start_counts_only_between_the_thresholds(form, u, above, y):
    np.testing.assert_array_equal(run_of(form, [0, 1], u=u, above=above)["switch.y"], y)


def test_thresholds_without_a_band_are_refused():
    with pytest.raises(ModelError, match="needs a `low` below its `high`"):
        Hysteresis("switch", low=1, high=1)


def test_a_start_between_off_and_on_is_refused():
    with pytest.raises(ModelError, match=r"'switch\.above' is 0\.5, but must be 0 or 1"):
        Hysteresis("switch", low=0, high=1, above=0.5)
