"""Checks of the arguments that users give."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

from .fields import Parameter


def one_of(*choices: Any) -> Callable[[Any], Any]:
    """An option's `convert` that admits only `choices`."""

    def convert(value: Any) -> Any:
        if value not in choices:
            raise ValueError("choose from " + ", ".join(map(repr, choices)))
        return value

    return convert


def count(value: Any) -> int:
    """An option's `convert` that admits whole numbers from 1."""
    if not isinstance(value, numbers.Real) or not 1 <= float(value) <= 10_000 or float(value) % 1:
        raise ValueError("it must be a whole number from 1 to 10,000")
    return int(float(value))


def checked_rtol(rtol: Any) -> float:
    """A solver's relative tolerance, or a `ModelError`."""
    return float(Parameter(min=1e-13, max=0.1).checked(rtol, "rtol"))
