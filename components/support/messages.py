"""Phrases for error messages and warnings."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable

SUGGESTION_SIMILARITY = 0.5
"""The least similarity, from 0 to 1 as in `difflib`, at which a valid name is suggested."""

MISSPELLING_SIMILARITY = 0.8
"""The least similarity at which the name of a new attribute counts as a misspelled field."""

MAX_COMPARED_NAMES = 2000
"""`difflib` takes about 50 microseconds for each name, so this many take 0.1 s."""

MAX_LISTED_CHOICES = 12
"""The number of valid names that a message lists when none is similar to the given one."""

SECONDS_PER_HOUR = 3600


def suggestion(name: str, valid: Iterable[str]) -> str:
    """Write a sentence that helps a user who gave an unknown name.

    Args:
        name: The unknown name.
        valid: The names that exist.

    Returns:
        A sentence that suggests the most similar valid name, or lists some if none is similar.
    """
    name, names = str(name), list(valid)  # a user may have given anything as a name
    if len(names) > MAX_COMPARED_NAMES:
        # Keep the names that have the longest beginning in common with the unknown one.
        names.sort(key=lambda other: -len(os.path.commonprefix([name, other])))
        del names[MAX_COMPARED_NAMES:]
    by_lower_case = {other.lower(): other for other in names}
    similar = difflib.get_close_matches(
        name.lower(), by_lower_case, n=1, cutoff=SUGGESTION_SIMILARITY
    )
    if similar:
        return f"Did you mean '{by_lower_case[similar[0]]}'?"
    return f"Choose from {listing(names, MAX_LISTED_CHOICES)}." if names else "There are none."


def listing(names: Iterable[str], most: int = 6, quote: bool = True) -> str:
    """Join names to a phrase.

    Args:
        names: The names. One that is repeated is listed once.
        most: The number of names to show. The rest are counted, as in "and 3 more".
        quote: Whether to put each name in quotes.

    Returns:
        A phrase such as "'a', 'b' and 'c'". It is empty if there are no names.
    """
    items = [f"'{name}'" if quote else name for name in dict.fromkeys(names)]
    if len(items) > most:
        items[most:] = [f"{len(items) - most} more"]
    if len(items) <= 1:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def format_time(t: float) -> str:
    """Write a time for a message.

    Args:
        t: The time in s.

    Returns:
        Text such as "90 s" or, from one hour on, "1.50 h (5400.0 s)".
    """
    if abs(t) >= SECONDS_PER_HOUR:
        return f"{t / SECONDS_PER_HOUR:.2f} h ({t:.1f} s)"
    return f"{t:.6g} s"
