"""The objects and tables in a pandapipes file, as plain data.

The file names a Python class for each object. Those names are only compared, never imported.
"""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ..components import ModelError
from ..components.support.messages import MISSPELLING_SIMILARITY
from .text import parse_json

_COMPARED_TITLES = 30
"""More than any of pandapipes' own tables has. Comparing takes time for each pair."""


@contextmanager
def inside(where: str) -> Iterator[None]:
    """Begin the messages of errors with `where`."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{where}: {error}") from None
    except ArithmeticError:
        raise ModelError(f"{where}: A number is far too large or too small.") from None


def class_of(value: Any) -> str:
    return str(value.get("_class", "")) if isinstance(value, dict) else ""


def attributes(value: Any, what: str) -> dict[str, Any]:
    """The contents of a saved object, which may be JSON inside a string."""
    contents = value.get("_object", value) if isinstance(value, dict) else None
    if isinstance(contents, str):
        contents = parse_json(contents, what)
    if not isinstance(contents, dict):
        raise ModelError(f"{what} is missing, or is not as pandapipes saves it.")
    return contents


def number(value: Any, what: str) -> float:
    """A finite number, which may be saved as a NumPy scalar."""
    if isinstance(value, dict):
        value = value.get("_object")
    if type(value) not in (int, float) or not abs(value) < 1e300:
        raise ModelError(f"{what} must be a finite number, not {value!r:.60}.")
    return float(value)


def numbers(value: Any, what: str) -> list[float]:
    """A list or a NumPy array of finite numbers."""
    items = value.get("_object") if isinstance(value, dict) else value
    if not isinstance(items, list) or not items:
        raise ModelError(f"{what} must be a list of numbers, not {items!r:.60}.")
    return [number(item, f"Each of {what}") for item in items]


@dataclass(frozen=True, eq=False)
class Row:
    """One element of the network."""

    table: str
    index: int
    cells: Mapping[str, Any]

    @property
    def name(self) -> str:
        return f"{self.table}_{self.index}"

    def __str__(self) -> str:
        return f"{self.table} {self.index}"

    def has(self, column: str) -> bool:
        value = self.cells.get(column)
        return value is not None and not (isinstance(value, float) and math.isnan(value))

    def require(self, column: str) -> None:
        """Refuse a table that lacks a column, whether or not its cells may be empty."""
        if column not in self.cells:
            raise ModelError(f"'{column}' is not among the table's columns.")

    def get(self, column: str) -> Any:
        self.require(column)
        if not self.has(column):
            raise ModelError(f"'{column}' is empty.")
        return self.cells[column]

    def number(self, column: str, default: float | None = None) -> float:
        if default is not None and not self.has(column):
            return default
        return number(self.get(column), f"'{column}'")

    def reference(self, column: str) -> int:
        return _whole(self.get(column), f"'{column}'")

    def flag(self, column: str) -> bool:
        """A switch, which is on in a table that lacks it."""
        if column not in self.cells:
            return True
        if self.get(column) not in (True, False):
            raise ModelError(f"'{column}' must be true or false, not {self.cells[column]!r:.60}.")
        return bool(self.cells[column])


def _whole(value: Any, what: str) -> int:
    if number(value, what) % 1:
        raise ModelError(f"{what} must be a whole number, not {value!r}.")
    return value if isinstance(value, int) else int(number(value, what))


def columns_of(contents: Mapping[str, Any], table: str) -> list[str]:
    """The columns of a table; none if the entry is something else."""
    entry = contents[table]
    if class_of(entry) != "DataFrame" or entry.get("orient", "split") != "split":
        return []
    columns = attributes(entry, f"The table '{table}'").get("columns")
    return list(map(str, columns)) if isinstance(columns, list) else []


def rows_of(contents: Mapping[str, Any], table: str) -> list[Row]:
    """The rows of a table; none if the file lacks it."""
    if table not in contents:
        return []
    what = f"The table '{table}'"
    frame = attributes(contents[table], what)
    columns, index, data = (frame.get(key) for key in ("columns", "index", "data"))
    if not (isinstance(columns, list) and isinstance(index, list) and isinstance(data, list)):
        raise ModelError(f"{what} lacks 'columns', 'index' or 'data'. Save it with to_json again.")
    columns = list(map(str, columns))
    if len(set(columns)) < len(columns):
        raise ModelError(f"{what} has the column '{max(columns, key=columns.count)}' twice.")
    _check_titles(columns, contents[table].get("dtype"), what)
    if len(index) != len(data):
        raise ModelError(f"{what} has {len(data)} rows, but {len(index)} entries in its index.")
    rows: dict[int, Row] = {}
    for label, cells in zip(index, data, strict=True):
        k = _whole(label, f"The index of '{table}'")
        if k in rows:
            raise ModelError(f"{what} has the index {k} twice.")
        if not isinstance(cells, list) or len(cells) != len(columns):
            raise ModelError(f"{what} has {len(columns)} columns, but its row {k} does not.")
        rows[k] = Row(table, k, dict(zip(columns, cells, strict=True)))
    return list(rows.values())


def _check_titles(columns: list[str], types: Any, what: str) -> None:
    """A damaged title would pass as a note. But the table names each column again with its type."""
    if isinstance(types, dict):
        untyped = [title for title in columns if title not in types][:_COMPARED_TITLES]
        for lost in sorted(types.keys() - set(columns))[:_COMPARED_TITLES]:
            for near in difflib.get_close_matches(lost, untyped, 1, MISSPELLING_SIMILARITY):
                raise ModelError(f"{what} is damaged: its column '{lost}' is titled '{near}'.")


def in_service(rows: list[Row]) -> list[Row]:
    """The rows that are switched on. A valve has `opened` for that, and no `in_service`."""
    active = []
    for row in rows:
        with inside(str(row)):
            if row.table == "valve":
                row.require("opened")
            if row.flag("opened" if row.table == "valve" else "in_service"):
                active.append(row)
    return active
