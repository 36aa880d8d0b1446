"""The heat layer against measurements and other tools, with nothing fitted."""

import pytest
from matplotlib.figure import Figure

from heatloop.examples import validation
from heatloop.examples import validation_cases as cases


def within(share, low, high):
    """The range that is within a share of every result from `low` to `high`."""
    return (1 - share) * high, (1 + share) * low


TARGETS = {
    cases.graz: [(0, 0.23)],
    cases.liege: [(0, 0.60)],
    cases.verbier_steady: [(-0.4, 0.4), (-0.3, 0.3), (-0.1, 0.1), (0, 1.2), (-3, 3), (-3, 3)],
    cases.destest_steady: [(308.2, 314.3), (22.4, 25.4), (69.43, 69.48), (39.46, 39.85)],
    cases.destest_week: [within(0.01, 14.32, 14.45), within(0.03, 535, 544)],
}


@pytest.mark.parametrize("case", cases.CASES, ids=lambda case: case.__name__)
def test_each_figure_meets_its_target(reference, case):
    rows = case(reference(cases.CASES[case]), lambda name, height: Figure())
    for row, (low, high) in zip(rows, TARGETS[case], strict=True):
        assert low <= row.value <= high, row.name
        assert (row.low, row.high) == pytest.approx((low, high), rel=1e-3), row.name


def test_the_command_prints_what_it_can_and_names_what_is_missing(reference, tmp_path, capsys):
    (tmp_path / "pipe_liege").mkdir()
    name = "pipe_liege/ULg151202.csv"
    (tmp_path / name).write_bytes(reference(name).read_bytes())
    assert validation.main([str(tmp_path), "--out", str(tmp_path / "out"), "--seeds", "1"]) == 1
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[-1] for line in lines[1:4]] == ["met"] * 3
    assert sum(line.startswith("Not run") for line in lines) == 4
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["liege.png"]


def test_a_figure_beyond_its_target_is_a_miss():
    verdicts = [cases.Row("", value, 0, 1).met for value in (0.5, 1.01, float("nan"))]
    assert verdicts == [True, False, False]
