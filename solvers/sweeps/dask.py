"""Run a sweep's cases on a Dask cluster."""

from __future__ import annotations

import uuid
from collections.abc import Generator, Mapping
from functools import cached_property
from threading import Lock
from typing import Any

from distributed import KilledWorker, WorkerPlugin, as_completed, get_worker

from ...components import ModelError
from .job import Answer, Job, Outcome
from .shipping import unpack

_CASADI = Lock()
"""CasADi's expressions are not safe between threads, so a process runs one case at a time."""


class _Shipment(WorkerPlugin):  # type: ignore[misc]
    """Dask gives a plugin to each worker once, also to one that joins or restarts later."""

    def __init__(self, job: bytes) -> None:
        self._job = job

    def setup(self, worker: Any) -> None:
        """Loading waits for the first case, so that it does not block the worker's event loop."""

    @cached_property
    def job(self) -> Job:
        try:
            job: Job = unpack(self._job)
        except Exception as error:
            raise ModelError(
                f"A worker cannot load the model ({type(error).__name__}: {error}). It needs the "
                "same Python and heatloop, and the modules of your own components."
            ) from None
        return job


def _sweep_case(case: bytes, shipment: str) -> Outcome | str:
    with _CASADI:
        job: Job = get_worker().plugins[shipment].job
        return job.run(unpack(case), owns_process=True)


def on_cluster(job: bytes, cases: Mapping[int, bytes], client: Any) -> Generator[Answer]:
    """The answers as they come. Closing the generator cancels the rest."""
    name = f"heatloop-sweep-{uuid.uuid4().hex}"
    running: dict[Any, int] = {}

    def answers(numbers: list[int]) -> Generator[tuple[int, Any]]:
        futures = client.map(_sweep_case, [cases[k] for k in numbers], shipment=name, pure=False)
        running.update(zip(futures, numbers, strict=True))
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = None
            yield running.pop(future), outcome
            future.release()

    client.register_plugin(_Shipment(job), name=name)
    try:
        suspects = []
        for number, outcome in answers(list(cases)):
            if outcome is None:
                suspects.append(number)
            else:
                yield number, outcome
        for number in suspects:
            # Dask blames every case that a dying worker held, so try each one alone.
            outcome = dict(answers([number]))[number] if len(suspects) > 1 else None
            yield number, outcome or "Its worker died each time. Was memory short?"
    finally:
        if client.status == "running":
            client.cancel(list(running))
            client.unregister_worker_plugin(name)
