"""Write and read results, in the format that the file's suffix names."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from ..components import ModelError
from ..components.support.files import replacing
from ..solvers import Result, Snapshot
from ..solvers.results.trajectory import check_fits
from .result_csv import read_csv, write_csv
from .result_npz import read_npz, write_npz


def write_result(
    result: Result | Snapshot,
    path: str | os.PathLike[str],
    names: str | Iterable[str] | None = None,
) -> None:
    """Save all variables of a run or a steady state, or some `names` and patterns, in SI units.

    A .csv has a `time` column in seconds and one for each variable; for a steady state, a row of
    name, value and unit for each. An .npz is lossless: it also keeps the units, the energy
    balance, and the state from which `start=` goes on.
    """
    path = Path(path)
    if not isinstance(result, Result | Snapshot):
        raise ModelError(f"write_result takes a result and then a path, not {result!r}.")
    write = write_csv if _is_csv(path) else write_npz
    patterns = [names] if isinstance(names, str) else names
    if patterns is None:
        chosen = list(result)
    else:
        chosen = result.select(*(getattr(name, "name", name) for name in patterns))
    if not chosen:
        raise ModelError("There is nothing to write: `names` is empty.")
    if isinstance(result, Result):
        check_fits(len(chosen), len(result.t), "Name the ones wanted: names=['*.q'].")
    with replacing(path) as file:
        write(result, chosen, file)


def read_result(path: str | os.PathLike[str]) -> Result | Snapshot:
    """What `write_result` saved. A run from a .csv has neither units nor an energy balance."""
    path = Path(path)
    return read_csv(path) if _is_csv(path) else read_npz(path)


def _is_csv(path: Path) -> bool:
    if path.suffix.lower() not in (".csv", ".npz"):
        raise ModelError(f"A result's file must end in .csv or .npz, unlike '{path}'.")
    return path.suffix.lower() == ".csv"
