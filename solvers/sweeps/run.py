"""Run many cases of one model."""

from __future__ import annotations

import numbers
import os
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from tqdm import tqdm

from ...components import ModelError, Parameter
from ...components.language.arguments import checked_flag, checked_rtol, names_of
from ...components.support.errors import warn
from ...components.support.memory import needing_memory
from ...network import Model
from ...network.model import model_of
from ...network.overrides import with_symbolic
from ..integration.time_grid import checked_step, time_grid
from ..results.memory_limit import check_fits
from ..results.result import Result
from ..steady import StartArgument, check_start
from .cases import read_cases
from .folder import Folder
from .job import Answer, Case, Job, Outcome
from .local import cores, on_processes
from .result import Sweep
from .shipping import pack


@needing_memory("running a sweep", "Name fewer variables with keep=[...], or fewer t_eval.")
def sweep(
    model: Model,
    cases: Iterable[Mapping[str, Any]] | Mapping[Any, Mapping[str, Any]],
    t_end: float | None = None,
    t_eval: ArrayLike | None = None,
    *,
    steady: bool = False,
    keep: Iterable[str] | None = None,
    start: StartArgument = None,
    rtol: float = 1e-6,
    t_start: float = 0.0,
    workers: int | None = None,
    client: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    step: float | None = None,
) -> Sweep:
    """Run many cases of one model, each as `simulate` or `steady_state` would.

    A case that fails, or kills its worker, costs no other. One warning at the end counts those.

    Args:
        model: From `net.assemble()` or `dae.reduce()`.
        cases: A list of cases, a mapping of labels to cases, or a DataFrame with a row for each.
            A case maps names to values in SI units, as `inputs` and `parameters` do in `simulate`.
        t_end: The end of each run in s.
        t_eval: The output times in s.
        steady: Whether to find each case's steady state at `t_start`, instead of a run.
        keep: The names or patterns to store. All results are held in memory.
        start: Where each case starts, as in `simulate`.
        rtol: The relative tolerance of each run.
        t_start: The start of each run in s.
        workers: The number of local processes, by default one for each core. With 0 the cases run
            in this process.
        client: A `dask.distributed.Client`, to run on its cluster instead.
        out: A folder in which each case is saved as it ends. The same call again then runs only
            what is missing.
        progress: Whether to show a progress bar. By default a terminal shows one.
        step: The longest step in s of each run, as in `simulate`.

    Returns:
        The result of each case by its label, with the `failures` and the `warnings`.

    Raises:
        ModelError: If a name is unknown, the results would take more than 4 GB, the model cannot
            be sent to a worker, or `out` holds another sweep.
        KeyboardInterrupt: After Ctrl-C. Its `result` has the cases so far, as does that of any
            other exception that stops a sweep early.
    """
    if not isinstance(model, Model):
        raise ModelError(f"A sweep runs a model from assemble() or reduce(), not {model!r}.")
    _check_place(workers, client)
    labelled = read_cases(model, cases)
    inputs = sorted({name for case in labelled.values() for name in case.inputs})
    parameters = sorted({name for case in labelled.values() for name in case.parameters})
    model = model_of(with_symbolic(model.formulation, inputs, parameters))

    # With other parameters a case may have other variables, so then each case checks the names.
    if not (parameters and isinstance(start, Mapping)):
        check_start(model.formulation, start)
    steady = checked_flag(steady, "steady")
    options: dict[str, Any] = {"start": start.final if isinstance(start, Result) else start}
    times = None
    if not steady:
        t_start, t_end, times = grid = time_grid(t_start, t_end, t_eval)
        options |= {"t_start": t_start, "t_end": t_end, "rtol": checked_rtol(rtol)}
        if step is not None:
            options["step"] = checked_step(step, grid)
    elif step is not None:
        raise ModelError("Steady states have no `step`. Give that or steady=True.")
    elif t_end is None and t_eval is None:
        options["t"] = Parameter("s").checked(t_start, "t_start")
    else:
        raise ModelError("Steady states have no `t_end` or `t_eval`. Give those or steady=True.")
    if keep is not None:
        keep = names_of(keep)
    job = Job(model, times, keep, options)
    check_fits(
        len(job.columns.names) * len(labelled),
        1 if times is None else len(times),
        f"That is for all {len(labelled):,} cases. Name fewer with keep=[...], or fewer t_eval.",
    )

    folder = None if out is None else Folder(Path(out), job, labelled)
    answers: dict[int, Outcome | str] = {**folder.read()} if folder else {}
    missing = {k: case for k, case in enumerate(labelled.values()) if k not in answers}
    hidden = None if progress is None else not checked_flag(progress, "progress")
    bar = tqdm(total=len(labelled), initial=len(answers), disable=hidden, unit="case", leave=False)
    try:
        with bar, closing(_run(job, missing, workers, client)) as arriving:
            for number, answer in arriving:
                answers[number] = answer
                if folder and isinstance(answer, Outcome):
                    folder.write(number, answer)
                bar.update()
        result = Sweep(job, labelled, answers)
        _warn_of_troubles(result, len(labelled))
    except (Exception, KeyboardInterrupt) as error:
        error.result = Sweep(job, labelled, answers)  # type: ignore[union-attr]
        if answers:
            error.add_note("The cases so far are in this exception's `result`.")
        raise
    return result


def _check_place(workers: Any, client: Any) -> None:
    if workers is not None and not (isinstance(workers, numbers.Integral) and int(workers) >= 0):
        raise ModelError(f"`workers` must be a whole number from 0, not {workers!r}.")
    if client is not None and not hasattr(client, "register_plugin"):
        raise ModelError(f"`client` must be a dask.distributed.Client, not {client!r}.")
    if client is not None and workers is not None:
        raise ModelError("Give `workers` for local processes or a Dask `client`, not both.")


def _run(
    job: Job, cases: Mapping[int, Case], workers: int | None, client: Any
) -> Generator[Answer]:
    """The answers in the order in which they arrive."""
    if workers == 0 or not cases:
        yield from ((number, job.run(case)) for number, case in cases.items())
        return
    shipped, *each = pack([job, *cases.values()])
    packed = dict(zip(cases, each, strict=True))
    if client is None:
        yield from on_processes(shipped, packed, workers or cores())
    else:
        from .dask import on_cluster

        yield from on_cluster(shipped, packed, client)


def _warn_of_troubles(result: Sweep, cases: int) -> None:
    """One warning for all the failures, and one for all the warnings, each with an example."""
    first_warnings = {label: messages[0] for label, messages in result.warnings.items()}
    for verb, attribute, messages in (
        ("failed", "failures", result.failures),
        ("warned", "warnings", first_warnings),
    ):
        if messages:
            label = next(iter(messages))
            warn(
                f"{len(messages):,} of {cases:,} cases {verb}; see the sweep's `{attribute}`. "
                f"Case {label!r}: {messages[label]}"
            )
