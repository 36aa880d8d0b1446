"""The Python blocks of the first release's manual still run. `manual/` has those of each page."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = sorted(Path(__file__).with_name("manual").glob("*.txt"))


@pytest.mark.exhaustive
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_the_code_of_a_released_page_runs(script, tmp_path):
    command = [sys.executable, "-X", "utf8", script]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert run.returncode == 0, run.stderr
