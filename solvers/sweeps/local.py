"""Run a sweep's cases on local processes.

`multiprocessing` would either fork, which is unsafe beside threads, or run the user's script again
in each worker; and its pools fail as a whole when one worker dies. So each worker is a fresh
interpreter that talks over its own pipes, the same on every system, and ends when they close.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Generator, Mapping
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Lock, Thread
from typing import Any, BinaryIO

from ...components import ModelError, SolverError
from .job import Answer, Outcome
from .shipping import unpack

# The answers get the standard output to themselves: what a case prints goes to standard error.
_BOOT = f"""
import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)
import os, pickle, sys
answers = os.fdopen(os.dup(1), "wb"); os.dup2(2, 1)
sys.path[:] = pickle.load(sys.stdin.buffer)
from {__name__} import serve
serve(sys.stdin.buffer, answers)
"""
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
"""The workers already use all the cores, so their linear algebra must not."""

_ENDED = (EOFError, OSError, pickle.UnpicklingError)
"""What reading from a pipe raises once the process at its other end is gone."""

_TRIES = 2
"""A worker may die of something else than its case, so a case gets a second one."""


def serve(requests: BinaryIO, answers: BinaryIO) -> None:
    """A worker's main function: load the job, report any fault in that, and then run cases."""

    def send(answer: Any) -> None:
        pickle.dump(answer, answers)
        answers.flush()

    with suppress(*_ENDED):
        shipped = pickle.load(requests)
        try:
            job = unpack(shipped)
        except Exception as error:
            return send(f"{type(error).__name__}: {error}")
        send(None)
        while True:
            send(job.run(unpack(pickle.load(requests))))


class _Worker:
    """One process at a time, which is replaced when it dies."""

    def __init__(self, job: bytes) -> None:
        self._job, self._lock, self._stopped = job, Lock(), False
        self._process: Any = None

    def run(self, case: bytes) -> Outcome | str:
        for _ in range(_TRIES):
            if self._process is None:
                self._start()
            try:
                outcome: Outcome | str = self._ask(case)
                return outcome
            except _ENDED:
                code = self._end()
        return f"Its worker died, and another one too (exit code {code}). Was memory short?"

    def _start(self) -> None:
        """Start a process, and have it load the job."""
        for _ in range(_TRIES):
            with self._lock:
                if self._stopped:
                    raise SolverError("The sweep has ended.")
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-u", "-c", _BOOT],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL if sys.__stderr__ is None else None,
                    env={**os.environ, **_ONE_THREAD},
                )
            try:
                fault = self._ask(sys.path, self._job)
            except _ENDED:
                code = self._end()
                continue
            if fault:
                raise ModelError(f"A worker cannot load the model ({fault}). Try workers=0.")
            return
        raise SolverError(f"Workers die as they start (exit code {code}). Try workers=0.")

    def _ask(self, *requests: Any) -> Any:
        """Send the requests, and wait for one answer."""
        for request in requests:
            pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        return pickle.load(self._process.stdout)

    def _end(self) -> int | None:
        """End the process, and give its exit code."""
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return None
        with suppress(subprocess.TimeoutExpired):  # let a dying process leave its own exit code
            process.wait(0 if self._stopped else 1)
        process.kill()
        with suppress(OSError), process:  # leaving the block closes its pipes
            pass
        return int(process.wait())

    def work(self, waiting: SimpleQueue[tuple[int, bytes]], answers: SimpleQueue[Any]) -> None:
        """A thread's loop: run waiting cases until there are none."""
        try:
            while True:
                number, case = waiting.get_nowait()
                answers.put((number, self.run(case)))
        except Empty:
            self.stop()
        except Exception as error:
            answers.put(error)
        finally:
            self._end()

    def stop(self) -> None:
        """End the work from another thread."""
        with self._lock:
            self._stopped = True
            if self._process is not None:
                self._process.kill()


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_processes(job: bytes, cases: Mapping[int, bytes], count: int) -> Generator[Answer]:
    """The answers as they come. Closing the generator ends the workers."""
    waiting: SimpleQueue[tuple[int, bytes]] = SimpleQueue()
    answers: SimpleQueue[Any] = SimpleQueue()
    for item in cases.items():
        waiting.put(item)
    workers = [_Worker(job) for _ in range(min(count, len(cases)))]
    threads = [Thread(target=w.work, args=(waiting, answers), daemon=True) for w in workers]
    try:
        for thread in threads:
            thread.start()
        for _ in cases:
            answer = None
            while answer is None:
                with suppress(Empty):  # on Windows, Ctrl-C does not end a wait
                    answer = answers.get(timeout=0.2)
            if isinstance(answer, Exception):
                raise answer
            yield answer
    finally:
        for worker in workers:
            worker.stop()
        for thread in filter(Thread.is_alive, threads):
            thread.join()
