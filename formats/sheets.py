"""Sheets as rows of cells, the table that each holds, and the sheets in CSV files."""

from __future__ import annotations

import csv
import functools
import io
import itertools
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..components import ModelError
from ..components.support.memory import HOW_TO_RAISE, raised
from .text import read_text

TEXT_TABLES = (".csv", ".tsv")
WORKBOOKS = (".xlsx", ".xlsm")
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000
_TITLE_ROWS = 50
_SPLITS = ",;\t|"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))

Row = tuple[int, list[str]]
"""A row's number as a spreadsheet shows it, and its cells."""


class Typed(str):
    """A cell that a workbook stores as a number, so that its point is a decimal point.

    One that is shown as a percentage ends in "%".
    """

    __slots__ = ()


class Blanks:
    """Counts the blank cells that take memory but no room in a file, in all tables of a network.

    They are the gaps in a worksheet's rows, and the ends of rows that are shorter than the header.
    """

    def __init__(self) -> None:
        self._left = raised(MAX_CELLS)

    def take(self, count: int, where: str) -> list[str]:
        """That many blank cells. Raises `ModelError` if the tables then have too many."""
        self._left -= max(count, 0)
        if self._left < 0:
            raise ModelError(
                f"{where}: the tables have more blank cells than the limit of "
                f"{raised(MAX_CELLS):,}. Remove what stands far to the right. {HOW_TO_RAISE}"
            )
        return [""] * count


@dataclass
class Table:
    """The rows below a header, each as wide as the header. Blank rows are gone."""

    where: str
    delimiter: str
    header: list[str]
    header_row: int
    numbers: list[int]
    rows: list[list[str]]

    def column(self, k: int) -> list[str]:
        return [row[k] for row in self.rows]

    def error(self, row: int | None, column: int | None, cause: str) -> ModelError:
        """`row` counts from the first below the header; `None` is the header itself."""
        place = f"{self.where}, row {self.header_row if row is None else self.numbers[row]}"
        if column is not None:
            title = self.header[column]
            place += f", column '{title}'" if title else f", column {column + 1}"
        return ModelError(f"{place}: {cause}")


@dataclass
class Sheet:
    """A file or a worksheet. `rows` reads it, and splits a text file at the given delimiter."""

    name: str
    where: str
    rows: Callable[[str], Iterator[Row]]
    blanks: Blanks
    delimiters: str = " "

    def table(self, score: Callable[[list[str]], int], expected: str) -> Table:
        """The table under the early row that scores highest as a header."""
        best, delimiter, start = 0, "", 0
        faults = []
        for candidate in self.delimiters:
            try:
                for k, (_, cells) in enumerate(itertools.islice(self.rows(candidate), _TITLE_ROWS)):
                    if (points := score(cells)) > best:
                        best, delimiter, start = points, candidate, k
            except ModelError as fault:
                faults.append(fault)
        if not best:
            raise (faults or [ModelError(f"{self.where} has no header row with {expected}.")])[0]
        rows = itertools.islice(self.rows(delimiter), start, None)
        first, header = next(rows)
        table = Table(self.where, delimiter, header, first, [], [])
        max_cells = raised(MAX_CELLS)
        for number, cells in rows:
            if cells == header or _is_filler(cells):
                continue
            if len(table.rows) * len(header) > max_cells:
                raise too_large(self.where)
            table.numbers.append(number)
            table.rows.append(cells + self.blanks.take(len(header) - len(cells), self.where))
            if len(cells) > len(header):
                hint = " A decimal comma needs quotes, or semicolons between the cells."
                cause = f"'{cells[-1]}' is beyond the last column, '{header[-1]}'."
                raise table.error(-1, None, cause + hint * (delimiter == ","))
        return table

    def is_empty(self) -> bool:
        """Whether this is a blank worksheet, such as a new workbook has."""
        return self.delimiters == " " and next(self.rows(" "), None) is None


def _is_filler(cells: list[str]) -> bool:
    """A rule of dashes, or a comment. "#1" with more cells after it is a name."""
    if cells[0][:1] == "#" and (len(cells) == 1 or cells[0][1:2] in " #"):
        return not any(cell[:1].isdigit() for cell in cells[1:])
    return not any(cell.strip("-=") for cell in cells)


def too_large(where: str) -> ModelError:
    return ModelError(
        f"{where} has more than the limit of {raised(MAX_ROWS):,} rows or {raised(MAX_CELLS):,} "
        f"cells. {HOW_TO_RAISE}"
    )


def _tidy(rows: Iterable[tuple[int, Iterable[str]]]) -> Iterator[Row]:
    for number, raw in rows:
        cells = list(map(trimmed, raw))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def trimmed(cell: str) -> str:
    """A cell's text without the characters that a person cannot see."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).replace("\xa0", " ")
    return cell.strip()


def read_folder(path: Path, encoding: str | None) -> list[Sheet]:
    """The CSV files of a folder. Each is read when its rows are first asked for."""
    try:
        files = sorted(file for file in path.iterdir() if file.suffix.lower() in TEXT_TABLES)
    except OSError as error:
        raise ModelError(f"Cannot read '{path}': {error.strerror}.") from None
    blanks = Blanks()

    def sheet(file: Path) -> Sheet:
        return csv_sheet(file, functools.partial(read_text, file, encoding), blanks)

    return [sheet(file) for file in files if file.name[0] not in ".~"]


def csv_sheet(path: Path, read: Callable[[], str], blanks: Blanks) -> Sheet:
    """The sheet in a CSV file, whose text `read` gives."""
    where = f"'{path}'"

    @functools.cache
    def text() -> str:
        whole = read()
        rows, cells = (max(map(whole.count, marks)) for marks in ("\r\n", _SPLITS))
        if rows > raised(MAX_ROWS) or cells > raised(MAX_CELLS):
            raise too_large(where)
        return whole

    def split(delimiter: str) -> Iterator[tuple[int, list[str]]]:
        # A last line of our own shows whether an open quote has swallowed the rest of the file.
        lines = itertools.chain(io.StringIO(text(), newline=""), ["\0"])
        number = 0
        with suppress(csv.Error):
            for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
                if cells == ["\0"]:
                    return
                if cells and cells[-1].endswith("\0"):
                    break
                number += 1
                yield number, cells
        raise ModelError(f"{where}, row {number + 1}: a quote is not closed, or a cell has no end.")

    return Sheet(path.stem, where, lambda delimiter: _tidy(split(delimiter)), blanks, _SPLITS)
