"""Read the command line and run a command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="heatloop", description="District heating networks.")
    parser.add_argument("--version", action="version", version=f"heatloop {version('heatloop')}")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="run the paper's day as a DAE and as an ODE")
    demo.add_argument("--out", type=Path, default=Path("out"), metavar="DIR", help="default: out")
    options = parser.parse_args(arguments)

    from ..examples import paper_day

    try:
        paper_day.main(options.out)
    except OSError as error:
        print(f"heatloop: cannot write to '{error.filename}': {error.strerror}", file=sys.stderr)
        return 1
    return 0
