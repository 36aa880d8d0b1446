"""Run a model through time."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from ..components import ModelError, Parameter, SolverError
from ..components.errors import RESULT_KEPT
from ..components.fields import checked_rtol
from ..components.signal import Array, seconds
from ..network import Model
from .consistent import Completer
from .drive import prepare
from .march import March
from .record import Record
from .result import Result
from .sampling import Sampling
from .steady import Start, starting_point


def simulate(
    model: Model,
    t_end: float | None = None,
    t_eval: ArrayLike | None = None,
    *,
    rtol: float = 1e-6,
    start: Start = None,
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
    t_start, t_end, times = _times(t_start, t_end, t_eval)
    rtol = checked_rtol(rtol)
    if max_step is not None:
        max_step = Parameter("s", positive=True).checked(max_step, "max_step")
    record = Record(model, drive.parameters, len(times), keep)
    completer = Completer(model)
    first = starting_point(completer, drive, t_start, start)
    sampling = Sampling(model, drive, t_start)
    march = March(completer, first, record, times, rtol, t_end - t_start, max_step)
    breaks = np.unique(np.r_[drive.breakpoints(), sampling.times(t_end)])
    breaks = breaks[(breaks > t_start) & (breaks < t_end - march.slack)]
    edges = np.r_[t_start, breaks[np.diff(breaks, prepend=t_start) > march.slack], t_end]

    def result(ok: bool) -> Result:
        march.write_now(always=not ok)
        stats = {**march.counts, "seconds": time.perf_counter() - began}
        return record.result(first, march.point, stats, ok)

    hidden = None if progress is None else not progress
    shape = "{l_bar}{bar}| {elapsed}<{remaining}"
    bar = tqdm(total=t_end - t_start, disable=hidden, delay=1, leave=False, bar_format=shape)
    try:
        for forcing, end in zip(drive.over(edges), edges[1:].tolist(), strict=True):
            march.point = completer.switch(march.point, forcing)
            march.point = sampling(completer, march.point, march.slack)
            march.to(end)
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


def _times(t_start: Any, t_end: Any, t_eval: ArrayLike | None) -> tuple[float, float, Array]:
    t_start = Parameter("s").checked(t_start, "t_start")
    if t_eval is not None:
        try:
            times = seconds(t_eval, "The times in `t_eval`")
        except ModelError:
            raise
        except (TypeError, ValueError):
            times = np.empty(0)
        if times.ndim != 1 or not len(times) or not np.isfinite(times).all():
            raise ModelError("`t_eval` must be a list or an array of finite times in seconds.")
        if (np.diff(times) <= 0).any():
            raise ModelError("The times in `t_eval` must increase.")
        t_end = times[-1] if t_end is None else t_end
    if t_end is None:
        raise ModelError("Say how long to run: give `t_end` in seconds, or `t_eval`.")
    t_end = Parameter("s").checked(t_end, "t_end")
    if t_end - t_start < 1e-6:
        raise ModelError(f"`t_end` is {t_end:g} s, but must be after the start at {t_start:g} s.")
    if t_eval is None:
        return t_start, t_end, np.linspace(t_start, t_end, 501)
    if times[0] < t_start or times[-1] > t_end + 1e-12 * abs(t_end):
        raise ModelError(
            f"`t_eval` spans {times[0]:g} to {times[-1]:g} s, outside the run from {t_start:g} to "
            f"{t_end:g} s."
        )
    return t_start, max(t_end, float(times[-1])), times
