"""The exceptions and the warning that heatloop raises."""

from __future__ import annotations

import sys
import warnings
from typing import Any


class ModelError(ValueError):
    """The network, or a request made of it, is wrong. The message says where."""


class UnknownName(ModelError, KeyError):
    """A name that the model does not have. It is a `KeyError` so that mappings behave."""

    __str__ = ValueError.__str__


class UnknownAttribute(ModelError, AttributeError):
    """A port or variable that a component does not have."""


class SolverError(RuntimeError):
    """A run could not go on. `result` holds it up to `time`, if it had begun."""

    def __init__(self, message: str, time: float | None = None, result: Any = None) -> None:
        super().__init__(message)
        self.time = time
        self.result = result


RESULT_KEPT = " The run up to then is in `error.result`."
"""Ends the message of a run that stopped. Who shows it where there is no `error` takes it off."""


class ModelWarning(UserWarning):
    """The model runs, but may not be what was meant."""


def warn(message: str) -> None:
    """Issue a `ModelWarning` that points at the first caller outside the library."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("heatloop."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, ModelWarning, stacklevel=level)
