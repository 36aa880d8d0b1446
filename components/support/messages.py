"""Phrases for error messages and warnings."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or lists some when none is near."""
    names = list(valid)
    if len(names) > 2000:  # difflib takes about 50 us a name
        names.sort(key=lambda other: -len(os.path.commonprefix([name, other])))
        del names[2000:]
    folded = {other.lower(): other for other in names}
    near = difflib.get_close_matches(name.lower(), folded, n=1, cutoff=0.5)
    if near:
        return f"Did you mean '{folded[near[0]]}'?"
    return f"Choose from {listing(names, 12)}." if names else "There are none."


def listing(names: Iterable[str], most: int = 6, quote: bool = True) -> str:
    """Names as a phrase: 'a', 'b' and 'c'."""
    items = [f"'{name}'" if quote else name for name in dict.fromkeys(names)]
    if len(items) > most:
        items[most:] = [f"{len(items) - most} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def format_time(t: float) -> str:
    """A time for a message."""
    return f"{t / 3600:.2f} h ({t:.1f} s)" if abs(t) >= 3600 else f"{t:.6g} s"
