"""CSV files and worksheets as rows of cells, and the table that each holds."""

from __future__ import annotations

import csv
import datetime
import functools
import io
import itertools
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..components import ModelError
from .text import check_file, check_unpacked, read_text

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
        for number, cells in rows:
            if cells == header or _is_filler(cells):
                continue
            if len(table.rows) * len(header) > MAX_CELLS:
                raise _too_large(self.where)
            table.numbers.append(number)
            table.rows.append(cells + [""] * (len(header) - len(cells)))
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


def _too_large(where: str) -> ModelError:
    return ModelError(
        f"{where} has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells."
    )


def _tidy(rows: Iterable[tuple[int, Iterable[str]]], where: str) -> Iterator[Row]:
    total = 0
    for number, raw in rows:
        cells = [cell if type(cell) is Typed else _trimmed(cell) for cell in raw]
        total += len(cells)
        if number > MAX_ROWS or total > MAX_CELLS:
            raise _too_large(where)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def _trimmed(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).replace("\xa0", " ")
    return cell.strip()


def read_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    """The CSV files of a folder, or the worksheets of a workbook."""
    if not path.is_dir():
        return _workbook(path)
    try:
        files = sorted(file for file in path.iterdir() if file.suffix.lower() in TEXT_TABLES)
    except OSError as error:
        raise ModelError(f"Cannot read '{path}': {error.strerror}.") from None
    return [read_csv_sheet(file, encoding) for file in files if file.name[0] not in ".~"]


def read_csv_sheet(path: Path, encoding: str | None = None) -> Sheet:
    where = f"'{path}'"

    @functools.cache
    def text() -> str:
        whole = read_text(path, encoding)
        if max(map(whole.count, "\r\n")) > MAX_ROWS or max(map(whole.count, _SPLITS)) > MAX_CELLS:
            raise _too_large(where)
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

    return Sheet(path.stem, where, lambda delimiter: _tidy(split(delimiter), where), _SPLITS)


def _workbook(path: Path) -> list[Sheet]:
    import openpyxl

    def grids(values: bool) -> dict[str, list[Row]]:
        book = openpyxl.load_workbook(path, read_only=True, data_only=values, keep_links=False)
        with closing(book):
            return {page.title: _grid(page, path, formulas) for page in book.worksheets}

    check_file(path)
    formulas: dict[tuple[str, int, int], str] = {}
    try:
        check_unpacked(path)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # styles that it cannot keep
            pages = grids(values=False)
            if formulas:
                pages = grids(values=True)
    except ModelError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise ModelError(
            f"'{path}' is damaged, has a password, or is not an .xlsx workbook."
        ) from None
    return [
        Sheet(title, f"'{path}', sheet '{title}'", functools.partial(_replay, rows))
        for title, rows in pages.items()
    ]


def _replay(rows: list[Row], delimiter: str) -> Iterator[Row]:
    return iter(rows)


def _grid(page: Any, path: Path, formulas: dict[tuple[str, int, int], str]) -> list[Row]:
    """The first pass notes the `formulas`. In the second, one without a stored value is text."""

    def text(cell: Any, row: int, column: int) -> str:
        value = cell.value
        if cell.data_type == "f":
            formulas[page.title, row, column] = str(getattr(value, "text", value))
        if value is None:
            return "" if cell.data_type == "str" else formulas.get((page.title, row, column), "")
        if isinstance(value, datetime.timedelta):
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        if type(value) in (int, float) and cell.has_style and cell.number_format.endswith("%"):
            return Typed(f"{100 * value:.15g}%")
        if type(value) is float and value.is_integer() and abs(value) < 1e15:
            value = int(value)
        return Typed(value) if type(value) in (int, float) else str(value)

    page.reset_dimensions()  # some writers state them wrongly
    rows = (
        (n, [text(cell, n, k) for k, cell in enumerate(cells)])
        for n, cells in enumerate(page.iter_rows(), 1)
    )
    return list(_tidy(rows, f"'{path}', sheet '{page.title}'"))
