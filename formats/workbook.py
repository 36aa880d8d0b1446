"""The cells of an .xlsx workbook, as text. The format is SpreadsheetML, of ECMA-376, part 1.

A workbook is a zip archive of XML parts. `workbook.xml` lists the sheets. A cell holds a number, a
text, or the index of a shared text, and its style says whether a number is a date or a percentage.

openpyxl builds an object for every style, range and empty cell before it gives a value, so a file
of 60 kB can take gigabytes. It also passes over a missing sheet or a misplaced row in silence, and
its warnings can be stopped only for the whole process. So the parts are read here, as streams, and
openpyxl only interprets dates and number formats.
"""

from __future__ import annotations

import datetime
import math
import posixpath
import zipfile
from collections.abc import Iterator
from pathlib import Path

from openpyxl.styles.numbers import builtin_format_code, is_date_format, is_timedelta_format
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel, from_ISO8601

from ..components import ModelError
from ..components.support.files import check_expansion, zip_archive
from ..components.support.memory import is_out_of_memory, raised
from .sheets import MAX_CELLS, MAX_ROWS, Blanks, Row, Sheet, Typed, too_large, trimmed
from .text import check_file, check_unpacked
from .xml_parts import Attributes, XmlParts

_USUAL_PARTS = {
    "officeDocument": "xl/workbook.xml",
    "sharedStrings": "xl/sharedStrings.xml",
    "styles": "xl/styles.xml",
}

_MAX_COLUMNS = 16_384
"""The format's own limit: the column XFD."""

_MAX_FORMAT_LENGTH = 255
"""Excel's limit for a number format. It keeps the search for a date's letters short."""

_EXACT_INTEGERS = 1e15
"""A spreadsheet keeps 15 digits, so below this a whole number is written out in full."""


def read_workbook(path: Path) -> list[Sheet]:
    """The worksheets of a workbook. Raises `ModelError` if it is damaged or over a limit."""
    check_file(path)
    try:
        with zip_archive(path) as archive:
            check_unpacked(archive, path)
            return _Workbook(archive, path).sheets()
    except ModelError:
        raise
    except Exception as error:  # zipfile, zlib and expat raise a dozen different classes
        if is_out_of_memory(error):
            raise
        raise ModelError(
            f"'{path}' is damaged, has a password, or is not an .xlsx workbook."
        ) from None


class _Workbook:
    """What the sheets share: texts, styles, the origin of dates, and the limits."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self.path, self.parts, self.blanks = path, XmlParts(archive, path), Blanks()
        self.characters = 0
        """In all the cells so far. A shared text counts each time that it is used."""
        # Some programs do not refer to a part that is in its usual place.
        by_kind = {kind: part for kind, part in _USUAL_PARTS.items() if part in archive.namelist()}
        main = by_kind.get("officeDocument") or dict(self._links("").values())["officeDocument"]
        self._targets = self._links(main)
        found = self.parts.elements(main, "workbook/workbookPr", "sheets/sheet")
        self._listed = [entry for entry in found["sheets/sheet"] if entry.get("id")]  # not macros
        is_1904 = any(e.get("date1904") in ("1", "true") for e in found["workbook/workbookPr"])
        self.epoch = MAC_EPOCH if is_1904 else WINDOWS_EPOCH
        by_kind.update(self._targets.values())
        self.texts = self._texts(by_kind["sharedStrings"]) if "sharedStrings" in by_kind else []
        self.styles = self._styles(by_kind["styles"]) if "styles" in by_kind else []

    def sheets(self) -> list[Sheet]:
        sheets = []
        for entry in self._listed:
            kind, part = self._targets[entry["id"]]
            if kind != "chartsheet":
                where = f"'{self.path}', sheet '{entry['name']}'"
                grid = _Grid(self, where)
                self.parts.parse(part, grid.start, grid.end)
                sheets.append(Sheet(entry["name"], where, grid.replay, self.blanks))
                check_expansion(self.characters, self.path)
        return sheets

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that a part refers to, by the reference's id."""
        folder, name = posixpath.split(part)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        (links,) = self.parts.elements(listing, "Relationships/Relationship").values()
        return {
            link["Id"]: (
                posixpath.basename(link["Type"]),
                posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/"),
            )
            for link in links
        }

    def _texts(self, part: str) -> list[str]:
        texts: list[str] = []
        runs: list[str] = []

        def end(tag: str, parent: str, text: str) -> None:
            if tag == "t" and parent != "rPh":  # which is only a guide to pronunciation
                runs.append(text)
            elif tag == "si":
                texts.append(trimmed("".join(runs).replace("x005F_", "")))  # an escaped "_"
                runs.clear()

        self.parts.parse(part, None, end)
        return texts

    def _styles(self, part: str) -> list[str]:
        """What a number stands for in each style."""
        found = self.parts.elements(part, "numFmts/numFmt", "cellXfs/xf")
        own = {int(e["numFmtId"]): e.get("formatCode", "") for e in found["numFmts/numFmt"]}
        formats = [int(style.get("numFmtId", 0)) for style in found["cellXfs/xf"]]
        meanings = {k: _meaning(own.get(k) or builtin_format_code(k) or "") for k in set(formats)}
        return [meanings[k] for k in formats]


def _meaning(number_format: str) -> str:
    start = number_format[:_MAX_FORMAT_LENGTH]
    if is_date_format(start):
        return "duration" if is_timedelta_format(start) else "date"
    return "percentage" if number_format.endswith("%") else "number"


class _Grid:
    """Collects the rows of one sheet from its XML elements. Blank rows are left out."""

    def __init__(self, book: _Workbook, where: str) -> None:
        self._book, self._where = book, where
        self._max_rows, self._cells_left = raised(MAX_ROWS), raised(MAX_CELLS)
        self._rows: list[Row] = []
        self._row = self._column = 0
        self._cells: list[str] = []
        self._attributes: Attributes = {}
        self._value = self._formula = ""

    def replay(self, delimiter: str) -> Iterator[Row]:
        return iter(self._rows)

    def start(self, tag: str, parent: str, attributes: Attributes) -> None:
        if tag == "c" and parent == "row":
            letters = attributes.get("r", "").rstrip("0123456789")
            column = column_index_from_string(letters) if letters else self._column + 1
            if column > _MAX_COLUMNS:
                raise ModelError(
                    f"{self._where}, row {self._row}: there are more cells than the limit of "
                    f"{_MAX_COLUMNS:,} columns."
                )
            if column <= self._column:
                raise ModelError(f"{self._where} is damaged: row {self._row} is out of order.")
            self._column, self._attributes = column, attributes
            self._value = self._formula = ""
        elif tag == "row" and parent == "sheetData":
            row = int(float(attributes.get("r", self._row + 1)))
            if row > self._max_rows:
                raise too_large(self._where)
            if row <= self._row:
                raise ModelError(f"{self._where} is damaged: row {row} is out of order.")
            self._row, self._column, self._cells = row, 0, []

    def end(self, tag: str, parent: str, text: str) -> None:
        if tag == "v" or (tag == "t" and parent != "rPh"):
            self._value += text
        elif tag == "f":
            self._formula = f"={text}"
        elif tag == "c" and parent == "row":
            if cell := self._text():
                self._place(cell)
        elif tag == "row" and parent == "sheetData" and self._cells:
            self._rows.append((self._row, self._cells))

    def _place(self, cell: str) -> None:
        if gap := self._column - 1 - len(self._cells):
            self._cells += self._book.blanks.take(gap, self._where)
        self._cells.append(cell)
        self._book.characters += len(cell)
        self._cells_left -= gap + 1
        if self._cells_left < 0:
            raise too_large(self._where)

    def _text(self) -> str:
        """The cell that has just ended. A formula without a stored value is its own text."""
        kind, value = self._attributes.get("t", "n"), self._value
        if not value:
            return "" if kind == "str" else trimmed(self._formula)
        if kind == "n":
            style = int(self._attributes.get("s") or 0)
            styles = self._book.styles
            return self._number(value, _entry(styles, style) if style or styles else "number")
        if kind == "s":
            return _entry(self._book.texts, int(value))
        if kind == "b":
            return str(bool(int(value)))
        return _moment(from_ISO8601(value)) if kind == "d" else trimmed(value)

    def _number(self, digits: str, meaning: str) -> str:
        number = int(digits) if digits.isdigit() else float(digits)
        if not math.isfinite(number):
            return "#NUM!"
        if meaning == "percentage":
            return Typed(f"{100 * number:.15g}%")
        if meaning == "number":
            is_whole = abs(number) < _EXACT_INTEGERS and number == int(number)
            return Typed(int(number) if is_whole else number)
        try:
            return _moment(from_excel(number, self._book.epoch, timedelta=meaning == "duration"))
        except (OverflowError, ValueError):
            return "#VALUE!"


def _entry(entries: list[str], index: int) -> str:
    """Python would count a negative index from the end."""
    if index < 0:
        raise IndexError(index)
    return entries[index]


def _moment(value: object) -> str:
    """A date, a time of day or a duration, as a person would type it."""
    if not isinstance(value, datetime.timedelta):
        return str(value)
    minutes, seconds = divmod(value.total_seconds(), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
