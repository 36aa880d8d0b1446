"""Carry a run across smooth intervals: record outputs, stop at limits, recover from failures."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ...components import SolverError
from ...components.support.messages import format_time, listing
from ...components.support.types import Array
from ...network.initialization.consistent import ConsistentInitializer, Point
from ...network.numerics.newton import Newton, row_sizes
from ..results.recorder import Recorder
from .idas import NOISE, REMEDIES, IntervalResult, Settings, idas_for
from .implicit_euler import euler_step
from .limit_events import ALLOWANCE, passed_limit

_PULSE = 300.0
"""The longest step in s when an equation reads the time, whose features the solver cannot see."""


class Integrator:
    def __init__(
        self,
        initializer: ConsistentInitializer,
        point: Point,
        record: Recorder,
        t_eval: Array,
        rtol: float,
        span: float,
        max_step: float | None,
    ) -> None:
        self.initializer, self.point, self.record = initializer, point, record
        self.t_eval, self.rtol, self.span, self.max_step = t_eval, rtol, span, max_step
        self.system = system = initializer.model._integrated_system
        self.idas = idas_for(system)
        self.counts: Counter[str] = Counter()
        self.written, self.noise = 0, NOISE[0]
        self.slack = max(2e-9, 1e-13 * (span + abs(point.forcing.t)))
        """Times closer than this count as the same."""
        self._shared = np.intersect1d(initializer.system.z, system.z, return_indices=True)[1:]

    @property
    def t(self) -> float:
        return self.point.forcing.t

    def write_now(self, always: bool = False) -> None:
        """Record the present point, for each output time that falls on it."""
        due = int(np.searchsorted(self.t_eval, self.t + self.slack, side="right"))
        times = self.t_eval[self.written : due]
        if always and not len(times) and not (due and self.t_eval[due - 1] >= self.t - self.slack):
            times = np.array([self.t])
        x, z, forcing = self.point
        self.record.add(times, np.tile(x, (len(times), 1)), np.tile(z, (len(times), 1)), forcing)
        self.written = max(self.written, due)

    def _margins(self) -> Array:
        return self.initializer.values(self.point, self.idas.limits)

    def advance_to(self, end: float) -> None:
        """Go on to `end`. An output that falls on it is left for after the inputs have changed."""
        allowance = np.full(len(self.idas.limits), ALLOWANCE)
        if len(allowance) and (self._margins() < -allowance).any():
            raise self._at_limit(allowance)
        failures, since, self.noise = 0, self.t, NOISE[0]
        while self.t < end - self.slack:
            bad, failed = self._try(end, allowance, 0)
            while bad is not None and failed:
                failures = 1 if self.t - since > 1e-4 * self.span else failures + 1
                since = self.t if failures == 1 else since
                if failures > 3 * REMEDIES:
                    raise self._failure()
                self.noise = max(self.noise, NOISE[(failures + 1) // REMEDIES])
                bad, failed = self._retry(bad, end, allowance, 1 + (failures - 1) % REMEDIES)
            if bad is not None:
                self._find_limit(bad)

    def _retry(
        self, trouble: float, end: float, allowance: Array, remedy: int
    ) -> tuple[float | None, bool]:
        """Go to just before a failure, and from there to just past it with other settings."""
        margin = max(1e-3 * (trouble - self.t), 1e-7 * self.span, 10 * self.slack)
        if trouble - self.t > 2 * margin:
            bad, failed = self._try(trouble - margin, allowance, 0)
            if bad is not None and not failed:
                return bad, failed
        stop = min(trouble + margin, end)
        if remedy < REMEDIES:
            return self._try(stop, allowance, remedy)
        return self._euler_fallback(min(stop, self.t + 1e-6 * self.span)), True

    def _euler_fallback(self, stop: float) -> float | None:
        """The last remedy: implicit Euler across an instant. Gives the time if that fails too."""
        self.write_now()
        stop = float(min([stop, *self.t_eval[self.written : self.written + 1]]))
        s, steps = self.idas.scaled, 4
        point = self.initializer.restore(self.point)
        y = np.r_[point.x, self._integrated_z(point)] / self.system.nominal
        dt, energy = (stop - self.t) / steps, np.zeros((1, self.idas.accounts))
        for k in range(1, steps + 1):
            P = point.forcing.at(self.t + k * dt).packed()
            new = euler_step(s, Newton(1e-9), y, P, dt)
            if new is None:
                return self.t
            y, energy = new, energy + dt * self.idas.powers(new[: s.nx], new[s.nx :], P)
        x, z = np.split(y[None] * self.system.nominal, [s.nx], axis=1)
        self._accept(IntervalResult(x, z, np.zeros(1), energy, None, False), np.array([stop]), 0)
        return None

    def _find_limit(self, beyond: float) -> None:
        """Bisect to the time at which a margin reaches zero, and stop there."""
        allowance = np.where(self._margins() > 0, 0.0, ALLOWANCE)
        while beyond - self.t > max(4 * self.slack, 1e-9 * self.span):
            bad, _ = self._try((self.t + beyond) / 2, allowance, 0)
            beyond = beyond if bad is None else bad
        if (self._margins() + allowance).min() < 1e-4:
            raise self._at_limit(allowance)
        self._try(beyond, allowance + 1, 0)  # only a trial value of the solver had passed it

    def _at_limit(self, allowance: Array) -> SolverError:
        slot = int(self.idas.limits[(self._margins() + allowance).argmin()])
        return SolverError(
            f"{passed_limit(self.initializer, slot)} at t = {format_time(self.t)}.", self.t
        )

    def _try(self, stop: float, allowance: Array, remedy: int) -> tuple[float | None, bool]:
        """Advance as far as all goes well. Gives the time of any trouble, and if IDAS failed."""
        self.write_now()
        self.point = point = self.initializer.restore(self.point)
        forcing, t = point.forcing, self.t
        times = self.t_eval[self.written : np.searchsorted(self.t_eval, stop - self.slack)]
        if len(times) > self.record.batch:
            times, stop = times[: self.record.batch], times[self.record.batch]
        grid = np.r_[times, stop]
        z = point.z if self.system is self.initializer.system else self._integrated_z(point)
        settings = Settings(self.rtol, self.span, self._longest_step(), remedy, self.noise)
        interval = self.idas(point.x, z, forcing, grid - t, allowance, settings, self.counts)
        good = int(np.r_[interval.limit_violation == 0, False].argmin())
        self._accept(interval, grid[:good], len(times))
        if interval.interrupted:
            raise KeyboardInterrupt
        if good < len(interval.x):
            return float(grid[good]), False
        return (None, False) if interval.failed_at is None else (t + interval.failed_at, True)

    def _integrated_z(self, point: Point) -> Array:
        return self.initializer.values(point, self.system.z)

    def _longest_step(self) -> float:
        """Short enough not to step over a period of an input, a pulse, or a dip past a limit."""
        frequency = self.point.forcing.pieces[3].max(initial=0)
        watched = self.idas.explicit_time or self.idas.integrates
        pulse = self.max_step or (_PULSE if self.idas.explicit_time else np.inf)
        return float(min(self.span / (200 if watched else 1), 0.5 / (frequency + 1e-300), pulse))

    def _accept(self, interval: IntervalResult, times: Array, outputs: int) -> None:
        if not len(times):
            return
        n, forcing = len(times), self.point.forcing
        z = np.tile(self.point.z, (n, 1))
        z[:, self._shared[0]] = interval.z[:n, self._shared[1]]
        outputs = min(n, outputs)
        self.record.add(times[:outputs], interval.x[:outputs], z[:outputs], forcing)
        self.written += outputs
        if interval.energy.size:
            self.record.energy += interval.energy[n - 1]
        self.point = Point(interval.x[n - 1], z[-1], forcing.at(float(times[-1])))

    def _failure(self) -> SolverError:
        """Name the equations that a small step from here satisfies worst."""
        scaled, flat = self.idas.scaled, self.initializer.flat
        point = self.initializer.complete(self.point)
        x, z = point.x / scaled.x_nominal, self._integrated_z(point) / scaled.z_nominal
        here = scaled.both(x, z, point.forcing.packed())
        rates = np.nan_to_num(here[: scaled.nx])
        step = min(
            1e-3 / (np.abs(rates / (1 + np.abs(x))).max(initial=0) + 1e-300), 1e-3 * self.span
        )
        with np.errstate(all="ignore"):
            there = scaled.both(x + step * rates, z, point.forcing.at(self.t + step).packed())
            sizes = row_sizes(scaled.jacobian.matrix(x, z, point.forcing.packed()))
            misfit = np.abs(there - here) * np.r_[step / (1 + np.abs(x)), 1 / sizes[scaled.nx :]]
        misfit = np.nan_to_num(misfit, nan=1e300)
        worst = [k for k in np.argsort(-misfit)[:4] if misfit[k] >= 1e-3 * misfit.max()]
        entries, rows = self.system.plan.entries, self.system.plan.residuals
        names = [
            flat.name(number)
            for k in worst
            for number in (
                [self.system.x[k]]
                if k < scaled.nx
                else entries.unknown[entries.row == rows[k - scaled.nx]]
            )
        ]
        return SolverError(
            f"The solver could not go on from t = {format_time(self.t)}. The worst residuals "
            f"are those of {listing(names)}. Look there for a value that grows without bound, "
            "leaves its equation's domain, or switches abruptly.",
            self.t,
        )
