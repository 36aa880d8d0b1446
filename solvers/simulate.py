"""Run a model through time."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ..components import Parameter, SolverError
from ..components.language.arguments import checked_rtol
from ..components.support.errors import RESULT_KEPT
from ..network import Model
from ..network.initialization.consistent import ConsistentInitializer
from ..network.initialization.inputs import prepare
from .integration.sampled_blocks import SampledBlocks
from .integration.time_grid import output_times
from .integration.time_loop import Integrator
from .results.recorder import Recorder
from .results.result import Result
from .steady import StartArgument, starting_point


def simulate(
    model: Model,
    t_end: float | None = None,
    t_eval: ArrayLike | None = None,
    *,
    rtol: float = 1e-6,
    start: StartArgument = None,
    inputs: Mapping[str, Any] | None = None,
    parameters: Mapping[str, float] | None = None,
    t_start: float = 0.0,
    max_step: float | None = None,
    keep: Iterable[str] | None = None,
    progress: bool | None = None,
) -> Result:
    """Integrate a DAE or an ODE with IDAS from `t_start` to `t_end`, in seconds.

    Outputs are at `t_eval`, by default 501 even times. One that falls on a step of an input shows
    the values just after it. `start` is `None` for the components' start values, "steady", a
    mapping of names to values, or an earlier result, whose last state is taken at `t_start`.
    `inputs` and `parameters` replace the
    model's values by name; naming them in `assemble` saves assembling it again here.

    `max_step` limits the solver's step. It is 300 s by default if an equation reads the time.
    `keep` lists the names or patterns to store, for runs that are too large to keep whole.
    A long run shows a progress bar on a terminal, unless `progress` says otherwise.

    If the run stops early, by a `SolverError` or Ctrl-C, the exception's `result` holds it so far.
    """
    began = time.perf_counter()
    model, drive = prepare(model, inputs, parameters)
    t_start, t_end, times = output_times(t_start, t_end, t_eval)
    rtol = checked_rtol(rtol)
    if max_step is not None:
        max_step = Parameter("s", positive=True).checked(max_step, "max_step")
    record = Recorder(model, drive.parameters, len(times), keep)
    initializer = ConsistentInitializer(model)
    first = starting_point(initializer, drive, t_start, start)
    sampling = SampledBlocks(model, drive, t_start)
    integrator = Integrator(initializer, first, record, times, rtol, t_end - t_start, max_step)
    breaks = np.unique(np.r_[drive.breakpoints(), sampling.times(t_end)])
    breaks = breaks[(breaks > t_start) & (breaks < t_end - integrator.slack)]
    edges = np.r_[t_start, breaks[np.diff(breaks, prepend=t_start) > integrator.slack], t_end]

    def result(ok: bool) -> Result:
        integrator.write_now(always=not ok)
        stats = {**integrator.counts, "seconds": time.perf_counter() - began}
        return record.result(first, integrator.point, stats, ok)

    hidden = None if progress is None else not progress
    shape = "{l_bar}{bar}| {elapsed}<{remaining}"
    bar = tqdm(total=t_end - t_start, disable=hidden, delay=1, leave=False, bar_format=shape)
    try:
        for forcing, end in zip(drive.over(edges), edges[1:].tolist(), strict=True):
            integrator.point = initializer.switch(integrator.point, forcing)
            integrator.point = sampling(initializer, integrator.point, integrator.slack)
            integrator.advance_to(end)
            bar.update(end - forcing.t)
    except SolverError as error:
        error.result = result(ok=False)
        error.args = (f"{error}{RESULT_KEPT}",)
        raise
    except KeyboardInterrupt as interrupt:
        interrupt.result = result(ok=False)  # type: ignore[attr-defined]
        interrupt.add_note(
            "The run so far is in this exception's `result` (sys.last_value.result)."
        )
        raise
    finally:
        bar.close()
    return result(ok=True)
