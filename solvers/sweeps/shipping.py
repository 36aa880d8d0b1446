"""Send a job and its cases to another process, with the user's code that they need."""

from __future__ import annotations

import pickle
import sys
from collections.abc import Iterable
from threading import RLock
from types import ModuleType
from typing import Any

import casadi as ca
import cloudpickle

from ...components import ModelError
from ...components.support.memory import is_out_of_memory
from .digest import is_library

_PICKLING = RLock()
"""cloudpickle's list of modules and CasADi's pickle contexts belong to the whole process."""


def pack(items: Iterable[Any]) -> list[bytes]:
    """Each item as bytes, with the code that another process could not import.

    cloudpickle sends the code of `__main__` by itself. Modules that were loaded from a path, as by
    a test runner, are added here.
    """
    with _PICKLING:
        return _pack(items)


def _pack(items: Iterable[Any]) -> list[bytes]:
    by_value = _modules_to_send()
    for module in by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        return list(map(_packed, items))
    except Exception as error:
        if is_out_of_memory(error):
            raise
        raise ModelError(
            f"The model or a case cannot be sent to a worker ({error}). Take that object out of "
            "your components and functions, or run here with workers=0."
        ) from error
    finally:
        for module in by_value:
            cloudpickle.unregister_pickle_by_value(module)


def unpack(packed: bytes) -> Any:
    """The inverse of `pack`, for one item."""
    with _PICKLING, ca.global_unpickle_context():
        return pickle.loads(packed)


def _packed(item: Any) -> bytes:
    with ca.global_pickle_context():  # a user's component may keep CasADi expressions
        return bytes(cloudpickle.dumps(item))


def _modules_to_send() -> list[ModuleType]:
    modules = {name: m for name, m in list(sys.modules.items()) if isinstance(m, ModuleType)}
    packages = {name.partition(".")[0] for name in modules} - {"__main__"}
    unreachable = {package for package in packages if not _can_be_imported(package)}
    names = {name for name in modules if name.partition(".")[0] in unreachable}
    names -= cloudpickle.list_registry_pickle_by_value()
    return [modules[name] for name in names if modules[name].__name__ == name]


def _can_be_imported(package: str) -> bool:
    return is_library(package) or any(finder.find_spec(package, None) for finder in sys.meta_path)
