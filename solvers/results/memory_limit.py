"""Refuse a table that would not fit in memory, before any work is spent on it."""

from __future__ import annotations

from ...components import ModelError

MAX_VALUES = 500_000_000
"""4 GB."""


def check_fits(columns: int, rows: int, remedy: str) -> None:
    """Raise `ModelError`, ending with the `remedy`, if the table has too many values."""
    if columns * rows > MAX_VALUES:
        gigabytes = 8e-9 * columns * rows
        raise ModelError(
            f"{columns:,} variables at {rows:,} times would take {gigabytes:,.0f} GB. {remedy}"
        )
