"""Sets of small numbers, stored as the bits of a Python integer.

The number j is in the set if bit j is 1. So `a | b` is the union, `a & b` the intersection,
`a & ~b` the difference, and 0 the empty set. The analysis of an expression makes a set for each
of its operations, and integers keep that cheap.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TypeAlias

BitSet: TypeAlias = int

EMPTY: BitSet = 0


def single(number: int) -> BitSet:
    """The set of one number."""
    return 1 << number


def bit_set(numbers: Iterable[int]) -> BitSet:
    """The set of several numbers."""
    bits = EMPTY
    for number in numbers:
        bits |= 1 << number
    return bits


def has_member(bits: BitSet, number: int) -> bool:
    """Whether `number` is in the set."""
    return bool((bits >> number) & 1)


def members(bits: BitSet) -> Iterator[int]:
    """The numbers in the set, in ascending order."""
    while bits:
        lowest_bit = bits & -bits
        yield lowest_bit.bit_length() - 1
        bits ^= lowest_bit
