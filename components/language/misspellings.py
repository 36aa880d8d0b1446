"""Tell a misspelt attribute of a part from one that the user means to have.

Python accepts any new attribute or method, so a misspelt one would have no effect and cause no
error. But users also keep data and helpers on their parts. A name is therefore suspect only if it
is close to one that heatloop reads, and if the code of the user's class never mentions it.
"""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from functools import cached_property, lru_cache
from types import CodeType
from typing import Any

from ..support.errors import UnknownAttribute, warn
from ..support.messages import MISSPELLING_SIMILARITY
from .fields import Field, Input, Parameter
from .signal import Signal

_REMEMBERED_CLASSES = 256
"""More than a model has. The limit lets classes that are defined again and again be freed."""


def is_built_in(kind: type) -> bool:
    """Whether a class belongs to heatloop, and not to the user."""
    return kind.__module__.startswith("heatloop.")


def plain_spelling(name: str) -> str:
    """A name without capitals and underscores, so that "heatLoss" equals "heat_loss"."""
    return name.lower().replace("_", "")


def misspelt(name: str, valid: Iterable[str]) -> str | None:
    """The valid name of which `name` is probably a misspelling, if there is one."""
    # A single letter in the other case is another symbol: Q is not q.
    by_spelling = {plain_spelling(other): other for other in valid if len(other) > 1}
    similar = get_close_matches(plain_spelling(name), by_spelling, 1, MISSPELLING_SIMILARITY)
    return by_spelling[similar[0]] if similar else None


def is_mentioned(name: str, kind: type) -> bool:
    """Whether the code of a class, or of one of its bases, contains a name."""
    return name in _mentioned_names(kind)


@lru_cache(maxsize=_REMEMBERED_CLASSES)
def _mentioned_names(kind: type) -> frozenset[str]:
    """The attributes, globals and texts that occur in the code of a class and of its bases."""
    members = [member for base in kind.__mro__ for member in vars(base).values()]
    codes = [code for member in members for code in _code_of(member)]
    names: set[str] = set()
    for code in codes:  # the list grows by the functions inside functions
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        names.update(code.co_names, (text for text in code.co_consts if isinstance(text, str)))
    return frozenset(names)


def _code_of(member: Any) -> Iterator[CodeType]:
    """The code of a method, of a property, or of the functions in a declaration."""
    if isinstance(member, property):
        functions = [member.fget, member.fset]
    elif isinstance(member, cached_property):
        functions = [member.func]
    elif isinstance(member, Field):
        functions = list(vars(member).values())
    else:
        functions = [member]
    for function in functions:
        if isinstance(function, staticmethod | classmethod) or inspect.isfunction(function):
            function = inspect.unwrap(function)
        if inspect.isfunction(function):
            yield function.__code__


def check_new_attribute(
    owner: object, title: str, name: str, value: Any, settings: Mapping[str, Any]
) -> None:
    """Refuse an attribute that is a misspelling, and warn of one that may be.

    Args:
        owner: The part or the network that gets the attribute.
        title: What messages call the owner, such as "Pipe 'main'".
        name: The name of the attribute.
        value: Its value.
        settings: The names to which an assignment has an effect, each with its field or `None`.

    Raises:
        ModelError: If the name is a misspelling of one of the `settings`.
    """
    kind = type(owner)
    if name in settings or name in vars(owner) or hasattr(kind, name):
        return
    public = [setting for setting in settings if not setting.startswith("_")]
    meant = misspelt(name, public)
    refusal = f"{title} has no '{name}'. Did you mean '{meant}'?"
    if meant and is_built_in(kind):
        raise UnknownAttribute(refusal)
    if not isinstance(value, numbers.Real | Signal) or is_mentioned(name, kind):
        return
    # In a user's class, "length0" beside "length" is more often data than a mistake.
    if meant and meant not in name:
        raise UnknownAttribute(refusal)
    numeric = [setting for setting in public if isinstance(settings[setting], Parameter | Input)]
    if meant := meant or next((other for other in numeric if _is_other_form(name, other)), None):
        warn(f"{title} has no '{name}', so setting it has no effect. Did you mean '{meant}'?")


def _is_other_form(name: str, setting: str) -> bool:
    """Whether a name is a short or a long form, as "D" and "inner_diameter" are of "diameter"."""
    is_symbol = len(setting) == 1
    return not is_symbol and (setting.startswith(name.lower()) or name.endswith(f"_{setting}"))
