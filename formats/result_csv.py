"""Results as CSV, with every digit."""

from __future__ import annotations

import csv
import io
import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..components import ModelError
from ..components.support.errors import warn
from ..solvers import Result, Snapshot
from .cells import Numbers
from .columns import is_note
from .sheets import Blanks, Sheet, Table, csv_sheet
from .text import read_text

# A spreadsheet would run a name that starts like this as a formula. An apostrophe keeps it text.
_FORMULA = re.compile(r"['\s]*[=+\-@]")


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
        writer.writerow(["name", "value", "unit"])
        writer.writerows((_guarded(n), result[n], _guarded(result.unit(n))) for n in names)
    else:
        writer.writerow(["time", *map(_guarded, names)])
        table = np.column_stack([result.t, *(result[name] for name in names)])
        writer.writerows(row.tolist() for row in table)
    text.detach()


def read_csv(path: Path) -> Result | Snapshot:
    text = read_text(path)
    sheet = csv_sheet(path, lambda: text, Blanks())
    table = sheet.table(_is_header, "'time' and the variables, or 'name', 'value' and 'unit'")
    result = _from_table(table, sheet)
    if not table.rows:
        warn(f"'{path}' has no rows below its header, so it may be cut off.")
    elif not text.rstrip(" \t").endswith(("\n", "\r")):
        warn(
            f"'{path}' does not end with a line break, so it may be cut off, and its last number "
            "may lack digits. If it is whole, add a line break."
        )
    return result


def _from_table(table: Table, sheet: Sheet) -> Result | Snapshot:
    titles = [title.lower() for title in table.header]
    if "time" not in titles:
        names = _unique(table.column(titles.index("name")), sheet)
        k = titles.index("value")
        values = dict(zip(names, Numbers(table, [k]).column(k, finite=False), strict=True))
        units = table.column(titles.index("unit")) if "unit" in titles else []
        return Snapshot(values, dict(zip(names, map(_unguarded, units), strict=False)))
    time = titles.index("time")
    # Every variable has a dot in its name, so one of a part named "notes" is still read.
    kept = [k for k, t in enumerate(titles) if k != time and ("." in t or not is_note(t))]
    numbers = Numbers(table, [time, *kept])
    names = _unique([table.header[k] for k in kept], sheet)
    series = {name: numbers.column(k, finite=False) for k, name in zip(kept, names, strict=True)}
    t = numbers.column(time)
    for row in np.flatnonzero(np.diff(t) < 0)[:1].tolist():
        cause = f"the time goes back from {t[row]:g} to {t[row + 1]:g} s. Is the file damaged?"
        warn(str(table.error(row + 1, time, cause)))
    return Result(t, series)


def _is_header(cells: list[str]) -> int:
    titles = {cell.lower() for cell in cells}
    return ("time" in titles and len(titles) > 1) or titles >= {"name", "value"}


def _unique(cells: list[str], sheet: Sheet) -> list[str]:
    names, seen = list(map(_unguarded, cells)), set()
    for name in names:
        if name in seen or not name:
            fault = f"has '{name}' twice" if name else "has values without a name"
            raise ModelError(f"{sheet.where} {fault}.")
        seen.add(name)
    return names
