import numpy as np
import pytest
from circuits import ring
from matplotlib.figure import Figure
from matplotlib.text import Text

from heatloop.components import ModelError, Pipe, Pump
from heatloop.plots import plot_comparison, plot_network, plot_pressure, plot_series, plot_tree
from heatloop.solvers import Result, compare, simulate, steady_state


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def run_of(unit, end=10, **values):
    return Result([0, end], {k: [0, v] for k, v in values.items()}, dict.fromkeys(values, unit))


@pytest.mark.parametrize(
    ("si", "value", "wanted", "shown", "label"),
    [
        ("Pa", 3e5, None, 3, "pressure (bar)"),
        ("Pa", 3e5, "kPa", 300, "pressure (kPa)"),
        ("m3/s", 0.01, None, 36, "flow (m³/h)"),
        ("m3/s", 0.01, "m3/s", 0.01, "flow (m³/s)"),
        ("m3/s", 0.01, "l/s", 10, "flow (l/s)"),
        ("W", 5e4, None, 50, "power (kW)"),
        ("W", -5e6, None, -5, "power (MW)"),
        ("J", 7.2e6, None, 2, "energy (kWh)"),
        ("degC", 80, None, 80, "temperature (°C)"),
        ("kg/s", 2, None, 2, "value (kg/s)"),
        ("", 2, None, 2, "value"),
    ],
)
def test_values_are_in_an_engineers_units(si, value, wanted, shown, label):
    ax = plot_series(run_of(si, 86400, y=value), "y", unit=wanted)
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([[0, 0], [24, shown]]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (h)", label)


def test_patterns_lists_and_references_choose_the_lines(street):
    net = street()
    run = simulate(net.assemble(), 100)
    ax = plot_series(run, "house?.q", ["supply1.q"], net["plant"].q)
    assert legend(ax) == ["house1.q", "house2.q", "house3.q", "supply1.q", "plant.q"]
    assert ax.lines[1].get_ydata() == pytest.approx(7.2 + 0.072 * run.t)
    assert plot_series(run, "*.p").get_legend() is None


def test_a_second_run_takes_the_units_of_the_axes():
    ax = Figure().subplots()
    assert plot_series(run_of("W", 86400, a=5e6), "a", ax=ax) is ax
    plot_series(run_of("W", 36, b=5e4), "b", ax=ax, label="later")
    assert ax.lines[1].get_xydata()[-1] == pytest.approx([0.01, 0.05])
    assert legend(ax) == ["a", "later"]
    with pytest.raises(ModelError, match="cannot also show pressure"):
        plot_series(run_of("Pa", c=1), "c", ax=ax)


def test_wrong_requests_are_answered_by_name(street):
    model = street().assemble()
    run = simulate(model, 1)
    for call, message in [
        (lambda: plot_series(run, "plant.q", "plant.dp"), r"'plant.dp' \(Pa\).*one scale"),
        (lambda: plot_series(run, "plant.qq"), "Did you mean 'plant.q'"),
        (lambda: plot_series(run), "Name the variables"),
        (lambda: plot_series(run, "plant.q", unit="bar"), "cannot be shown in 'bar'"),
        (lambda: plot_series(steady_state(model), "plant.q"), "result of simulate"),
        (lambda: plot_comparison(run), "result of compare"),
    ]:
        with pytest.raises(ModelError, match=message):
            call()


def test_a_comparison_shows_both_forms_or_their_difference():
    net = ring(Pump("pump", lift=1e4), Pipe("pipe", length=50, diameter=0.1))
    both = compare(net.assemble(), t_end=20, rtol=1e-3)
    dae, ode = (3600 * run["pipe.q"] for run in (both.dae, both.ode))
    first, second = plot_comparison(both, "pipe.q").lines
    assert (first.get_ydata(), second.get_ydata()) == (pytest.approx(dae), pytest.approx(ode))
    (gap,) = plot_comparison(both, "pipe.q", difference=True).lines
    assert gap.get_ydata() == pytest.approx(ode - dae)
    assert legend(plot_comparison(both))[0] == f"{both.worst}, DAE"


@pytest.mark.parametrize("name", ["$x$", r"$\nonsense{$", "_a"])
def test_a_name_stays_text(name):
    model = ring(Pump("pump", lift=1e4), Pipe(name, length=50, diameter=0.1)).assemble()
    both = compare(model, t_end=1)
    for ax in (
        plot_series(both.ode, f"{name}.q"),
        plot_comparison(both, f"{name}.q"),
        plot_network(model, both.ode),
        plot_tree(model),
        plot_pressure(model, both.ode, name),
    ):
        ax.figure.canvas.draw()
        drawn = [text._preprocess_math(text.get_text()) for text in ax.findobj(Text)]
        assert any(name in text and not is_math for text, is_math in drawn)
