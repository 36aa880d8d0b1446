"""Write and read results, in the format that the file's suffix names."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from ..components import ModelError
from ..components.support.files import replacing
from ..components.support.memory import needing_memory
from ..solvers import Result, Snapshot
from ..solvers.results.memory_limit import check_fits
from .result_csv import read_csv, write_csv
from .result_npz import read_npz, write_npz


def write_result(
    result: Result | Snapshot,
    path: str | os.PathLike[str],
    names: str | Iterable[str] | None = None,
) -> None:
    """Save a run or a steady state, in SI units with temperatures in degC.

    For a run, a .csv has the column `time` in s and a column for each variable. For a steady
    state, it has a row with the name, the value and the unit of each variable. An .npz also keeps
    the units of a run, the energy balance, and the final state, from which `start=` can continue.

    Args:
        result: What `simulate` or `steady_state` returned.
        path: The file to write. Its suffix, .csv or .npz, selects the format.
        names: The variables to write, as names or as patterns such as `"*.q"`. By default, all.

    Raises:
        ModelError: If the suffix is another one, if a name is unknown, if there are too many
            values, or if the file cannot be written.
    """
    if not isinstance(result, Result | Snapshot):
        raise ModelError(f"write_result takes a result and then a path, not {result!r}.")
    path = Path(path)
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
    remedy = "Name fewer variables: names=['*.q']."
    with needing_memory(f"writing '{path}'", remedy), replacing(path) as file:
        write(result, chosen, file)


def read_result(path: str | os.PathLike[str]) -> Result | Snapshot:
    """Read a file that `write_result` saved.

    Args:
        path: A .csv or .npz file.

    Returns:
        A `Result` for a run, or a `Snapshot` for a steady state, in SI units. A run from a .csv
        has neither units nor an energy balance.

    Raises:
        ModelError: If the file is missing, is damaged, or is not a result. If memory runs out,
            the error is a `MemoryError` too.

    Warns:
        ModelWarning: If a .csv may be cut off, or if its times go back.
    """
    path = Path(path)
    with needing_memory(f"reading '{path}'"):
        return read_csv(path) if _is_csv(path) else read_npz(path)


def _is_csv(path: Path) -> bool:
    if path.suffix.lower() not in (".csv", ".npz"):
        raise ModelError(f"A result's file must end in .csv or .npz, unlike '{path}'.")
    return path.suffix.lower() == ".csv"
