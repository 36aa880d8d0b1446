"""Checks of arguments that several components and solvers share.

`one_of` and `count` serve as the `convert` of an `Option`. They raise a `ValueError` with the
reason only, and the option adds the names of the component and the field.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

from .fields import Parameter

MAX_COUNT = 10_000
"""The largest number of cells, layers or similar items that an option accepts."""

MIN_RTOL, MAX_RTOL = 1e-13, 0.1
"""The range of relative tolerances. The lower end is about 500 times the machine precision."""


def one_of(*choices: Any) -> Callable[[Any], Any]:
    """Make a check that accepts only certain values.

    Args:
        *choices: The values to accept.

    Returns:
        A function that returns its argument if that is among the choices, and otherwise raises
        `ValueError`.
    """

    def convert(value: Any) -> Any:
        if value not in choices:
            raise ValueError("choose from " + ", ".join(map(repr, choices)))
        return value

    return convert


def count(value: Any) -> int:
    """Check a number of items, such as cells.

    Args:
        value: A whole number. It may be of any real type, so 20.0 is accepted.

    Returns:
        The number as an `int`.

    Raises:
        ValueError: If it is not a whole number from 1 to `MAX_COUNT`.
    """
    is_whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if not is_whole or not 1 <= float(value) <= MAX_COUNT:
        raise ValueError(f"it must be a whole number from 1 to {MAX_COUNT:,}")
    return int(float(value))


def checked_rtol(rtol: Any) -> float:
    """Check the relative tolerance of a solver.

    Args:
        rtol: The tolerance, which has no unit.

    Returns:
        The tolerance as a `float`.

    Raises:
        ModelError: If it is not a number from `MIN_RTOL` to `MAX_RTOL`.
    """
    return float(Parameter(min=MIN_RTOL, max=MAX_RTOL).checked(rtol, "rtol"))
