"""The exceptions and the warning that heatloop raises."""

from __future__ import annotations

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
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


class OutOfMemory(ModelError, MemoryError):
    """The work needs more memory than the process may use. Its input need not be at fault."""

    result: Any = None
    """The run up to then, if there is one."""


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


_RECEIVER: ContextVar[Callable[[str], None] | None] = ContextVar("receiver", default=None)
"""What takes this thread's warnings in place of Python's `warnings`."""


def warn(message: str) -> None:
    """Issue a `ModelWarning` that points at the first caller outside the library.

    Args:
        message: The text of the warning.
    """
    if receiver := _RECEIVER.get():
        return receiver(message)
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("heatloop."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, ModelWarning, stacklevel=level)


@contextmanager
def redirected_warnings(
    receiver: Callable[[str], None], owns_process: bool = False
) -> Iterator[None]:
    """Give the text of each of this thread's warnings to a function, instead of showing it.

    Python's `catch_warnings` changes the whole process. If two threads use it at once, one of them
    restores the other's state, and all later warnings are lost. So only one thread may use it. Any
    other thread redirects heatloop's own warnings, and leaves those of other code to Python.

    Args:
        receiver: The function.
        owns_process: Whether this thread does all the work of its process, as that of a Dask
            worker does. The main thread is always taken to.
    """
    thread = threading.current_thread()
    show_as_usual = warnings.showwarning

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if threading.current_thread() is thread:
            receiver(str(message))
        else:
            show_as_usual(message, *details, **more)

    with ExitStack() as restore:
        if owns_process or thread is threading.main_thread():
            restore.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show
        else:
            restore.callback(_RECEIVER.reset, _RECEIVER.set(receiver))
        yield
