"""The exceptions and the warning that heatloop raises."""

from __future__ import annotations

import sys
import warnings
from typing import Any


class ModelError(ValueError):
    """The network, or an argument of a call, is not valid.

    The message says what is wrong and where, in the names that the user gave.
    """


class UnknownName(ModelError, KeyError):
    """A name that the model does not have. As a `KeyError`, it works with `in` and `get`."""

    __str__ = ValueError.__str__  # KeyError would put the message in quotes


class UnknownAttribute(ModelError, AttributeError):
    """A field or a part that does not exist. As an `AttributeError`, it works with `hasattr`."""


class SolverError(RuntimeError):
    """A solver failed, or a run reached a limit such as an empty tank.

    The arguments `time` and `result` are kept as attributes.

    Args:
        message: What happened, and what to do about it.
        time: The time in s at which the run stopped, or `None` if there is none.
        result: The run up to that time, or `None` if it had not begun.
    """

    def __init__(self, message: str, time: float | None = None, result: Any = None) -> None:
        super().__init__(message)
        self.time = time
        self.result = result


RESULT_KEPT = " The run up to then is in `error.result`."
"""The last sentence of the message of a run that stopped.

Remove it when the message is shown to a user who has no access to the exception.
"""


class ModelWarning(UserWarning):
    """The model runs, but may not be what was meant."""


def warn(message: str) -> None:
    """Issue a `ModelWarning` that points at the first caller outside the library.

    Args:
        message: The text of the warning.
    """
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("heatloop."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, ModelWarning, stacklevel=level)
