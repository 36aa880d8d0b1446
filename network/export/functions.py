"""Hand a model out as CasADi functions."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse.linalg import lsqr

from ...components import ModelError, Option, Parameter
from ...components.language.arguments import checked_rtol, count, one_of
from ...components.support.types import Array
from ..assembly.flat_dae import FlatDAE
from ..assembly.values import defaults
from ..reduction import kirchhoff
from ..reduction.codegen import System
from ..symbolic.arrays import Ints
from ..symbolic.functions import symbols_of
from ..symbolic.newton import row_weights
from .discretize import SLACK, Stepper
from .input_signals import Timeline
from .scaled_dae import ScaledDAE
from .vector import Vector

DENSE_UP_TO = 500
"""The most algebraic unknowns that an explicit function solves for. Its size is their square."""

_DIFFERENTIATED_UP_TO = 100
"""The same where its Jacobian must be written out too, whose size is their cube."""

_COLLOCATED_UP_TO = 20_000
"""The most states and unknowns in a Radau step. Its graph takes about 100 kB for each."""


class Exportable:
    """The CasADi functions of a model. All take and give SI units.

    `x`, `u` and `p` are the model's `states`, `inputs` and `parameters`, and `t` is the time.
    Signals on the other inputs are built in as functions of `t`.
    """

    _flat: FlatDAE

    @property
    def _condensed_system(self) -> System:
        """The index-1 system with the fewest unknowns."""
        raise NotImplementedError

    @property
    def _sparse_system(self) -> System:
        raise NotImplementedError

    @property
    def _reduced(self) -> Exportable:
        """This model with independent states."""
        return self

    @cached_property
    def x(self) -> Vector:
        """Names, units, nominal values, bounds and declared starts of the states."""
        return _States(self)

    @cached_property
    def u(self) -> Vector:
        """Names, units, nominal values, bounds and defaults of the symbolic inputs."""
        names = list(self._flat.variables.inputs)
        return Vector(self._flat, self._flat.inputs[: len(names)], "symbolic inputs", names)

    @cached_property
    def p(self) -> Vector:
        """Names, units, nominal values, bounds and defaults of the symbolic parameters."""
        names = list(self._flat.variables.parameters)
        return Vector(self._flat, self._flat.parameters, "symbolic parameters", names)

    def _algebra(self, sparse: bool | None = False, most: int = DENSE_UP_TO) -> ScaledDAE:
        """With `None`, whichever form is cheaper to collocate."""
        if sparse is None:
            sparse = not kirchhoff.is_small(self._condensed_system)
        system = self._sparse_system if sparse else self._condensed_system
        if not sparse and len(system.z) > most:
            first = " dae.reduce() leaves fewer." * (self._reduced is not self)
            raise ModelError(
                f"This model couples {len(system.z):,} unknowns, so its explicit form would be "
                f"too large (the limit is {most}). Use the sparse model.implicit(), or "
                f"discretize(dt) with its default method.{first}"
            )
        if ("algebra", sparse) not in system.cache:
            system.cache["algebra", sparse] = ScaledDAE(system, condensed=not sparse)
        algebra: ScaledDAE = system.cache["algebra", sparse]
        return algebra

    def _collocated(self) -> ScaledDAE:
        """The form for Radau steps."""
        system = (
            self._condensed_system
            if kirchhoff.is_small(self._condensed_system)
            else self._sparse_system
        )
        if (size := len(system.x) + len(system.z)) > _COLLOCATED_UP_TO:
            thermal = self._flat.variables.netlist.thermal
            heat = " With heat, give pipes fewer `cells`, or use discretize(dt, 'idas')."
            raise ModelError(
                f"This model has {size:,} states and unknowns, too many to write its Radau steps "
                f"out (the limit is {_COLLOCATED_UP_TO:,}). Use simulate(), or give the sparse "
                f"model.implicit().dae() to casadi.integrator.{heat * thermal}"
            )
        return self._algebra(None)

    def function(self, *, rates: bool = False) -> ca.Function:
        """f(x, u, p, t) -> xdot.

        It is an SX function, unless a nonlinear algebraic remainder must be solved inside; it
        gives NaN where that has no solution. `u` counts as constant, which matters where it
        prescribes a flow: `rates=True` adds its rate `du` as a fifth argument.
        """
        return _exported("f", self._algebra().rate, self._flat, ["xdot"], rates)

    def output_function(self, names: str | Iterable[str], *, rates: bool = False) -> ca.Function:
        """h(x, u, p, t) -> y: any variables, in the order of `select(names)`."""
        outputs = self._outputs(
            _slots(self._flat, names), len(self._condensed_system.z) > DENSE_UP_TO
        )
        return _exported("h", outputs, self._flat, ["y"], rates)

    def _outputs(self, numbers: Ints, sparse: bool | None = None) -> ca.Function:
        """(x, u, du, p, t) -> these slots, with all inputs in `u`."""
        algebra = self._algebra(sparse)
        return algebra.with_algebraics_solved(algebra.outputs(numbers))

    def select(self, names: str | Iterable[str]) -> Vector:
        """Names, units, nominal values and bounds of variables, vectors and patterns with `*`."""
        slots = self._flat.variables.select(names)
        return Vector(self._flat, _slots(self._flat, slots), "outputs", list(slots))

    def jump_function(self) -> ca.Function:
        """(x, u_before, u_after, p, t) -> x just after a step in the inputs.

        It differs from `x` only where an input prescribes a flow, or the pressure of a store.
        """
        algebra, timeline = self._algebra(None), Timeline.of(self._flat)
        sizes = dict(x=algebra.nx, u_before=len(self.u), u_after=len(self.u), p=len(self.p), t=1)
        kind = ca.SX if algebra.jump is None else type(symbols_of(algebra.jump)[0])
        x, *ends, p, t = arguments = [kind.sym(name, size) for name, size in sizes.items()]
        if algebra.jump is not None:
            inputs = _inputs(timeline)
            x = algebra.jump(x, *(inputs(u, 0, t)[0] for u in ends), p, t)
        return ca.Function("jump", arguments, [x], list(sizes), ["x_after"])

    def discretize(
        self,
        dt: float,
        method: str = "radau",
        *,
        steps: int | None = None,
        rtol: float | None = None,
    ) -> ca.Function:
        """F(x, u, p, t) -> x_next: the states `dt` seconds after `t`, with `u` held.

        "radau" controls its error to `rtol` (1e-6), has exact derivatives, and gives NaN where it
        fails. "idas" (1e-10) is faster for values alone; its derivatives are slow, and can fail
        on very stiff networks. "rk4" has no error control, and by default takes as many steps as
        the fastest mode needs at nominal flows. `steps` fixes the number for Radau or RK4.
        """
        dt = Parameter("s", positive=True).checked(dt, "dt")
        Option(convert=one_of("radau", "idas", "rk4")).checked(method, "method")
        if rtol is not None:
            rtol = checked_rtol(rtol)
            if steps is not None or method == "rk4":
                raise ModelError("`rtol` has no effect on fixed steps. Give one or the other.")
        if steps is not None:
            steps = Option(convert=count).checked(steps, "steps")
            if method == "idas":
                raise ModelError("IDAS chooses its own steps. Give `rtol`, or another `method`.")
        ode, most = self._reduced, DENSE_UP_TO if steps else _DIFFERENTIATED_UP_TO
        algebra = ode._collocated() if method == "radau" else ode._algebra(False, most)
        stepper = Stepper(algebra, Timeline.of(self._flat))
        methods = {
            "radau": lambda: stepper.radau(steps, rtol or 1e-6),
            "idas": lambda: stepper.idas(rtol or 1e-10),
            "rk4": lambda: stepper.rk4(steps or stepper.rk4_steps(dt)),
        }
        F = stepper.over(dt, methods[method])
        if ode is self:
            return F
        # A DAE's tied states would keep any imbalance that they start with, and ignore a change
        # in a prescribed flow. So they follow from the independent ones.
        x, (_, u, p, t) = ca.MX.sym("x", len(self.x)), F.mx_in()
        end = F(x[_among(algebra.x, self.x._numbers).tolist(), 0], u, p, t)
        inputs = _inputs(stepper.timeline)(u, 0, t + dt + SLACK * dt)
        every = ode._outputs(self.x._numbers)(end, *inputs, p, t + dt)
        return ca.Function("F", [x, u, p, t], [every], F.name_in(), F.name_out())

    def implicit(self, *, sparse: bool = True) -> Implicit:
        """The model with its algebraic unknowns left open, for collocation and for integrators.

        The `sparse` form keeps enough of them to be as sparse as the network, at any size. The
        other keeps only the nonlinear remainder.
        """
        return Implicit(self._algebra(bool(sparse)))


class Implicit:
    """xdot = f(x, z, u, p, t) and 0 = g(x, z, u, p, t): index 1, in SX, with g of order one."""

    def __init__(self, algebra: ScaledDAE) -> None:
        self._algebra, self._flat = algebra, algebra.flat
        self.z = Vector(algebra.flat, algebra.z, "algebraic unknowns")
        """Names, units and nominal values of the algebraic unknowns."""

    def function(self, *, rates: bool = False) -> ca.Function:
        """(x, z, u, p, t) -> (xdot, g). `rates=True` adds the argument `du`."""
        return _exported("implicit", self._algebra.dynamics, self._flat, ["xdot", "g"], rates)

    def output_function(self, names: str | Iterable[str], *, rates: bool = False) -> ca.Function:
        """(x, z, u, p, t) -> y."""
        outputs = self._algebra.outputs(_slots(self._flat, names))
        return _exported("h", outputs, self._flat, ["y"], rates)

    def solver(self) -> ca.Function:
        """(x, u, p, t) -> the z at which g is zero, for a consistent start or a first guess."""
        return _exported("solver", self._algebra.unknowns, self._flat, ["z"], False)

    def dae(self) -> dict[str, Any]:
        """The dictionary that `casadi.integrator` takes: x, z, u, p, t, ode and alg."""
        f = self.function()
        symbols = dict(zip(f.name_in(), symbols_of(f), strict=True))
        return symbols | dict(zip(("ode", "alg"), f(*symbols.values()), strict=True))

    def __repr__(self) -> str:
        return f"<Implicit form of {self._algebra.nx} states and {len(self.z)} unknowns>"


class _States(Vector):
    def __init__(self, model: Exportable) -> None:
        super().__init__(model._flat, model._condensed_system.x, "states")
        self._model = model

    def _adjust(self, values: Array) -> Array:
        """Meet the starts given for other variables, and rest the states declared `settled`."""
        flat, ode = self._flat, self._model._reduced
        if ode is not self._model:
            tied = ode._outputs(self._numbers)(ode.x.default, *_at_start(flat))
            return np.asarray(tied.full().ravel())
        given = np.array(list(flat.given_starts), np.int64)
        unset = np.setdiff1d(self._numbers, flat.root[given])
        others = given[~np.isin(flat.root[given], self._numbers)]
        settled = np.intersect1d(unset, flat.root[flat.settled])
        values = self._meet(values, others, flat.value[others], unset)
        return self._meet(values, settled + flat.size, np.zeros(len(settled)), settled)

    def _meet(self, x: Array, numbers: Ints, targets: Array, moving: Ints) -> Array:
        """Bring some slots or rates to their targets, by the least change of the `moving`."""
        if not len(numbers) or not len(moving):
            return x
        f, free = self._model._outputs(numbers), _among(moving, self._numbers)
        symbols, size = symbols_of(f), self.nominal[free]
        misses = f(*symbols) - targets
        jacobian = ca.jacobian(misses, symbols[0])[:, free.tolist()] @ ca.diag(ca.DM(size))
        weights = ca.diag(row_weights(jacobian))
        local = ca.Function("local", symbols, [weights @ jacobian, weights @ misses])
        for _ in range(30):
            matrix, right = local(x, *_at_start(self._flat))
            step = lsqr(matrix.sparse(), right.full().ravel(), atol=1e-14, btol=1e-14)[0]
            x[free] -= np.nan_to_num(step) * size
            if not np.abs(step).max() > 1e-12:
                break
        return x


def _at_start(flat: FlatDAE) -> list[Any]:
    """(u, du, p, t) at the defaults. An input that has none counts as zero."""
    return [np.nan_to_num(defaults(flat, flat.inputs)), 0, defaults(flat, flat.parameters), 0]


def _among(numbers: Ints, every: Ints) -> Ints:
    order = np.argsort(every)
    return np.asarray(order[np.searchsorted(every, numbers, sorter=order)])


def _slots(flat: FlatDAE, names: str | Iterable[str]) -> Ints:
    return np.array(list(flat.variables.select(names).values()), np.int64)


def _inputs(timeline: Timeline) -> ca.Function:
    u, du, t = ca.SX.sym("u", timeline.free), ca.SX.sym("du", timeline.free), ca.SX.sym("t")
    return ca.Function("inputs", [u, du, t], timeline.at(u, du, t))


def _exported(
    name: str, f: ca.Function, flat: FlatDAE, results: list[str], rates: bool
) -> ca.Function:
    """`f(x, [z], u, du, p, t)` as a function of the declared inputs alone."""
    timeline = Timeline.of(flat)
    *unknowns, _, _, p, t = symbols_of(f)
    u, du = (type(t).sym(key, timeline.free) for key in ("u", "du"))
    values = f.call([*unknowns, *_inputs(timeline)(u, du if rates else 0, t), p, t])
    arguments = [*unknowns, u, p, t, *[du] * rates]
    names = [*"xz"[: len(unknowns)], *"upt", *["du"] * rates]
    return ca.Function(name, arguments, values, names, results)
