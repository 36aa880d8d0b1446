"""Numbers in cells, with a decimal point or a decimal comma."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..components.signal import Array
from .sheets import Table, Typed

MISSING = frozenset(("", "-", "--", "–", "—", "na", "n/a", "nan", "null", "none"))

_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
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


class Numbers:
    """Reads the numbers of a table. What "1,234" means follows from the others in `columns`."""

    def __init__(self, table: Table, columns: Iterable[int], decimal: str | None = None) -> None:
        self.table, self.columns, self.decimal = table, list(columns), decimal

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
        if usual and self.table.delimiter == ",":  # a decimal comma would have been quoted
            return used if self._marks != {","} else self._undecided(digits)
        if len(self._marks) == 1:
            return next(iter(self._marks))
        return used if usual and not self._marks else self._undecided(digits)

    def _undecided(self, digits: str) -> str:
        whole = digits[:-4] + digits[-3:]
        raise ValueError(
            f"'{digits}' may be {whole} or {digits.replace(',', '.')}. Write it without a "
            "thousands separator and with a fourth decimal, or set 'decimal' to 'point' or "
            "'comma' in the settings table."
        )

    def split(self, cell: str) -> tuple[float, str] | None:
        """The number that a cell starts with and the text after it; a `ValueError` if in doubt."""
        if type(cell) is Typed:
            return float(cell), ""
        found = _NUMBER.match(cell)
        if not found:
            return None
        digits = found[1]
        if self.decimal:
            marks = [self.decimal]
        else:
            marks = [self._mark_of(digits)] if not found[2] and _EITHER.fullmatch(digits) else []
        if not marks and _PLAIN.fullmatch(digits):
            plain = digits
        else:
            mark = next((m for m in marks or ".," if _WITH[m].fullmatch(digits)), None)
            mark = "," if not marks and found[2] and digits.count(",") == 1 else mark
            if mark is None:
                return None
            sign = "-" * (digits[0] in "-−–")
            plain = sign + re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".")
        try:
            number = float(plain + (found[2] or ""))
        except ValueError:
            return None
        return (number, cell[found.end() :].strip()) if math.isfinite(number) else None

    def column(self, k: int, finite: bool = True) -> Array:
        """A column that must be all numbers."""
        values = []
        for row, cell in enumerate(self.table.column(k)):
            try:
                number, rest = self.split(cell) or (math.nan, cell or "blank")
            except ValueError as doubt:
                raise self.table.error(row, k, str(doubt)) from None
            if rest and not finite and cell.lower() in ("nan", "inf", "-inf"):
                number = float(cell)
            elif rest:
                raise self.table.error(row, k, not_a_number(cell))
            values.append(number)
        return np.array(values)


def not_a_number(cell: str) -> str:
    if cell.startswith("="):
        return f"the formula '{cell}' has no stored value. Save the file from a spreadsheet."
    return f"'{cell}' is not a number." if cell else "the cell is empty, but needs a number."
