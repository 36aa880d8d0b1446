"""What the benchmarks share."""

import os
import sys
import time
from pathlib import Path


def timed(work, *arguments):
    """The seconds that `work` takes, and what it gives."""
    began = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - began, result


def race(rounds, *works):
    """Each one's least time and last result. They take turns, so that all meet the same load."""
    laps = [[timed(work) for work in works] for _ in range(rounds)]
    return [(min(seconds for seconds, _ in runs), runs[-1][1]) for runs in zip(*laps, strict=True)]


def agree(what, ours, theirs, within, unit):
    """A row with the largest difference. Timings of different answers are worthless."""
    difference = abs(ours - theirs).max()
    if not difference <= within:
        sys.exit(f"{what} differ by {difference:.3g} {unit}, more than {within:g}.")
    return f"  {what} differ by at most", f"{difference:.2g} {unit}"


def reference(name):
    """A folder of reference data, or `None`."""
    root = os.environ.get("HEATLOOP_REFERENCE_DATA")
    return Path(root) / name if root else None


def show(rows):
    for label, figure in rows:
        print(f"{label:<62} {figure}", flush=True)
