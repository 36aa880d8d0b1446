"""How much memory this process may use, and what to say when that is not enough."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import casadi as ca

from .errors import ModelError, OutOfMemory

LIMIT_FACTOR = "HEATLOOP_LIMIT_FACTOR"
"""The environment variable that multiplies the limits on what a file may ask for."""

HOW_TO_RAISE = f"If that is meant, set the environment variable {LIMIT_FACTOR} to 2 or more."

_ALLOCATION_FAILURES = (
    "std::bad_alloc",
    "bad allocation",
    "malloc fails",
    "cannot allocate memory",
)
"""What C++ on Unix and on Windows, SuperLU and the operating system say, in lower case."""

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def raised(limit: int) -> int:
    """A limit on the size of a file's contents, times the factor that the user has set.

    Args:
        limit: The limit as the manual states it.

    Returns:
        The limit that applies now.

    Raises:
        ModelError: If the factor is not a positive number.
    """
    text = os.environ.get(LIMIT_FACTOR) or "1"
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return int(limit * float(text))
    raise ModelError(f"{LIMIT_FACTOR} must be a positive number such as 2, not '{text}'.")


def usable_memory() -> float:
    """The least of the computer's memory, a container's limit, and the limit of this process.

    Returns:
        That size in bytes. It is infinite where none of them is known, as on Windows.
    """
    sizes = [math.inf]
    if sys.platform != "win32":
        import resource

        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            sizes.append(address_space)
        with suppress(OSError, ValueError):  # there is no container, or it says "max"
            sizes.append(int(_CONTAINER_LIMIT.read_text()))
    return min(sizes)


def check_memory(size: float, subject: str, remedy: str = "") -> None:
    """Refuse work that cannot fit in memory, before any time is spent on it.

    Args:
        size: A lower bound of the memory that the work takes, in bytes.
        subject: The work, as the subject of a sentence.
        remedy: A sentence that says how to need less.

    Raises:
        OutOfMemory: If `size` is more than the `usable_memory`, times the user's factor.
    """
    usable = usable_memory()
    if usable < math.inf and size > raised(int(usable)):
        raise OutOfMemory(
            f"Out of memory: {subject} would take at least {size / 2**30:,.1f} GB, and the limit "
            f"of this process is {usable / 2**30:,.1f} GB. {remedy}".strip()
        )


def is_out_of_memory(error: BaseException | None, earlier: BaseException | None = None) -> bool:
    """Whether an exception, or one that led to it, says that an allocation failed.

    Args:
        error: Any exception. CasADi reports a failed allocation as a `RuntimeError`.
        earlier: An exception that was being handled before the work began, and so is no cause.

    Returns:
        True if more memory could have prevented it.
    """
    while error is not None and error is not earlier:
        if isinstance(error, MemoryError):
            return True
        # The messages of other classes may quote the user's own text.
        is_from_library = isinstance(error, RuntimeError | OSError | SystemError)
        if is_from_library and any(sign in str(error).lower() for sign in _ALLOCATION_FAILURES):
            return True
        error = error.__context__
    return False


@contextmanager
def needing_memory(activity: str, remedy: str = "") -> Iterator[None]:
    """Turn each kind of failed allocation into `OutOfMemory`. It is also a decorator.

    Args:
        activity: What is being done, as in "reading 'town.json'".
        remedy: A sentence that says how to need less.

    Raises:
        OutOfMemory: If memory runs out. It keeps the `result` of a run that had begun.
    """
    _prepare_for_bad_alloc()
    handled_by_caller = sys.exception()
    try:
        yield
    except OutOfMemory:
        raise
    except Exception as error:
        if not is_out_of_memory(error, handled_by_caller):
            raise
        shortage = OutOfMemory(f"Out of memory while {activity}. {remedy}".strip())
        shortage.result = getattr(error, "result", None)
        raise shortage from None


def _prepare_for_bad_alloc() -> None:
    """Have CasADi throw one harmless exception, while there is still memory.

    A thread's first C++ exception allocates some data. If that exception is `std::bad_alloc`, the
    allocation fails too, and the C library ends the process.
    """
    with suppress(RuntimeError):
        ca.Sparsity.dense(1, 1).size(3)  # a matrix has no third axis
