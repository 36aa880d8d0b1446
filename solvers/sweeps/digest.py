"""Digests that tell whether a model, or a case, is the one that a stored result came from.

A digest is the same in every process. It covers what the user gave and wrote: values, connections,
the traced equations of their components, and the code and data of their functions. Installed
libraries, heatloop among them, count by name only.
"""

from __future__ import annotations

import hashlib
import numbers
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Set
from dataclasses import astuple
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ...components import Component
from ...components.language.fields import Field
from ...components.language.signal import Signal
from ...network import Model

_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())


def digest(value: Any) -> str:
    return _digest(value, {})


def _digest(value: Any, seen: dict[int, tuple[Any, str]]) -> str:
    if isinstance(value, numbers.Real) and not (isinstance(value, int) and abs(value) > 2**53):
        value = float(value)
    if value is None or isinstance(value, float | int | str | bytes):
        return hashlib.sha256(ascii(value).encode()).hexdigest()
    if id(value) not in seen:
        seen[id(value)] = value, "itself"
        total = hashlib.sha256()
        for part in _parts(value):
            total.update(_digest(part, seen).encode())
        seen[id(value)] = value, total.hexdigest()
    return seen[id(value)][1]


def is_library(module: str | None) -> bool:
    """Whether a module is installed, rather than the user's own."""
    path = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    built_in = (module or "").partition(".")[0] in {"heatloop", *sys.stdlib_module_names}
    return module != "__main__" and (built_in or path.startswith(_INSTALLED))


def _parts(value: Any) -> Iterator[Any]:
    """What decides how a value behaves."""
    if isinstance(value, list | tuple):
        yield from ("list", *value)
    elif isinstance(value, Mapping):
        yield from ("mapping", *sorted(value.items(), key=lambda item: digest(item[0])))
    elif isinstance(value, Set):
        yield from ("set", *sorted(map(digest, value)))
    elif isinstance(value, np.ndarray):
        yield from (value.shape, value.dtype.str)
        yield value.tolist() if value.dtype.hasobject else value.tobytes()
    elif isinstance(value, Model):
        yield from _model(value)
    elif isinstance(value, Component):
        own = {k: v for k, v in vars(value).items() if k not in ("_parent", "fluid", "fields")}
        yield from (type(value), own)
    elif isinstance(value, Signal):
        breaks = np.asarray(value.breakpoints(), float)
        times = np.r_[0.0, breaks[:1] - 1, breaks]
        yield from ("signal", times, value.pieces(times, times))
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, type | FunctionType) and is_library(value.__module__):
        yield value.__qualname__
        yield from _enclosed(value)
    elif isinstance(value, type):
        yield from (value.__qualname__, value.__bases__)
        yield {k: v for k, v in vars(value).items() if callable(v) or not _is_automatic(k)}
    elif isinstance(value, FunctionType):
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__, *_enclosed(value))
        yield from _globals(value)
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_consts, value.co_names)
    elif isinstance(value, property):
        yield value.fget
    elif isinstance(value, cached_property):
        yield value.func
    elif isinstance(value, staticmethod | classmethod):
        yield value.__func__
    elif isinstance(value, Field):
        yield {key: item for key, item in vars(value).items() if key != "_owner"}
    else:
        yield from _pickled(value)


def _is_automatic(name: str) -> bool:
    return name.startswith(("__", "_abc_"))


def _pickled(value: Any) -> Iterator[Any]:
    try:
        recipe = value.__reduce_ex__(4)
    except TypeError:  # a lock or an open file
        recipe = type(value).__qualname__
    except Exception:  # CasADi's expressions
        recipe = str(value)
    for part in [recipe] if isinstance(recipe, str) else recipe:
        yield list(part) if isinstance(part, Iterator) else part


def _enclosed(function: Any) -> Iterator[Any]:
    for cell in function.__closure__ or () if isinstance(function, FunctionType) else ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield None


def _globals(function: FunctionType) -> Iterator[Any]:
    """The globals that a function names, and what it names in the user's own modules."""
    names: set[str] = set()
    codes = [function.__code__]
    for code in codes:
        names.update(code.co_names)
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    spaces = [function.__globals__]
    for space in spaces:
        for name in sorted(names & space.keys()):
            yield name, (value := space[name])
            if isinstance(value, ModuleType) and not is_library(value.__name__):
                if not any(vars(value) is other for other in spaces):
                    spaces.append(vars(value))


def _model(model: Model) -> Iterator[Any]:
    variables, netlist = model._layout, model._layout.netlist
    yield from (type(model).__name__, astuple(netlist.fluid), netlist.thermal)
    yield from (netlist.components, sorted(map(sorted, netlist.joints)), netlist.wires)
    traced = zip(netlist.components, variables.templates, strict=True)
    own = {id(t): t for component, t in traced if not is_library(type(component).__module__)}
    yield [template._sides.serialize() for template in own.values()]
