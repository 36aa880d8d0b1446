"""Tables of time series, and the signals that other tables make of them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..components import ModelError
from ..components.language.signal import Signal
from ..components.support.errors import warn
from ..components.support.memory import HOW_TO_RAISE, check_memory, raised
from ..components.support.messages import listing, suggestion
from ..components.support.types import Array
from ..controllers import Steps, Table
from . import sheets
from .cells import Numbers
from .columns import is_note, word
from .dates import read_dates
from .headers import readings, split_unit, take_units
from .records import Record, implausible
from .units import Unit, find_unit, unknown_unit

MAX_VALUES = 50_000_000
_BYTES_PER_VALUE = 24
"""A signal keeps a time, a value and a slope for each row."""
_TIME = ("time", "t", "date", "datetime", "timestamp", "elapsedtime", "timeofday")
_ELAPSED = re.compile(r"(?!\d+\.\d+\.\d)[+-]?[\d.,' ]+(?:[eE][+-]?\d+|[a-z]*)")
_DATED = re.compile(r"\d+[-./:]\d+[-./:]")
_UNIX = 1e8
"""Times beyond this many seconds, three years, count from 1970."""


@dataclass
class _Series:
    table: sheets.Table
    column: int
    name: str
    unit: str
    times: Array
    values: Array
    used: bool = False


class TimeSeries:
    """Every series of a network. With dates, t = 0 is the earliest in any table."""

    def __init__(self, pages: list[sheets.Sheet], settings: dict[str, Any]) -> None:
        self.settings = settings
        self.series: dict[str, _Series] = {}
        self._signals: dict[tuple[Any, ...], Signal] = {}
        self._size = 0
        clocks = [(page.where, *self._read(page, len(pages) == 1)) for page in pages]
        for where, _, kind in clocks:
            if kind != clocks[0][2]:
                raise ModelError(
                    f"{clocks[0][0]} and {where} count time differently. Give both numbers, both "
                    "dates, or both dates with a time zone."
                )
        if clocks and clocks[0][2] != "clock":
            origin = min(times[0] for _, times, _ in clocks)
            for _, times, _ in clocks:
                times -= origin

    def _read(self, sheet: sheets.Sheet, alone: bool) -> tuple[Array, str]:
        table = sheet.table(_is_header, "'time' and the names of the series")
        below = take_units(table)
        if not table.rows:
            raise table.error(None, None, "there are no rows below the header.")
        clock = _time_columns(table.header)
        others = [
            k for k, title in enumerate(table.header) if k not in clock and not is_note(title)
        ]
        others = [k for k in others if table.header[k] or (k and any(table.column(k)))]
        k, unit = next(iter(clock.items()))
        unit = unit or below[k].strip("-")
        dated = len(clock) > 1 or not _ELAPSED.fullmatch(table.rows[0][k])
        numbers = Numbers(table, others + [k] * (not dated), self.settings.get("decimal"))
        if dated:
            cells = [" ".join(row[j] for j in clock) for row in table.rows]
            times, kind = read_dates(table, k, cells, self.settings.get("dates"), alone)
        else:
            times, kind = _seconds(table, k, numbers.column(k, unit), unit)
        order = _order(table, k, times)
        times = times[order]
        for j in others:
            name, unit = split_unit(table.header[j])
            if not name or name.casefold() in self.series:
                fault = f"there is a series '{name}' already." if name else "it has no title."
                raise table.error(None, j, fault)
            unit = unit or below[j]
            values = numbers.column(j, unit)[order]
            self.series[name.casefold()] = _Series(table, j, name, unit, times, values)
        return times, kind

    def check_size(self, records: list[Record]) -> None:
        """Refuse profiles that come to too many values, before any of them is scaled."""
        scalings = {
            (record["profile"].casefold(), factor)
            for record in records
            if "profile" in record
            for factor in record.some("demand", "flow").values()
        }
        scaled = [self.series[name] for name, _ in scalings if name in self.series]
        if scaled:
            _check_values(sum(len(series.times) for series in scaled), records[0].records.table)

    def apply(self, record: Record, main: str | None = None) -> None:
        """Put signals in place of the names of series, and scale by the row's `profile`.

        A series called "name.column" fills that cell. One called "name" fills a blank `main`.
        """
        columns, own = record.records.columns, record.get("name")
        if own and self.series:
            for key in (key for key, column in columns.items() if column.varies):
                if (title := f"{own}.{key}").casefold() in self.series:
                    if str(record.setdefault(key, title)).casefold() != title.casefold():
                        cause = f"the time series '{title}' gives this too. Remove one of the two."
                        raise record.error(key, cause)
            if main and own.casefold() in self.series and "profile" not in record:
                record.setdefault(main, own)
        named = [key for key in record if columns[key].varies and isinstance(record[key], str)]
        for key in named:
            record[key] = self._in_units(record, key)
        if "profile" in record:
            self._scale(record, record.pop("profile"))

    def _in_units(self, record: Record, key: str) -> Signal:
        series, column = self.series[record[key].casefold()], record.records.columns[key]
        stated = series.unit or record.records.places.get(key, (0, ""))[1]
        unit = find_unit(stated, column.quantity) if stated else Unit()
        if unit is None:
            cause = unknown_unit(stated, column.quantity)
            hint = " A share of the demand goes in the column 'profile'." * (key == "demand")
            raise record.error(key, f"for the series '{series.name}', {cause}{hint}")
        for _, suffix in readings(series.name):
            if (
                suffix
                and not series.unit
                and find_unit(suffix, column.quantity) not in (None, unit)
            ):
                cause = f"if '{suffix}' is its unit, add [{suffix}] to the title; if not, its own."
                raise series.table.error(None, series.column, cause)
        if not stated and (fault := implausible(np.abs(series.values).max(), column)):
            raise series.table.error(None, series.column, fault)
        return self._signal(series, unit, 1.0)

    def _scale(self, record: Record, name: str) -> None:
        series = self.series.get(name.casefold())
        if series is None:
            known = suggestion(name, (series.name for series in self.series.values()))
            raise record.error("profile", f"there is no time series '{name}'. {known}")
        unit = find_unit(series.unit or "-", "ratio")
        if unit is None:
            cause = f"a profile is a factor, but '{name}' is in {series.unit}."
            raise record.error("profile", f"{cause} Put its name in the column that it gives.")
        scaled = record.some("demand", "flow")
        if not scaled or any(isinstance(value, Signal) for value in scaled.values()):
            raise record.error(
                "profile", "a profile needs numbers for 'demand' or 'flow' to scale."
            )
        if not series.unit and (largest := np.abs(series.values).max()) > 10:
            cause = f"as a profile this is a factor of {largest:g}. Add [%] or [-] to the title."
            raise series.table.error(None, series.column, cause)
        for key, value in scaled.items():
            record[key] = self._signal(series, unit, value)

    def _signal(self, series: _Series, unit: Unit, factor: float) -> Signal:
        key, series.used = (series.name, unit, factor), True
        if key not in self._signals:
            self._size += len(series.times)
            _check_values(self._size, series.table)
            values = factor * unit.to_si(series.values, self.settings["fluid"].density)
            if self.settings.get("interpolation") == "steps":
                self._signals[key] = Steps(dict(zip(series.times, values, strict=True)))
            else:
                self._signals[key] = Table(series.times, values)
        return self._signals[key]

    def report_unused(self) -> None:
        if unused := [series for series in self.series.values() if not series.used]:
            warn(
                f"{unused[0].table.where}: nothing uses the time series "
                f"{listing(series.name for series in unused)}. Put its name in a cell, or start "
                "its title with # to leave it out."
            )


def _check_values(count: int, table: sheets.Table) -> None:
    if count > raised(MAX_VALUES):
        raise ModelError(
            f"{table.where}: scaled for each consumer, the series come to more than the limit of "
            f"{raised(MAX_VALUES):,} values. Use a shorter period. {HOW_TO_RAISE}"
        )
    subject = f"the time series, scaled for each consumer in {table.where},"
    check_memory(_BYTES_PER_VALUE * count, subject, "Use a shorter period.")


def _time_columns(header: list[str]) -> dict[int, str]:
    """The column of times with its unit, or a column of dates and one of times of day."""
    found: dict[str, tuple[int, str]] = {}
    for k, title in enumerate(header[:10]):
        for label, unit in readings(title):
            if word(label) in _TIME:
                found.setdefault(word(label), (k, unit))
        if k == 0 and word(title) in ("hour", "hours", "minutes", "seconds"):
            found["unit"] = k, title
    if len(found) > 1:
        found.pop("t", None)  # then it is a temperature
    if "date" in found and (clock := found.get("time") or found.get("timeofday")):
        return dict([found["date"], clock])
    return dict(list(found.values())[:1])


def _is_header(cells: list[str]) -> int:
    """The widest row with a time is the header, but not a line such as "Date, 2025-01-31"."""
    if len(cells) == 2 and _DATED.match(cells[1]):
        return 0
    return len(cells) * (len(cells) > len(_time_columns(cells)) > 0)


def _seconds(table: sheets.Table, k: int, times: Array, stated: str) -> tuple[Array, str]:
    unit = find_unit(stated or "s", "time")
    if unit is None:
        raise table.error(None, k, unknown_unit(stated, "time"))
    if not stated and len(times) > 1 and np.median(np.abs(np.diff(times))) < 10:
        cause = "add the unit to the title: one of [s], [min], [h], [d]. Or give dates."
        raise table.error(None, k, f"these times may not be seconds, so {cause}")
    times = unit.to_si(times, 1.0)
    if times.min() > 1e11:
        raise table.error(0, k, "this is not a time in seconds. Give dates, or add the unit.")
    return times, "zoned" if times.min() > _UNIX else "clock"


def _order(table: sheets.Table, k: int, times: Array) -> Any:
    order = np.argsort(times, kind="stable")
    for j in np.flatnonzero(np.diff(times[order]) == 0)[:1]:
        raise table.error(
            order[j + 1],
            k,
            f"row {table.numbers[order[j]]} has this time already. If the clocks were put back, "
            "add the time zone, as in 2025-10-26 02:00+01:00.",
        )
    return order
