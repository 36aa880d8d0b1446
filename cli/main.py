"""Run a command, and turn what goes wrong into a message and an exit code."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any

from .parser import parse

BAD_INPUT, NOT_SOLVED, INTERRUPTED = 1, 3, 130
"""A wrong command line is argparse's 2."""

_LESS_MEMORY = "Fewer cells, fewer outputs (--every) or fewer variables (--names) need less."


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the `heatloop` command.

    Warnings and errors are printed to the standard error stream.

    Args:
        arguments: The words after `heatloop`, such as `["check", "town"]`. By default, those of
            this process.

    Returns:
        The exit code. It is 0 on success, 1 for an error in a file, the network or a name, 3 if
        there is no steady state or the run stopped early, and 130 after Ctrl-C. Running out of
        memory gives 1.

    Raises:
        SystemExit: With the code 2 if the command line is wrong, and with 0 after `--help`.
    """
    with _tolerant_streams():
        return _guarded(parse(arguments))


@contextmanager
def _tolerant_streams() -> Iterator[None]:
    """A console may lack a name's letters. A program that calls `main` gets its streams back."""

    def set_errors(stream: io.TextIOWrapper, errors: str | None) -> None:
        with suppress(OSError):  # this flushes, and the other end of a pipe may be gone
            stream.reconfigure(errors=errors)

    with ExitStack() as restore:
        for stream in sys.stdout, sys.stderr:
            if isinstance(stream, io.TextIOWrapper):
                restore.callback(set_errors, stream, stream.errors)
                set_errors(stream, "backslashreplace")
        yield


def _guarded(options: Any) -> int:
    try:
        return _run(options)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except BrokenPipeError:  # as in `heatloop steady ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        where = f"'{error.filename}': " if error.filename else ""
        return _fail(f"{where}{error.strerror or error}", BAD_INPUT)


def _run(options: Any) -> int:
    from ..components import ModelError, SolverError
    from ..components.support.errors import RESULT_KEPT, redirected_warnings
    from ..components.support.memory import needing_memory

    shown: set[str] = set()

    def show(message: str) -> None:
        if message not in shown:
            shown.add(message)
            print(f"heatloop: warning: {message}", file=sys.stderr)

    module, function = options.action.split(":")
    command = getattr(import_module(f".{module}", __package__), function)
    try:
        with redirected_warnings(show), needing_memory("running the command", _LESS_MEMORY):
            command(options)
        sys.stdout.flush()
    except ModelError as error:
        return _fail(str(error), BAD_INPUT)
    except SolverError as error:
        return _fail(str(error).removesuffix(RESULT_KEPT), NOT_SOLVED)
    return 0


def _fail(message: str, code: int) -> int:
    print(f"heatloop: {message}", file=sys.stderr)
    return code
