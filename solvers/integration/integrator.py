"""The present point of a run, and one attempt to move it forward with IDAS."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from ...components import ModelError
from ...components.language.signal import FREQUENCY
from ...components.support.types import Array
from ...network.initialization.consistent import ConsistentInitializer, Point
from ...network.initialization.limits import LIMIT_ALLOWANCE
from ..results.recorder import Recorder
from .idas import NOISE_LEVELS, IntervalResult, Remedy, Settings, idas_for
from .time_grid import TimeGrid

_MAX_STEP_WITH_TIME = 300.0
"""The longest step in s if an equation reads the time, whose features the solver cannot see."""

_MIN_STEPS_IF_WATCHING = 200
"""Limits and accounts are seen only at the solver's steps, so a run takes at least this many."""

_MAX_PHASE_STEP = 0.5
"""In rad. A sine gets a dozen steps for each period, also while the model is still at rest."""

_MAX_FORCED_STEPS = 1e9
"""A sine that needs more steps would keep even a small model busy for a day."""


class Obstacle(NamedTuple):
    """Why an attempt ended early: IDAS failed at the time `t`, or a limit was passed before it."""

    t: float
    is_failure: bool


class Integrator:
    """Has the present `point` of a run, and records the outputs that it passes."""

    def __init__(
        self,
        initializer: ConsistentInitializer,
        point: Point,
        recorder: Recorder,
        grid: TimeGrid,
        rtol: float,
        max_step: float | None,
    ) -> None:
        self.initializer, self.point, self.grid = initializer, point, grid
        self._recorder, self._rtol, self._max_step = recorder, rtol, max_step
        self.system = initializer.formulation.integrated_system
        self.idas = idas_for(initializer.formulation)
        self.counts: Counter[str] = Counter()
        self.noise = NOISE_LEVELS[0]
        self._recorded = 0
        """How many of the output times are done."""
        # A DAE's two systems have different unknowns. Those in both are good guesses for Newton.
        _, self._z_in_point, self._z_in_idas = np.intersect1d(
            initializer.system.z, self.system.z, return_indices=True
        )

    @property
    def t(self) -> float:
        return self.point.forcing.t

    @property
    def next_output(self) -> float:
        """The first output time that is not recorded yet, or infinity."""
        outputs = self.grid.outputs
        return float(outputs[self._recorded]) if self._recorded < len(outputs) else np.inf

    def margins(self) -> Array:
        """How far each limit is from being reached, at the present point."""
        return self.initializer.values(self.point, self.idas.limits)

    def integrated_z(self, point: Point) -> Array:
        """The unknowns of the integrated system at a consistent point."""
        if self.system is self.initializer.system:
            return point.z
        return self.initializer.values(point, self.system.z)

    def record_present(self, even_between_outputs: bool = False) -> None:
        """Record the present point, for each output time that falls on it."""
        outputs, tolerance = self.grid.outputs, self.grid.time_tolerance
        due = int(np.searchsorted(outputs, self.t + tolerance, side="right"))
        times = outputs[self._recorded : due]
        is_on_output = due > 0 and outputs[due - 1] >= self.t - tolerance
        if even_between_outputs and not len(times) and not is_on_output:
            times = np.array([self.t])
        x, z, forcing = self.point
        self._recorder.add(times, np.tile(x, (len(times), 1)), np.tile(z, (len(times), 1)), forcing)
        self._recorded = max(self._recorded, due)

    def try_to_reach(
        self,
        stop: float,
        allowance: Array | float = LIMIT_ALLOWANCE,
        remedy: Remedy = Remedy.NONE,
    ) -> Obstacle | None:
        """Advance towards `stop`, up to the last output before any obstacle.

        An output that falls on `stop` is left for later, since the inputs may step there. A very
        long run may also end early without an obstacle, when the recorder's batch is full.
        """
        self.record_present()
        self.point = point = self.initializer.without_drift(self.point)
        start, batch = self.t, self._recorder.batch
        before_stop = np.searchsorted(self.grid.outputs, stop - self.grid.time_tolerance)
        outputs = self.grid.outputs[self._recorded : before_stop]
        if batch is not None and len(outputs) > batch:
            outputs, stop = outputs[:batch], outputs[batch]
        times = np.r_[outputs, stop]

        settings = Settings(self._rtol, self.grid.span, self._longest_step(), remedy, self.noise)
        z = self.integrated_z(point)
        result = self.idas.integrate(point.x, z, point.forcing, times - start, allowance, settings)
        self.counts.update(result.counts)

        within_limits = int(np.r_[result.limit_violation == 0, False].argmin())
        self.accept(result, times[:within_limits], len(outputs))
        if result.was_interrupted:
            raise KeyboardInterrupt
        if within_limits < len(result.x):
            return Obstacle(float(times[within_limits]), is_failure=False)
        if result.failed_at is not None:
            return Obstacle(start + result.failed_at, is_failure=True)
        return None

    def accept(self, result: IntervalResult, times: Array, outputs: int) -> None:
        """Move to the last of `times`. The first `outputs` of them are output times."""
        rows, forcing = len(times), self.point.forcing
        if not rows:
            return
        z = np.tile(self.point.z, (rows, 1))
        z[:, self._z_in_point] = result.z[:rows, self._z_in_idas]
        outputs = min(rows, outputs)
        self._recorder.add(times[:outputs], result.x[:outputs], z[:outputs], forcing)
        self._recorded += outputs
        if result.energy.size:
            self._recorder.energy += result.energy[rows - 1]
        self.point = Point(result.x[rows - 1], z[-1], forcing.at(float(times[-1])))

    def _longest_step(self) -> float:
        """Short enough not to step over a period of an input, a pulse, or a dip past a limit."""
        idas, span = self.idas, self.grid.span
        bounds = [span / _MIN_STEPS_IF_WATCHING if idas.reads_time or idas.quadratures else span]
        if frequency := self.point.forcing.pieces[FREQUENCY].max(initial=0):
            bounds.append(_MAX_PHASE_STEP / frequency)
            if span > _MAX_FORCED_STEPS * bounds[-1]:
                raise self._too_fast_error()
        if self._max_step is not None:
            bounds.append(self._max_step)
        elif idas.reads_time:
            bounds.append(_MAX_STEP_WITH_TIME)
        return float(min(bounds))

    def _too_fast_error(self) -> ModelError:
        flat, frequencies = self.initializer.flat, self.point.forcing.pieces[FREQUENCY]
        name, period = flat.name(flat.inputs[frequencies.argmax()]), 2 * np.pi / frequencies.max()
        return ModelError(
            f"The signal of '{name}' has a period of {period:g} s, so this run would take over "
            f"{_MAX_FORCED_STEPS:.0e} steps. Check the period, which is in seconds."
        )
