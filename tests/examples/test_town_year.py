import numpy as np
import pytest
from matplotlib.figure import Figure

from heatloop.examples import town_year


def test_the_first_days_deliver_what_the_meters_read_and_are_drawn():
    result, net = town_year.run(days=2), town_year.network(days=2)
    meters = [part.given()["demand"] for name, part in net.walk() if name.startswith("house")]
    t = town_year.HOUR * np.arange(49)
    assert result.energy.delivered == pytest.approx(sum(np.trapezoid(m(t), t) for m in meters))
    assert result.energy.closure < 1e-5

    figure = Figure()
    town_year.draw(result, figure)
    load, loss, _ = figure.axes
    assert (np.diff(load.lines[0].get_ydata()) <= 0).all()
    assert loss.patches[0].get_height() == pytest.approx(result.energy.lost / 3.6e9, rel=0.01)
