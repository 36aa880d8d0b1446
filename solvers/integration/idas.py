"""One call of IDAS, from a consistent point across an interval without breakpoints.

IDAS is the variable-order BDF solver of SUNDIALS (Hindmarsh et al., 2005), called through CasADi.
This module chooses its tolerances and options. `idas_functions.py` has what it evaluates.
"""

from __future__ import annotations

import re
from collections import Counter
from enum import Enum, auto
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...components.language.signal import AMPLITUDE
from ...components.support.memory import is_out_of_memory
from ...components.support.types import Array
from ...network.cache import cached
from ...network.formulation import Formulation
from ...network.initialization.inputs import Forcing
from ...network.numerics.lu import row_norms
from ...network.numerics.numeric_system import NumericSystem, numeric_system
from ...network.symbolic.arrays import Mask
from ...network.symbolic.evaluation import evaluate_into
from ...network.symbolic.newton import KEEP_SMALL_PIVOTS
from ..events.crossings import Bracket, RiseWatch
from ..events.firing import condition_slots
from .captured_stderr import captured_stderr
from .feedback_loops import FeedbackLoops, feedback_loops
from .idas_functions import UNCHECKED, IdasFunctions
from .watched_resistances import WatchedResistances, watched_resistances


class Noise(NamedTuple):
    """The scaled errors that are taken for rounding."""

    flow: float
    """Through a resistance. A wide opening turns the rounding of pressures into flow."""
    temperature: float
    """Of an algebraic unknown. At standstill, the rounding of flows decides how streams mix."""


NOISE_LEVELS = Noise(1e-11, 0), Noise(1e-8, 1e-2), Noise(1e-6, 1), Noise(1e-5, 1)
"""Repeated failures move along this list, until the next breakpoint."""

_ABSOLUTE_TOLERANCE = 1e-2
"""Times `rtol`, for a scaled variable. Flows far below their nominal value still matter."""

_TEMPERATURE_TOLERANCE = 10.0
"""The same for a temperature, whose nominal value is 100 K: a millikelvin at the default `rtol`."""

_SIGNAL_TOLERANCE = 1e-4
"""The least tolerance of an algebraic signal, which may be computed from an unchecked pressure."""

_PRESSURE_DROP_TOLERANCE = 0.03
"""In bar, for a watched pressure drop. It is there to upset Newton's method, not to be exact."""

_QUADRATURE_TOLERANCE = 1e-3
"""Times `rtol`, for the scaled accounts."""

_STORE_TIGHTENING = 10
"""`rtol` is divided by this if a store's heat is not linear in the states, to keep its balance."""

_DEFAULT_CONVERGENCE, _THERMAL_CONVERGENCE, _MANY_CELLS_CONVERGENCE = 0.33, 0.01, 0.2
_MANY_CELLS = 2000
"""IDAS's coefficient in its test of Newton's iteration; 0.33 is its default.

Heat is conserved only as far as that iteration converges. Many cells average the error out.
"""

_HIGHEST_ORDER, _MANY_CELLS_ORDER, _TIGHT_RTOL = 5, 3, 1e-7
"""BDF above order 3 is unstable for the weakly damped waves that run along the cells of pipes. Its
steps then stall at that limit. At a tight `rtol` they are shorter than that anyway."""

_PIVOTING_UP_TO = 400
"""CSparse's LU pivots, which shut valves need. It has no ordering, so QR is faster when large."""

_SPARE_STEPS = 20_000
"""Between two outputs, on top of those that the longest step forces. Then IDAS gives up."""

_SPARE_STEPS_IN_AN_INSTANT, _INSTANT = 500, 1e-4
"""A remedy that crosses at most this fraction of the run gets fewer. It would else creep along a
valve's corner for many seconds before the next remedy has its turn."""

_FIRST_CHANGE, _FIRST_FRACTION = 100.0, 1e-3
"""With many cells, the first step changes the states by this many tolerances, within this fraction
of the way to the first output. From IDAS's own 0.5 the step must double eight times more, each time
with a new Jacobian. A small model gains nothing by that."""

_DENSE_NORMS_UP_TO = 40
"""For fewer unknowns than this, a dense Jacobian is quicker to set up than a sparse one."""

_COUNTS = {"nsteps": "steps", "nfevals": "evaluations", "nlinsetups": "jacobians"}
"""CasADi's names of IDAS's counters, and ours."""


class Remedy(Enum):
    """A way to get past a failure; see `recovery.py`."""

    NONE = auto()
    LOOSER_ERROR_TEST = auto()
    """Leave the algebraic unknowns and the watched resistances out of the error test."""
    OTHER_LINEAR_SOLVER = auto()
    """The same, swap LU and QR, and let an algebraic loop change its orientation."""
    IMPLICIT_EULER = auto()
    """Do without IDAS."""


class Settings(NamedTuple):
    """What may differ from call to call. Times are in s."""

    rtol: float
    span: float
    """Of the whole run."""
    longest_step: float
    remedy: Remedy = Remedy.NONE
    noise: Noise = NOISE_LEVELS[0]
    watch: RiseWatch | None = None
    """Is shown the conditions of the events at each step, and may end the call."""


class IntervalResult(NamedTuple):
    """The arrays have a row for each time that was reached, in SI units."""

    x: Array
    z: Array
    limit_violation: Array
    """Positive from when a limit was first passed, at any step of the solver."""
    energy: Array
    """The value so far of each of the `INTEGRALS`."""
    failed_at: float | None
    """The time from the interval's start at which IDAS gave up."""
    was_interrupted: bool
    counts: Counter[str]
    bracket: Bracket | None
    """Where a condition rose and so ended the call, in the run's own time."""


def idas_for(formulation: Formulation, frozen: Mask | bool = False) -> Idas:
    """IDAS for a model's integrated system, in which the `frozen` states stay. It is built once."""
    numeric = numeric_system(formulation, formulation.integrated_system)
    is_frozen = np.broadcast_to(frozen, numeric.nx)

    def build() -> Idas:
        watched = watched_resistances(formulation, with_pipes=True)
        return Idas(numeric, watched, feedback_loops(formulation), is_frozen)

    return cached(formulation, ("idas", np.flatnonzero(is_frozen).tobytes()), build)


class Idas(IdasFunctions):
    """The functions and their Jacobian are built once. An integrator around them is then cheap."""

    def __init__(
        self,
        numeric: NumericSystem,
        watched: WatchedResistances,
        loops: FeedbackLoops | None,
        frozen: Mask,
    ) -> None:
        super().__init__(numeric, watched, loops, frozen)
        flat = numeric.flat
        self.reads_time = any(group.template.reads_time for group in flat.groups)
        """Whether an equation contains the time itself."""
        self.decides_event = np.zeros(numeric.nx, bool)
        """Marks the states that the conditions of events read."""
        if flat.switches:
            self.decides_event = np.isin(
                numeric.x, numeric.system.depends_on(condition_slots(flat))
            )
        # A millikelvin can be a second of the time at which a thermostat switches.
        self._x_is_temperature = (flat.unit[numeric.x] == "degC") & ~self.decides_event
        z_units = flat.unit[flat.slot_of(numeric.z)]
        self._z_is_temperature = z_units == "degC"
        self._z_is_hydraulic = flat.is_rate(numeric.z) | np.isin(z_units, ["m3/s", "Pa"])

    def integrate(
        self,
        x: Array,
        z: Array,
        forcing: Forcing,
        times: Array,
        allowance: Array | float,
        settings: Settings,
    ) -> IntervalResult:
        """From a consistent x and z to each of `times`, which count from the forcing's origin."""
        numeric, known = self.numeric, forcing.known()
        x, z = numeric.scaled(x, z)
        rates = np.nan_to_num(numeric.rates_and_residuals(x, z, known)[: numeric.nx])
        residual_weights, orientation = np.empty(0), np.empty(0)
        if numeric.nz or self.loops is not None:
            entries = numeric.jacobian(x, z, known)
            jacobian = numeric.jacobian.pattern.matrix(entries, _DENSE_NORMS_UP_TO)
            residual_weights = 1 / row_norms(jacobian)[numeric.nx :]
            orientation = self._orientation_to_keep(entries, settings.remedy)
        energy_units = self.energy_units(x, z, known, settings.span)
        p = self.parameters(forcing, residual_weights, energy_units, allowance, orientation)

        options = self._options(settings, longest_gap=np.diff(times, prepend=0).max())
        options["init_xdot"] = (rates * ~self.frozen).tolist() or [0.0]
        if settings.remedy is Remedy.NONE and numeric.nx >= _MANY_CELLS:
            options["step0"] = _first_step(x, options, times[0])
        integrator = ca.integrator("idas", "idas", self.dae, 0.0, times.tolist(), options)
        z_and_w = np.concatenate([z, self.watched.values(x, z, known)])
        start = [x if numeric.nx else np.zeros(1), z_and_w, p]
        tables = [np.full((len(times), n), np.nan) for n in (self.nx, self.nz, self.quadratures)]
        if self.rises is not None:
            self.rises.begin_call(settings.watch)
        stats, failed_at, was_interrupted = _call(integrator, start, tables)
        bracket = None if self.rises is None else self.rises.bracket

        reached = int(np.append(np.isfinite(tables[0]).all(axis=1), False).argmin())
        if bracket is not None:
            failed_at = None
        elif reached < len(times):
            last_good = times[reached - 1] if reached else 0.0
            failed_at = min(max(failed_at or 0.0, last_good), times[reached])
        x_rows, z_rows, integrals = (table[:reached] for table in tables)
        has_curved_inputs = self.reads_time or forcing.pieces[AMPLITUDE].any()
        if numeric.nx and self.watches and has_curved_inputs:
            self.reconcile(x_rows, z_rows, forcing.known_rows(forcing.t + times[:reached]))
        if not self.quadratures:
            integrals = np.zeros((reached, 1))

        counts = Counter({name: stats.get(key, 0) for key, name in _COUNTS.items()})
        counts["restarts"] = 1
        x_rows, z_rows = numeric.in_si(x_rows[:, : numeric.nx], z_rows[:, : numeric.nz])
        violation, energy = integrals[:, 0], integrals[:, 1 : 1 + self.accounts] * energy_units
        return IntervalResult(
            x_rows, z_rows, violation, energy, failed_at, was_interrupted, counts, bracket
        )

    def _orientation_to_keep(self, jacobian: Array, remedy: Remedy) -> Array:
        """Get the guard of any feedback loops ready for a call that starts with this Jacobian."""
        if self.loops is None or self.guard is None:
            return np.empty(0)
        self.guard.begin_call()
        if remedy is Remedy.OTHER_LINEAR_SOLVER:
            return np.zeros(self.loops.parts)
        return self.loops.orientation(jacobian)

    def _options(self, settings: Settings, longest_gap: float) -> dict[str, Any]:
        """The options of a run. `export/stepper.py` says why an exported IDAS has others."""
        rtol, remedy = settings.rtol, settings.remedy
        pivots = self.nx + self.nz <= _PIVOTING_UP_TO
        if remedy is Remedy.OTHER_LINEAR_SOLVER:
            pivots = not pivots
        convergence, order = _DEFAULT_CONVERGENCE, _HIGHEST_ORDER
        if self.accounts and self.nx < _MANY_CELLS:
            convergence = _THERMAL_CONVERGENCE
        elif self.accounts:
            convergence = _MANY_CELLS_CONVERGENCE
            order = _MANY_CELLS_ORDER if rtol > _TIGHT_RTOL else order
        forced_steps = int(min(2 * longest_gap / settings.longest_step, 1e9))  # it must fit an int
        is_instant = remedy is not Remedy.NONE and longest_gap < _INSTANT * settings.span
        spare_steps = _SPARE_STEPS_IN_AN_INSTANT if is_instant else _SPARE_STEPS
        return {
            "cache": self.derived_functions,
            "reltol": rtol / _STORE_TIGHTENING if len(self.stores) else rtol,
            "abstolv": self._absolute_tolerances(settings).tolist(),
            "abstol": rtol * _QUADRATURE_TOLERANCE,
            "quad_err_con": self.accounts > 0,
            "calc_ic": False,
            "suppress_algebraic": remedy is not Remedy.NONE,
            "max_step_size": settings.longest_step,
            "max_num_steps": spare_steps + forced_steps,
            "linear_solver": "csparse" if pivots else "qr",
            "linear_solver_options": {} if pivots else KEEP_SMALL_PIVOTS,
            "nonlin_conv_coeff": convergence,
            "max_multistep_order": order,
            "show_eval_warnings": False,
        }

    def _absolute_tolerances(self, settings: Settings) -> Array:
        """For the scaled x and z, the watched flows, and the watched pressure drops."""
        usual = settings.rtol * _ABSOLUTE_TOLERANCE
        temperature = settings.rtol * _TEMPERATURE_TOLERANCE
        x = np.where(self._x_is_temperature, temperature, usual) if self.numeric.nx else [1.0]
        mixed = max(temperature, settings.noise.temperature)
        if settings.remedy is not Remedy.NONE:
            mixed = NOISE_LEVELS[-1].temperature
        z = np.where(self._z_is_temperature, mixed, max(usual, _SIGNAL_TOLERANCE))
        # Pressures, accelerations and flows into stores can be of index two, so that rounding
        # alone keeps them from converging in a short step. They converge with the states, and
        # the outputs compute them again.
        z = np.where(self._z_is_hydraulic, UNCHECKED, z)
        flow_and_drop = [max(usual, settings.noise.flow), _PRESSURE_DROP_TOLERANCE]
        if settings.remedy is not Remedy.NONE:  # a valve can shut faster than time is resolved
            flow_and_drop = [UNCHECKED, UNCHECKED]
        return np.concatenate([x, z, np.repeat(flow_and_drop, self.watches)])


def _first_step(x: Array, options: dict[str, Any], first_output: float) -> float:
    """The length of IDAS's first trial in s, by its own rule but with a greater change."""
    tolerances = options["reltol"] * np.abs(x) + options["abstolv"][: len(x)]
    speed = np.sqrt(np.mean((np.array(options["init_xdot"]) / tolerances) ** 2))
    longest = min(_FIRST_FRACTION * first_output, options["max_step_size"])
    return float(longest if speed * longest < _FIRST_CHANGE else _FIRST_CHANGE / speed)


def _call(
    integrator: ca.Function, arguments: list[Array], tables: list[Array]
) -> tuple[dict[str, Any], float | None, bool]:
    """Fill the tables. Gives IDAS's statistics, the time of any failure, and if Ctrl-C came."""
    try:
        with captured_stderr() as printed:
            return evaluate_into(integrator, arguments, tables).stats(), None, False
    except (KeyboardInterrupt, SystemError):  # CasADi's wrapper turns Ctrl-C into either
        return {}, None, True
    except RuntimeError as error:
        if is_out_of_memory(error):
            raise
        # IDAS tells the time of a failure only in the message that it prints.
        reported = re.findall(r"At t = ([-+.\de]+\d|\d)", printed.getvalue())
        was_interrupted = "KeyboardInterrupt" in f"{error}{printed.getvalue()}"
        return (
            getattr(error, "stats", {}),
            float(reported[-1]) if reported else 0.0,
            was_interrupted,
        )
