"""Dates and times of day in their usual spellings, as seconds."""

from __future__ import annotations

import datetime
import re
from functools import lru_cache

import numpy as np

from ..components.support.types import Array
from .sheets import Table

DAY = 86400.0
_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_]))(\d{1,6}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(z|utc|gmt)?\s*(?:([+-])(\d\d):?(\d\d)?)?(?=\s\d{4}$|$)",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[T ](\d\d)(\d\d)(\d\d)?(Z?))?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\W*", re.IGNORECASE)


def read_dates(
    table: Table, k: int, cells: list[str], day_first: bool | None, alone: bool
) -> tuple[Array, str]:
    """The seconds of each cell, and whether they are "clock", "local" or "zoned" times.

    For a table that is `alone`, only the time since its first row matters.
    """
    stamps = [_split(cell) for cell in cells]
    for row, (_, _, kind) in enumerate(stamps):
        if not kind:
            raise table.error(row, k, _not_a_time(cells[row]))
        if kind != stamps[0][2]:
            cause = "Give all of the times a date and a time zone, or none of them."
            raise table.error(row, k, f"'{cells[row]}' is unlike '{cells[0]}'. {cause}")
    clock = np.array([seconds for _, seconds, _ in stamps])
    if stamps[0][2] == "clock":
        return clock, "clock"
    orders = (True, False) if day_first is None else (day_first,)
    tried = [clock + DAY * np.array([_day(date, o) for date, _, _ in stamps]) for o in orders]
    valid = [times for times in tried if not np.isnan(times).any()]
    if not valid:
        row = max(int(np.isnan(times).argmax()) for times in tried)
        raise table.error(row, k, _not_a_time(cells[row]))
    if len(valid) == 2 and (valid[0] != valid[1]).any():
        # Under one reading a day runs on into the next; under the other it jumps a month.
        regular = [times for times in valid if np.diff(np.sort(times)).max(initial=0) < DAY]
        if not regular or (len(regular) == 2 and not alone):
            row = int((valid[0] != valid[1]).argmax())
            raise table.error(
                row,
                k,
                f"'{cells[row]}' may have the day or the month first. Write dates as 2025-01-31, "
                "or set 'dates' to 'day first' or 'month first' in the settings table.",
            )
        valid = regular
    return valid[0], stamps[0][2]


def _not_a_time(cell: str) -> str:
    return f"'{cell}' is not a time. Give numbers, times such as 06:30, or 2025-01-31 06:30."


def _split(cell: str) -> tuple[str, float, str]:
    """The date's text, the seconds since its midnight, and the kind of time if it is one."""
    if compact := _COMPACT.fullmatch(cell):
        cell = "{}-{}-{} {}:{}:{}{}".format(*compact.groups("00")[:6], compact[7] or "")
    found = _CLOCK.search(cell) if len(cell) < 100 else None
    if not found:
        return cell, 0.0, "local" if 0 < len(cell) < 100 and ":" not in cell else ""
    date = (cell[: found.start()].rstrip(" T_,") + cell[found.end() :]).strip()
    hour, minute, second = (float(part.replace(",", ".")) for part in found.groups("0")[:3])
    half, utc, sign, zone_hours, zone_minutes = found.groups()[3:]
    if minute > 59 or second >= 60 or (half and hour > 12) or (date and hour > 24):
        return date, 0.0, ""
    if half:
        hour = hour % 12 + 12 * (half.lower() == "p")
    if sign:
        minute -= float(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    kind = "clock" if not date else "zoned" if utc or sign else "local"
    return date, 3600 * hour + 60 * minute + second, kind


@lru_cache(maxsize=4096)
def _day(text: str, day_first: bool) -> float:
    """The day's number, or NaN. With a month's name, the year or dots the order is plain."""
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)", "", _WEEKDAY.sub("", text).lower())
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    named = [
        (part, number)
        for part in parts
        for number, month in enumerate(_MONTHS.split(), 1)
        if len(part) > 2 and month.startswith(part)
    ]
    if len(parts) != 3 or sum(part.isdigit() for part in parts) != 3 - len(named[:1]):
        return np.nan
    if named:
        parts.remove(named[0][0])
        parts.insert(1, str(named[0][1]))
    if len(parts[0]) == 4:
        parts.reverse()
    elif not (day_first or named or "." in text):
        parts[:2] = parts[1::-1]
    day, month, year = map(int, parts)
    if len(parts[2]) != 4 and (len(parts[2]) != 2 or ("-" in text and not named)):  # 25-01-13?
        return np.nan
    try:
        century = (len(parts[2]) == 2) * (2000 if year < 70 else 1900)
        return datetime.date(year + century, month, day).toordinal()
    except (ValueError, OverflowError):
        return np.nan
