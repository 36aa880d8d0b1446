"""Checks of arguments that several components and solvers share.

`one_of`, `count` and `pairs_of` serve in the `convert` of an `Option`. They raise a `ValueError`
with the reason only, and the option adds the names of the component and the field.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ..support.errors import ModelError
from .fields import Parameter, Ref, is_number
from .misspellings import misspelt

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
        if isinstance(value, np.ndarray) or value not in choices:
            texts = [choice for choice in choices if isinstance(choice, str)]
            meant = misspelt(value, texts) if isinstance(value, str) else None
            hint = f" (did you mean '{meant}'?)" if meant else ""
            raise ValueError("choose from " + ", ".join(map(repr, choices)) + hint)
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
    if not (is_number(value) and 1 <= value <= MAX_COUNT and float(value).is_integer()):
        raise ValueError(f"it must be a whole number from 1 to {MAX_COUNT:,}")
    return int(float(value))


def pairs_of(items: Any) -> list[tuple[Any, Any]]:
    """Check a list of pairs, such as the points of a curve.

    Args:
        items: Any collection of pairs. A pair must have an order, so it cannot be a set.

    Returns:
        The pairs as tuples.

    Raises:
        ValueError: If it is anything else.
    """
    try:
        pairs = list(items)
        if not any(isinstance(pair, set | frozenset | str) for pair in pairs):
            return [(first, second) for first, second in pairs]
    except (TypeError, ValueError):
        pass
    raise ValueError("give a list of pairs in round brackets, as in [(a, b), (c, d)]")


def checked_flag(value: Any, where: str) -> bool:
    """Check an argument that is true or false. Python would take the text "False" as true.

    Args:
        value: `True` or `False`; also 1, 0 or `None`.
        where: The name of the argument.

    Returns:
        The value as a `bool`.

    Raises:
        ModelError: If it is anything else.
    """
    if not isinstance(value, numbers.Real | np.bool_ | None) or value not in (0, 1, None):
        raise ModelError(f"`{where}` must be True or False, not {value!r}.")
    return bool(value)


def name_of(variable: Any) -> str:
    """Check the name of a variable, an input or a parameter.

    Args:
        variable: A name such as "pipe.q", or a reference such as `pipe.q`.

    Returns:
        The name.

    Raises:
        ModelError: If it is neither.
    """
    name = getattr(variable, "name", variable)
    if not isinstance(name, str):
        raise ModelError(f"Expected a name such as 'pipe.q', not {variable!r}.")
    return name


def names_of(variables: Any) -> list[str]:
    """Check an argument that names any number of variables, inputs or parameters.

    Args:
        variables: One name or reference, a collection of those, or `None` for no names.

    Returns:
        The names in the given order. Those of a set are sorted, since the order of a set differs
        from one Python process to the next.

    Raises:
        ModelError: If anything is not a name.
    """
    if variables is None:
        return []
    if isinstance(variables, str | Ref) or not isinstance(variables, Iterable):
        return [name_of(variables)]
    names = [name_of(variable) for variable in variables]
    return sorted(names) if isinstance(variables, set | frozenset) else names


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


def by_name(given: Any, where: str) -> dict[str, Any]:
    """Check a mapping by name.

    Args:
        given: A mapping whose keys are names or references, or `None`.
        where: Its name in an error.

    Returns:
        A dictionary with names as its keys.

    Raises:
        ModelError: If it is not a mapping.
    """
    if given is None or (isinstance(given, list | tuple) and not given):
        return {}
    if not isinstance(given, Mapping):
        raise ModelError(f"Give '{where}' as a mapping by name, not {given!r}.")
    return {str(getattr(key, "name", key)): value for key, value in given.items()}


def checked_spread(spread: Any, where: str) -> tuple[float, bool]:
    """Check a standard deviation, which may be relative.

    Args:
        spread: A positive number in SI units, or a share of some value, such as "20%".
        where: Its name in an error.

    Returns:
        The number or the fraction, and whether it is a fraction.

    Raises:
        ModelError: If it is neither, or not positive.
    """
    if not isinstance(spread, str):
        return Parameter(positive=True).checked(spread, where), False
    number, percent, rest = spread.strip().partition("%")
    try:
        fraction = float(number if percent and not rest else "") / 100
    except ValueError:
        raise ModelError(
            f"{where} must be a number or a share such as '20%', not {spread!r}."
        ) from None
    return Parameter(positive=True).checked(fraction, where), True
