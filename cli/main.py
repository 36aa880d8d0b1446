"""Run a command, and turn what goes wrong into a message and an exit code."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from .parser import parse

BAD_INPUT, NOT_SOLVED, INTERRUPTED = 1, 3, 130
"""A wrong command line is argparse's 2."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the `heatloop` command.

    Warnings and errors are printed to the standard error stream.

    Args:
        arguments: The words after `heatloop`, such as `["check", "town"]`. By default, those of
            this process.

    Returns:
        The exit code. It is 0 on success, 1 for an error in a file, the network or a name, 3 if
        there is no steady state or the run stopped early, and 130 after Ctrl-C.

    Raises:
        SystemExit: With the code 2 if the command line is wrong, and with 0 after `--help`.
    """
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):  # a console may lack a name's letters
            stream.reconfigure(errors="backslashreplace")
    options = parse(arguments)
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
    from ..components import ModelError, ModelWarning, SolverError
    from ..components.support.errors import RESULT_KEPT

    shown: set[str] = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"heatloop: warning: {message}", file=sys.stderr)

    module, function = options.action.split(":")
    command = getattr(import_module(f".{module}", __package__), function)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ModelWarning)
            warnings.showwarning = show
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
