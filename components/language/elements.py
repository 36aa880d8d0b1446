"""The names of a vector's elements, such as "tank.T[2]". A negative index counts from the end."""

from __future__ import annotations

import re

from ..support.errors import UnknownName

_ELEMENT = re.compile(r"(.+)\[\s*(-?[0-9]{1,18})\s*\]")


class NoSuchElement(UnknownName, IndexError):
    """An index that a variable does not have."""


def split_element(name: str) -> tuple[str, int | None]:
    """Separate the name of a vector from the index that follows it.

    Args:
        name: Any name.

    Returns:
        ("tank.T", 2) for "tank.T[2]". A name without an index is returned with `None`.
    """
    match = _ELEMENT.fullmatch(name) if name.endswith("]") else None
    return (match[1], int(match[2])) if match else (name, None)


def check_index(vector: str, index: object, length: int | None) -> None:
    """Check that a variable has an element.

    Args:
        vector: The name of the variable.
        index: What the user wrote between the brackets.
        length: The number of elements, or `None` if the variable is not a vector.

    Raises:
        ModelError: If there is no such element. It is also an `IndexError` and a `KeyError`.
    """
    if length is None:
        raise NoSuchElement(f"'{vector}' is not a vector. Name it without an index.")
    if type(index) is not int:
        raise NoSuchElement(
            f"The index of '{vector}' must be one whole number, as in '{vector}[0]', not "
            f"{index!r}. Name several elements one by one."
        )
    if length == 0:
        raise NoSuchElement(f"There is no '{vector}[{index}]': '{vector}' has no elements.")
    if not -length <= index < length:
        raise NoSuchElement(
            f"There is no '{vector}[{index}]'. Use an index from 0 to {length - 1}, or from -1 to "
            f"{-length} to count from the end."
        )
