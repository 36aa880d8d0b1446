"""The rows of a table as values in SI units, which still know the cell that they came from."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..components import ModelError
from ..components.support.messages import listing, suggestion
from .cells import MISSING, Numbers, not_a_number
from .columns import Column, word
from .headers import Matcher
from .sheets import Sheet, Table
from .units import Unit, find_unit, unit_names, unknown_unit

_ERRORS = ("#N/A", "#REF!", "#NAME?", "#VALUE!", "#DIV/0!", "#NUM!", "#NULL!")
_NOT_NUMBERS = ("name", "choice")
_WHOLE = re.compile(r"[0-9]+[.,]0")
"""The node 12, as a program writes it that holds a column of names as floats."""


@dataclass(frozen=True)
class Context:
    """What reading a cell depends on. `series` has the time series by their folded names."""

    decimal: str | None = None
    density: float = 1000.0
    series: frozenset[str] = frozenset()


class Records:
    """A table of known columns. A blank cell has no value, and a series is still its name."""

    def __init__(self, table: Table, columns: dict[str, Column], context: Context) -> None:
        self.table, self.columns, self.context = table, columns, context
        self.places = Matcher(columns).locate(table)
        numeric = [
            k for key, (k, _) in self.places.items() if columns[key].quantity not in _NOT_NUMBERS
        ]
        self._numbers = Numbers(table, numeric, context.decimal)
        self.rows = [Record(self, row) for row in range(len(table.rows))]
        for key in filter(self.places.__contains__, columns):
            self._read(key)
        self.rows = [record for record in self.rows if record.pop("in_service", True)]
        for key in (key for key, column in columns.items() if column.required):
            for record in self.rows:
                if key not in record:
                    raise record.error(key, f"the cell has no value, but every row needs '{key}'.")

    @classmethod
    def of(cls, sheet: Sheet, columns: dict[str, Column], context: Context) -> Records:
        expected = f"columns such as {listing(list(columns)[:5])}"
        return cls(sheet.table(Matcher(columns).score, expected), columns, context)

    def __iter__(self) -> Iterator[Record]:
        return iter(self.rows)

    def _read(self, key: str) -> None:
        column, (k, stated) = self.columns[key], self.places[key]
        largest, where = 0.0, 0
        for record, cell in zip(self.rows, self.table.column(k), strict=True):
            if not cell or (column.quantity != "name" and cell.lower() in MISSING):
                continue
            try:
                record[key], bare = self._value(cell, column, stated)
            except ValueError as error:
                raise record.error(key, str(error)) from None
            if bare and abs(record[key]) > largest:
                largest, where = abs(record[key]), record.row
        if fault := implausible(largest, column):
            raise self.table.error(where, k, fault)

    def _value(self, cell: str, column: Column, stated: str) -> tuple[Any, bool]:
        """A cell's value, and whether it is a number that nothing gives a unit."""
        if cell in _ERRORS:
            raise ValueError(f"the cell holds the spreadsheet error {cell}.")
        if column.quantity == "name":
            return cell[:-2] if _WHOLE.fullmatch(cell) else str(cell), False
        if column.quantity == "choice":
            if word(cell) not in column.choices:
                first = {value: name for name, value in reversed(column.choices.items())}
                raise ValueError(f"'{cell}' is none of {listing(reversed(first.values()))}.")
            return column.choices[word(cell)], False
        number, own = self._numbers.split(cell) or (None, cell)
        if own and column.varies and cell.casefold() in self.context.series:
            return str(cell), False
        if number is None:
            if column.varies and not cell.startswith("="):
                known = suggestion(cell, sorted(self.context.series))
                raise ValueError(f"'{cell}' is neither a number nor a time series. {known}")
            raise ValueError(not_a_number(cell))
        unit = find_unit(own or stated, column.quantity) if own or stated else Unit()
        if unit is None:
            raise ValueError(f"in '{cell}', {unknown_unit(own, column.quantity)}")
        return unit.to_si(number, self.context.density), not (own or stated)


def implausible(largest: float, column: Column) -> str | None:
    """Why a column without a unit is probably not in SI units, if so."""
    if not largest or column.plausible[0] <= largest <= column.plausible[1]:
        return None
    units = unit_names(column.quantity)
    return (
        f"without a unit this is {largest:g} {units[0]}, which is unlikely. Add the unit to the "
        f"title in brackets: one of {', '.join(f'[{unit}]' for unit in units)}."
    )


class Record(dict[str, Any]):
    """One row's values by column."""

    def __init__(self, records: Records, row: int) -> None:
        self.records, self.row = records, row

    def error(self, key: str | None, cause: str) -> ModelError:
        place = self.records.places.get(key or "")
        return self.records.table.error(self.row, place and place[0], cause)

    def some(self, *keys: str) -> dict[str, Any]:
        return {key: self[key] for key in keys if key in self}

    def one_of(self, *keys: str) -> str | None:
        """The one of several alternatives that is given, if any."""
        given = list(self.some(*keys))
        if len(given) > 1:
            raise self.error(given[1], f"give only one of {listing(given)} in a row.")
        return given[0] if given else None
