"""The heat layer against measurements and other tools, with nothing fitted."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from heatloop.components import Water
from heatloop.examples import destest, measured_pipes, validation
from heatloop.examples import validation_cases as cases

ROOT = Path(__file__).parents[2]


def within(share, low, high):
    """The range that is within a share of every result from `low` to `high`."""
    return (1 - share) * high, (1 + share) * low


def rows_of(case, reference):
    return case(reference(cases.CASES[case]), lambda name, height: Figure())


def assert_targets(rows, targets):
    judged = [row for row in rows if row.tolerance]
    for row, (low, high) in zip(judged, targets, strict=True):
        assert low <= row.value <= high, row.name
        assert (row.low, row.high) == pytest.approx((low, high), rel=1e-3), row.name


def published(page, label):
    """The decimal numbers in the row of a table that starts with `label`."""
    lines = (ROOT / page).read_text("utf-8").splitlines()
    [line] = [line for line in lines if line.startswith(f"| {label} |")]
    return [float(number) for number in re.findall(r"\d+\.\d+", line)]


GRIDS_AGREE = 0, 0.01
WEEK_HEAT, WEEK_LOSS = within(0.01, 14.32, 14.45), within(0.03, 535, 544)
TARGETS = {
    cases.verbier_steady: [
        *[(-0.4, 0.4), (-0.3, 0.3), (-0.1, 0.1), (0, 1.2), (-3, 3), (-3, 3)],
        GRIDS_AGREE,
    ],
    cases.destest_steady: [(308.2, 314.3), (22.4, 25.4), (69.43, 69.48), (39.46, 39.85)],
    cases.destest_week: [WEEK_HEAT, (-0.5, 0.5), WEEK_LOSS, (-0.5, 0.5)],
}


@pytest.mark.parametrize(
    "case",
    [
        cases.verbier_steady,
        cases.destest_steady,
        pytest.param(cases.destest_week, marks=pytest.mark.exhaustive),
    ],
    ids=lambda case: case.__name__,
)
def test_each_figure_meets_its_target(reference, case):
    assert_targets(rows_of(case, reference), TARGETS[case])


def test_the_week_also_meets_its_targets_with_default_cells(reference):
    energy = destest.week(reference("destest")).energy
    assert WEEK_HEAT[0] <= energy.produced / 3.6e9 <= WEEK_HEAT[1]
    assert WEEK_LOSS[0] <= energy.lost / 3.6e6 <= WEEK_LOSS[1]


@pytest.mark.parametrize(
    ("case", "name", "tolerance"),
    [
        pytest.param(cases.graz, "Graz", 0.24, marks=pytest.mark.exhaustive, id="graz"),
        pytest.param(cases.liege, "Liège", 0.60, id="liege"),
    ],
)
def test_a_measured_pipe_converges_to_the_published_figure(reference, case, name, tolerance):
    rows = rows_of(case, reference)
    assert_targets(rows, [(0, tolerance), GRIDS_AGREE])
    errors = [row.value for row in rows if "RMSE with" in row.name]
    grid_errors = [row.value for row in rows if "against" in row.name]
    assert rows[0].value == errors[-1] == pytest.approx(errors[-2], abs=0.005)
    # Each grid has about twice the cells of the one before, or more.
    assert all(np.divide(grid_errors[:-1], grid_errors[1:]) > 2)

    def as_printed(values):
        return pytest.approx(values, abs=0.002)  # rounding, and the solver's tolerance

    page = "docs/validation.md"
    assert errors == as_printed(published(page, f"{name}: RMSE against the measurement"))
    assert grid_errors == as_printed(published(page, f"{name}: RMS difference from 500 cells"))
    assert errors[-1] == as_printed(published(page, f"{name} pipe")[0])
    headline = published("README.md", f"Outlet temperature of a pipe measured in {name}")[0]
    assert errors[-1] == as_printed(headline)


def test_a_smooth_front_converges_to_the_exact_delay_at_second_order():
    """Without a wall or a loss, the outlet is the inlet one transit time earlier."""
    length, diameter, speed = 40, 0.05, 1.0
    t = pd.Series(np.arange(0.0, 121))
    flow = np.full(len(t), speed * np.pi / 4 * diameter**2)
    inlet = 40 + 20 * np.tanh((t - 40) / 8)
    exact = pd.Series(np.interp(t - length / speed, t, inlet))
    pipe = {"length": length, "diameter": diameter}
    errors = [
        measured_pipes.rmse(
            measured_pipes.outlet(t, flow, inlet, exact, Water(40), cells=n, **pipe)
        )
        for n in (20, 40, 80)  # with fewer, the front is only a few cells wide
    ]
    orders = np.log2(np.divide(errors[:-1], errors[1:]))
    assert all(orders > 1.7), errors


# The consumers of the random networks draw their flows also while the pump stands or reverses.
@pytest.mark.filterwarnings("ignore:The heat falls short", "ignore:The supply's pressure")
def test_the_command_prints_what_it_can_and_names_what_is_missing(reference, tmp_path, capsys):
    (tmp_path / "pipe_liege").mkdir()
    name = "pipe_liege/ULg151202.csv"
    (tmp_path / name).write_bytes(reference(name).read_bytes())
    assert validation.main([str(tmp_path), "--out", str(tmp_path / "out"), "--seeds", "1"]) == 1
    lines = capsys.readouterr().out.splitlines()
    assert "converged" in lines[1]
    assert sum(line.endswith(" met") for line in map(str.rstrip, lines)) == 4
    assert not any("NOT MET" in line for line in lines)
    assert sum(line.startswith("Not run") for line in lines) == 4
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["liege.png"]


def test_a_figure_beyond_its_target_is_a_miss():
    verdicts = [cases.Row("", value, 0, 1).verdict for value in (0.5, 1.01, float("nan"))]
    assert verdicts == ["met", "NOT MET", "NOT MET"]
    assert [cases.Row("", value).verdict for value in (7, float("nan"))] == ["", "NOT MET"]
