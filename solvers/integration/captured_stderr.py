"""Collect what one thread prints to `sys.stderr`, while all other threads print as usual.

IDAS reports a failure by printing. `contextlib.redirect_stderr` would swallow the text of other
threads too. And if two threads overlap in it, the later one never gives the real stream back.
"""

from __future__ import annotations

import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()


class _Dispatcher:
    """Stands in for a stream while any thread collects its own text."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.collectors: dict[int, io.StringIO] = {}

    def write(self, text: str) -> int:
        target = self.collectors.get(threading.get_ident(), self.stream)
        return len(text) if target is None else target.write(text)  # pythonw has no stream

    def flush(self) -> None:
        if self.stream is not None:
            self.stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def captured_stderr() -> Iterator[io.StringIO]:
    """Gives the text that this thread prints to `sys.stderr` within the block."""
    thread, text = threading.get_ident(), io.StringIO()
    with _lock:
        current: Any = sys.stderr
        dispatcher = current if isinstance(current, _Dispatcher) else _Dispatcher(current)
        dispatcher.collectors[thread] = text
        sys.stderr = dispatcher
    try:
        yield text
    finally:
        with _lock:
            dispatcher.collectors.pop(thread, None)
            if not dispatcher.collectors and sys.stderr is dispatcher:
                sys.stderr = dispatcher.stream
