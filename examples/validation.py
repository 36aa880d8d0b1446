"""Check the heat layer against measurements and other tools, and draw the comparisons.

    python -m heatloop.examples.validation DATA_DIR --out DIR

docs/validation.md describes the cases, and the files that DATA_DIR must hold.
"""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from ..network.display import text
from .validation_cases import CASES, Row, random_networks


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 if every case ran and its figures are within their tolerances, and else 1."""
    parser = argparse.ArgumentParser(description=str(__doc__).splitlines()[0])
    root = os.environ.get("HEATLOOP_REFERENCE_DATA")
    parser.add_argument("data", type=Path, nargs="?", default=root, metavar="DATA_DIR")
    parser.add_argument("--out", type=Path, default=Path("out"), help="for the plots (out)")
    parser.add_argument("--seeds", type=int, default=30, help="how many random networks (30)")
    options = parser.parse_args(arguments)
    if not options.data or not options.data.is_dir():
        parser.error("DATA_DIR must be the folder that holds the reference data")
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    options.out.mkdir(parents=True, exist_ok=True)

    def figure(name: str, height: float) -> Figure:
        return figures.setdefault(name, Figure(figsize=(8, height), layout="constrained"))

    figures: dict[str, Figure] = {}
    rows: list[Row] = []
    missing = []
    for case, folder in CASES.items():
        try:
            rows += case(options.data / folder, figure)
        except FileNotFoundError as error:
            missing.append(f"Not run: {case.__name__}, since '{error.filename}' is missing.")
    rows += random_networks(options.seeds)
    for name, drawn in figures.items():
        drawn.savefig(options.out / f"{name}.png", dpi=90)
    table = [(row.name, f"{row.value:{row.shape}}", row.tolerance, row.verdict) for row in rows]
    print(text([("", "heatloop", "tolerance", ""), *table], "<><<"), *missing, sep="\n")
    print(f"The plots are in {options.out}.")
    return int(bool(missing) or not all(row.met for row in rows))


if __name__ == "__main__":
    sys.exit(main())
