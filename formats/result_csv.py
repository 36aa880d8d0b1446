"""Results as CSV, with every digit."""

from __future__ import annotations

import csv
import io
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..components import ModelError
from ..solvers import Result, Snapshot
from .cells import Numbers
from .sheets import Sheet, read_csv_sheet

# A spreadsheet would run a name that starts like this as a formula. An apostrophe keeps it text.
_FORMULA = re.compile(r"['\s]*[=+\-@]")
_SNAPSHOT = ["name", "value", "unit"]


def _guarded(name: str) -> str:
    return f"'{name}" if _FORMULA.match(name) else name


def _unguarded(name: str) -> str:
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name


def write_csv(result: Result | Snapshot, names: list[str], file: BinaryIO) -> None:
    # Excel takes a file without a byte-order mark to be in the local code page.
    encoding = "utf-8" if "".join(names).isascii() else "utf-8-sig"
    text = io.TextIOWrapper(file, encoding, newline="")
    # Where semicolons separate cells, an unquoted one would begin a new cell, and so a formula.
    risky = any(";" in name or "\t" in name or "\r" in name for name in names)
    writer = csv.writer(
        text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
    )
    if isinstance(result, Snapshot):
        writer.writerow(_SNAPSHOT)
        writer.writerows((_guarded(n), result[n], _guarded(result.unit(n))) for n in names)
    else:
        writer.writerow(["time", *map(_guarded, names)])
        table = np.column_stack([result.t, *(result[name] for name in names)])
        writer.writerows(row.tolist() for row in table)
    text.detach()


def read_csv(path: Path) -> Result | Snapshot:
    def is_header(cells: list[str]) -> int:
        words = [cell.lower() for cell in cells]
        return (words[:1] == ["time"] and len(words) > 1) or words == _SNAPSHOT

    sheet = read_csv_sheet(path)
    table = sheet.table(is_header, "'time' and the variables, or 'name', 'value' and 'unit'")
    numbers = Numbers(table, range(len(table.header)) if table.header[0] != "name" else [1])
    if table.header[0].lower() == "name":
        names = _unique([_unguarded(name) for name in table.column(0)], sheet)
        values = dict(zip(names, numbers.column(1, finite=False), strict=True))
        return Snapshot(values, dict(zip(names, map(_unguarded, table.column(2)), strict=True)))
    names = _unique([_unguarded(name) for name in table.header[1:]], sheet)
    series = {name: numbers.column(k, finite=False) for k, name in enumerate(names, 1)}
    return Result(numbers.column(0), series)


def _unique(names: list[str], sheet: Sheet) -> list[str]:
    seen = set()
    for name in names:
        if name in seen or not name:
            fault = f"has '{name}' twice" if name else "has values without a name"
            raise ModelError(f"{sheet.where} {fault}.")
        seen.add(name)
    return names
