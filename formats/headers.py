"""Match a table's header to known columns, and find their units."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator

from ..components.support.errors import warn
from ..components.support.messages import listing
from .columns import Column, is_note, spellings, word
from .sheets import Table
from .units import find_unit, is_unit, unknown_unit

_BRACKETED = re.compile(r"([^\[(]*[^\[(\s])\s*[\[(](.*)[\])]", re.DOTALL)
_SEPARATOR = re.compile(r"\s+in\s+|[\s_/,]+")
_LONGEST = 100


def split_unit(title: str) -> tuple[str, str]:
    """("length", "m") from "length [m]" or "length (m)"."""
    found = _BRACKETED.fullmatch(title) if len(title) < 10 * _LONGEST else None
    return (found[1], found[2].strip()) if found else (title, "")


def readings(title: str) -> Iterator[tuple[str, str]]:
    """The ways in which a title may be a name and a unit: also "length_m" and "length in m"."""
    yield split_unit(title)
    for gap in _SEPARATOR.finditer(title[:_LONGEST]):
        unit = title[gap.end() :]
        if unit.lower() != "in" and is_unit(unit):  # "d_in" is an inner diameter, not in inches
            yield title[: gap.start()], unit


class Matcher:
    def __init__(self, columns: dict[str, Column]) -> None:
        self.columns, self.names = columns, spellings(columns)

    def match(self, title: str) -> tuple[str, str] | None:
        """The column that a title names, and the unit that it states."""
        for k, (label, unit) in enumerate(readings(title)):
            name = self.names.get(word(label))
            if name and (k == 0 or self._fits(unit, name)):
                return name, unit
        return None

    def _fits(self, unit: str, name: str) -> bool:
        quantity = self.columns[name].quantity
        return quantity not in ("name", "choice") and find_unit(unit, quantity) is not None

    def score(self, cells: list[str]) -> int:
        """How many columns a row names, if it could be the header."""
        found = {match[0] for cell in cells[:1000] if (match := self.match(cell))}
        return len(found) if len(found) > 1 else 0

    def locate(self, table: Table) -> dict[str, tuple[int, str]]:
        """The position and the unit of each column that the table has."""
        found: dict[str, tuple[int, str]] = {}
        unknown = []
        below = take_units(table)
        for k, title in enumerate(table.header):
            name, unit = self.match(title) or ("", "")
            if not name:
                unknown += [k] * (not is_note(title) and not _is_index(table, k))
                continue
            if name in found:
                first = table.header[found[name][0]]
                cause = f"'{first}' gives '{name}' already. Remove one, or start its title with #."
                raise table.error(None, k, cause)
            unit = unit or below[k]
            quantity = self.columns[name].quantity
            if unit == "-" and quantity != "ratio":
                unit = ""
            if unit and quantity not in ("name", "choice") and not find_unit(unit, quantity):
                raise table.error(None, k, unknown_unit(unit, quantity))
            found[name] = k, unit
        self._report(table, unknown, set(found))
        return found

    def _report(self, table: Table, unknown: list[int], found: set[str]) -> None:
        absent = {spelled: name for spelled, name in self.names.items() if name not in found}
        for k in unknown[:1000]:
            if not table.header[k]:
                raise table.error(None, k, "the column has values, but no title.")
            for label, _ in readings(table.header[k]):
                for near in difflib.get_close_matches(word(label), absent, n=1, cutoff=0.8):
                    raise table.error(
                        None,
                        k,
                        f"there is no such column. Did you mean '{absent[near]}'? If not, start "
                        "its title with # to leave it out.",
                    )
        for name, column in self.columns.items():
            if column.required and name not in found:
                titles = listing(filter(None, table.header), 20)
                raise table.error(None, None, f"there is no column '{name}' among {titles}.")
        if unknown:
            warn(
                f"{table.where}: heatloop does not know {listing(table.header[k] for k in unknown)}"
                f", and left that out. It reads {listing(self.columns, 30)}. Start a title with # "
                "to leave its column out without this warning."
            )


def take_units(table: Table) -> list[str]:
    """Removes a row of units from under the header, and gives it."""
    cells = [split_unit(f"x{cell}")[1] or cell for cell in table.rows[0]] if table.rows else []
    stated = [cell for cell in cells if cell not in ("", "-")]
    if not stated or not all(is_unit(cell) and cell != "1" for cell in stated):
        return [""] * len(table.header)
    del table.rows[0], table.numbers[0]
    return cells


def _is_index(table: Table, k: int) -> bool:
    """An untitled column that is empty or only counts the rows, as pandas writes it."""
    if table.header[k] and not table.header[k].startswith("Unnamed: "):
        return False
    cells = table.column(k)
    return not any(cells) or (k == 0 and all(cell.isdigit() for cell in cells))
