"""Run many cases of one model."""

from __future__ import annotations

import numbers
import os
from collections.abc import Generator, Hashable, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from tqdm import tqdm

from ...components import ModelError, Parameter
from ...components.language.arguments import checked_rtol
from ...components.support.errors import warn
from ...network import Model
from ..integration.time_grid import output_times
from ..results.result import Result
from ..results.trajectory import check_fits
from ..steady import StartArgument
from .cases import read_cases
from .folder import Folder
from .job import Answer, Case, Job, Outcome, pack
from .local import cores, on_processes
from .result import Sweep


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
) -> Sweep:
    """`simulate` each case, or find its steady state at `t_start` if `steady`.

    A case maps names of parameters and inputs to numbers or signals. `cases` is a list of those,
    a mapping of labels to those, or a DataFrame with a row for each. The arguments that
    `simulate` also has mean the same here.

    Cases run on `workers` local processes, by default one for each core; with `workers=0` in this
    process; or on the cluster of a Dask `client`. A case that fails, or kills its worker, is
    listed in the result's `failures` and costs no other.

    With `out`, each case is saved in that folder as it ends, and the same call again runs only
    what is missing. If the sweep stops early, the exception's `result` holds the cases so far.
    """
    if not isinstance(model, Model):
        raise ModelError(f"A sweep runs a model from assemble() or reduce(), not {model!r}.")
    _check_place(workers, client)
    labelled = read_cases(model, cases)
    inputs = {name for case in labelled.values() for name in case.inputs}
    parameters = {name for case in labelled.values() for name in case.parameters}
    model = model._with_symbolic(sorted(inputs), sorted(parameters))

    options: dict[str, Any] = {"start": start.final if isinstance(start, Result) else start}
    times = None
    if not steady:
        t_start, t_end, times = output_times(t_start, t_end, t_eval)
        rtol = checked_rtol(rtol)
        options |= {"t_start": t_start, "t_end": t_end, "rtol": rtol}
    elif t_end is None and t_eval is None:
        options["t"] = Parameter("s").checked(t_start, "t_start")
    else:
        raise ModelError("Steady states have no `t_end` or `t_eval`. Give those or steady=True.")
    if keep is not None:
        keep = [getattr(name, "name", name) for name in ([keep] if isinstance(keep, str) else keep)]
    job = Job(model, times, keep, options)
    check_fits(
        len(job.names) * len(labelled),
        1 if times is None else len(times),
        f"That is for all {len(labelled):,} cases. Name fewer with keep=[...], or fewer t_eval.",
    )

    folder = None if out is None else Folder(Path(out), job, labelled)
    answers: dict[int, Outcome | str] = {**folder.read(len(labelled))} if folder else {}
    missing = {k: case for k, case in enumerate(labelled.values()) if k not in answers}
    hidden = None if progress is None else not progress
    bar = tqdm(total=len(labelled), initial=len(answers), disable=hidden, unit="case", leave=False)
    try:
        with bar, closing(_run(job, missing, workers, client)) as arriving:
            for number, answer in arriving:
                answers[number] = answer
                if folder and isinstance(answer, Outcome):
                    folder.write(number, answer)
                bar.update()
        result = Sweep(job, labelled, answers)
        _announce(result, labelled)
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


def _announce(result: Sweep, cases: Mapping[Hashable, Case]) -> None:
    firsts = {label: messages[0] for label, messages in result.warnings.items()}
    for what, where, found in (
        ("failed", "failures", result.failures),
        ("warned", "warnings", firsts),
    ):
        if found:
            label = next(iter(found))
            warn(
                f"{len(found):,} of {len(cases):,} cases {what}; see the sweep's `{where}`. "
                f"Case {label!r}: {found[label]}"
            )
