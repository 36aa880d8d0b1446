"""What solvers and exporters build from a model, kept beside the model and not inside it.

Writing out a Jacobian can take longer than the run that needs it, so it is done once. The entries
live as long as their formulation, and are never pickled with it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from .formulation import Formulation

T = TypeVar("T")

_CACHES: WeakKeyDictionary[Formulation, dict[Hashable, Any]] = WeakKeyDictionary()


def cache_of(formulation: Formulation) -> dict[Hashable, Any]:
    """The entries for one formulation. None may refer to it, or it would never be freed."""
    return _CACHES.setdefault(formulation, {})


def cached(formulation: Formulation, key: Hashable, make: Callable[[], T]) -> T:
    """What `make` returns. It is called only the first time for each formulation and key."""
    cache = cache_of(formulation)
    if key not in cache:
        cache[key] = make()
    entry: T = cache[key]
    return entry
