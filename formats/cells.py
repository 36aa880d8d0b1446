"""Numbers in cells, with a decimal point or a decimal comma."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np

from ..components.support.types import Array
from .sheets import Table, Typed

MISSING = frozenset(("", "-", "--", "–", "—", "na", "n/a", "nan", "null", "none"))

_NUMBER = re.compile(
    r"([+\-−–]?[.,]?[0-9](?:[0-9.,]|[ '’\u202f\u2009](?=[0-9]{3}))*)([eE][+-]?\d+)?"
)
_EITHER = re.compile(r"[+\-−–]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_WITH = {
    mark: re.compile(
        rf"[+\-−–]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other} '’\u202f\u2009][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {
    mark: str.maketrans(f"−–{mark}", "--.", f"{other} '’\u202f\u2009")
    for mark, other in (".,", ",.")
}


class Numbers:
    """Reads the numbers of a table. What "1,234" means follows from the others in `columns`."""

    def __init__(self, table: Table, columns: Iterable[int], decimal: str | None = None) -> None:
        self.table, self.columns, self.decimal = table, list(columns), decimal

    @cached_property
    def _points_only(self) -> bool:
        """Commas separate the cells, and none is in a number."""
        if self.table.delimiter != "," or self.decimal == ",":
            return False
        return not any("," in row[k] for row in self.table.rows for k in self.columns)

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that some cell uses beyond doubt."""
        marks = set()
        for cell in {row[k] for row in self.table.rows for k in self.columns}:
            if type(cell) is not Typed and (found := _NUMBER.match(cell)):
                fitting = [mark for mark, form in _WITH.items() if form.fullmatch(found[1])]
                if len(fitting) == 1 and fitting[0] in found[1]:
                    marks.add(fitting[0])
        return marks

    def _mark_of(self, digits: str) -> str:
        used = digits[-4]
        usual = used == ("," if self.table.delimiter == ";" else ".")
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if usual and not self._marks:
            return used
        raise ValueError(
            f"'{digits}' may be {digits[:-4]}{digits[-3:]} or {digits.replace(',', '.')}. Set "
            "'decimal' to 'point' or 'comma' in the settings table, or write it without a "
            "thousands separator or with a fourth decimal."
        )

    def split(self, cell: str) -> tuple[float, str] | None:
        """The number that a cell starts with and the text after it; a `ValueError` if in doubt."""
        if type(cell) is Typed:
            return float(cell.rstrip("%")), "%" * cell.endswith("%")
        found = _NUMBER.match(cell)
        if not found:
            return None
        digits, exponent = found.groups("")
        marks = self.decimal or ("." if self._points_only else ".,")
        if len(marks) > 1 and _EITHER.fullmatch(digits):
            marks = digits[-4] if exponent else self._mark_of(digits)
        mark = next((mark for mark in marks if _WITH[mark].fullmatch(digits)), None)
        if mark is None:
            return None
        number = float(digits.translate(_TO_PLAIN[mark]) + exponent)
        return (number, cell[found.end() :].strip()) if math.isfinite(number) else None

    def column(self, k: int, unit: str = "", finite: bool = True) -> Array:
        """A column that must be all numbers. Its cells may repeat its `unit`."""
        cells = self.table.column(k)
        if self._points_only:
            with suppress(ValueError):
                values = np.array(cells, float)
                if not finite or np.isfinite(values).all():
                    return values
        return np.array([self._whole(row, k, unit, finite) for row in range(len(cells))])

    def _whole(self, row: int, k: int, unit: str, finite: bool) -> float:
        cell = self.table.rows[row][k]
        try:
            number, rest = self.split(cell) or (math.nan, None)
        except ValueError as doubt:
            raise self.table.error(row, k, str(doubt)) from None
        if rest in ("", unit):
            return number
        if rest == "%" and unit in ("", "-"):
            return number / 100
        if not finite and cell.lower() in ("nan", "inf", "-inf"):
            return float(cell)
        raise self.table.error(row, k, not_a_number(cell))


def not_a_number(cell: str) -> str:
    if cell.startswith("="):
        return f"the formula '{cell}' has no stored value. Save the file from a spreadsheet."
    return f"'{cell}' is not a number." if cell else "the cell is empty, but needs a number."
