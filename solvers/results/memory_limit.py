"""Refuse a table that would not fit in memory, before any work is spent on it."""

from __future__ import annotations

from ...components import ModelError
from ...components.support.memory import check_memory

MAX_VALUES = 500_000_000
"""4 GB."""


def check_fits(columns: int, rows: int, remedy: str) -> None:
    """Raise `ModelError`, ending with the `remedy`, if the table is too large."""
    subject, size = f"{columns:,} variables at {rows:,} times", 8.0 * columns * rows
    if columns * rows > MAX_VALUES:
        raise ModelError(
            f"{subject} would take {size / 1e9:,.0f} GB, over the limit of "
            f"{8 * MAX_VALUES / 1e9:g} GB. {remedy}"
        )
    check_memory(size, subject, remedy)
