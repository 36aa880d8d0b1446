"""The start, the end and the output times of a run."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...components import ModelError, Parameter
from ...components.language.signal import seconds
from ...components.support.types import Array


def output_times(t_start: Any, t_end: Any, t_eval: ArrayLike | None) -> tuple[float, float, Array]:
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
