"""What a predictive controller is asked for: costs and constraints over named variables."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass

import casadi as ca
import numpy as np

from ...components import Input, ModelError, Parameter
from ...components.language.signal import Signal
from ...components.support.errors import UnknownName
from ...components.support.messages import suggestion
from ...components.support.types import Array, Expr
from ...network import Model
from ...network.assembly.values import defaults

Term = Callable[["Variables"], Expr]


@dataclass(frozen=True)
class Constraint:
    """`lower` <= `what` <= `upper` throughout the horizon, or only at its end if `terminal`.

    `what` is a name, a pattern such as "tank*.V_hot", or a function of the variables like the
    cost. A limit is a number or a signal. With `soft`, the limits may be passed at that cost for
    each unit and second, or for each unit if `terminal`.
    """

    what: str | Term
    lower: float | Signal | None = None
    upper: float | Signal | None = None
    _: KW_ONLY
    soft: float | None = None
    terminal: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "what", getattr(self.what, "name", self.what))
        if not (isinstance(self.what, str) or callable(self.what)):
            raise ModelError(f"A Constraint is on a name or a function, not on {self.what!r}.")
        for side, absent in ("lower", -np.inf), ("upper", np.inf):
            limit = getattr(self, side)
            given = limit is not None and limit != absent
            limit = Input().checked(limit, f"{self._title}.{side}") if given else None
            object.__setattr__(self, side, limit)
        if self.lower is None and self.upper is None:
            raise ModelError(f"{self._title} needs a `lower` or an `upper` limit.")
        if self.soft is not None:
            Parameter(positive=True).checked(self.soft, f"{self._title}.soft")
        self._limits(np.zeros(1), np.zeros(1))

    @property
    def _title(self) -> str:
        return f"Constraint({getattr(self.what, '__name__', self.what)})"

    def _limits(self, before: Array, after: Array) -> tuple[Array, Array]:
        """The limits at some times, given as just `before` and just `after` them.

        Where a limit steps, both of its values hold, if they can.
        """
        low, high = (
            np.array([absent if limit is None else sampled(limit, t) for t in (before, after)])
            for limit, absent in zip(
                (self.lower, self.upper), np.outer([-np.inf, np.inf], 1 + 0 * before), strict=True
            )
        )
        for k in np.flatnonzero(low[0] > high[0])[:1]:
            raise ModelError(
                f"{self._title} has its lower limit, {low[0, k]:g}, above its upper limit, "
                f"{high[0, k]:g}, at t = {before[k]:g} s."
            )
        both = low.max(0) <= high.min(0)
        return np.where(both, low.max(0), low[0]), np.where(both, high.min(0), high[0])


def sampled(value: float | Signal, t: Array) -> Array:
    return np.asarray(value(t)) if isinstance(value, Signal) else np.full(t.shape, value)


class Variables:
    """What a cost or a constraint is given: `v["tank.V_hot"]` is a CasADi symbol in SI units.

    Any variable, input, parameter or forecast can be named. A vector or a pattern gives a
    column. `v.t` is the time.
    """

    def __init__(self, model: Model, controls: list[str], forecasts: Iterable[str]) -> None:
        self._model = model
        self._slots: dict[int, Expr] = {}
        self._forecasts = {name: ca.SX.sym(name) for name in forecasts}
        self._controls = [model._layout.slot(name) for name in controls]
        self._changes = ca.SX.sym("change", len(controls))
        self.t: Expr = ca.SX.sym("t")

    def __getitem__(self, name: str) -> Expr:
        name = getattr(name, "name", name)
        if name in self._forecasts:
            return self._forecasts[name]
        if isinstance(name, str) and not set(name) & set(".*?"):
            near = suggestion(name, [*self._forecasts, *self._model.variables])
            raise UnknownName(f"There is no variable or forecast '{name}'. {near}")
        slots = self._model._layout.select([name]).items()
        return ca.vertcat(*(self._slots.setdefault(s, ca.SX.sym(n)) for n, s in slots))

    def change(self, control: str) -> Expr:
        """A control's value less the one that it had in the period before."""
        slot = self._model._layout.slot(control)
        if slot not in self._controls:
            raise ModelError(f"change() is for controls, and '{control}' is not one.")
        return self._changes[self._controls.index(slot)]

    def _traced(self, term: str | Term | None, title: str, scalar: bool = False) -> Expr:
        if term is None:
            return ca.SX(0)
        if not (callable(term) or isinstance(term, str)):
            raise ModelError(f"{title} must be a function of the variables, not {term!r}.")
        try:
            value = self[term] if isinstance(term, str) else term(self)
            value = ca.vertcat(*value) if isinstance(value, list | tuple) else value
            column = ca.densify(ca.vec(ca.SX(value)))
        except ModelError:
            raise
        except Exception as error:
            raise ModelError(
                f"{title} did not give a CasADi expression ({type(error).__name__}: "
                f"{str(error).splitlines()[:1]}). Use casadi's functions, and no `if` on a value."
            ) from error
        if not column.numel() or (scalar and column.numel() > 1):
            raise ModelError(f"{title} must give one value, not {column.numel()}.")
        if any(entry.is_op(op) for entry in column.nonzeros() for op in _COMPARISONS):
            raise ModelError(f"{title} gives a comparison. Give the quantity, and limits apart.")
        probe = self._function([column])
        if any(
            probe.instruction_id(k) == ca.OP_CONST and np.isnan(probe.instruction_constant(k))
            for k in range(probe.n_instructions())
        ):
            raise ModelError(f"{title} holds a NaN. Use casadi's functions, not those of math.")
        return column

    def _function(self, results: list[Expr]) -> ca.Function:
        """(the named slots, the forecasts, the changes, t) -> results."""
        named = (ca.vertcat(ca.SX(0, 1), *s.values()) for s in (self._slots, self._forecasts))
        return ca.Function("terms", [*named, self._changes, self.t], results)

    def _sizes(self, column: Expr) -> Array:
        """How much each entry changes when the variables change by their nominal values."""
        flat, slots = self._model._flat, np.array(list(self._slots), np.int64)
        moving = ca.vertcat(*self._slots.values(), self._changes)
        jacobian = self._function([ca.fabs(ca.jacobian(column, moving))])
        nominal = flat.nominal[np.r_[slots, self._controls].astype(np.int64)]
        start = np.nan_to_num(flat.sign[slots] * defaults(flat, flat.root[slots]))
        at = np.where(start == 0, nominal[: len(slots)], start), 1, nominal[len(slots) :], 0
        sizes = np.asarray(jacobian(*at).full() @ nominal)
        return np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0)


_COMPARISONS = ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE
