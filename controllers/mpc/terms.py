"""What a predictive controller is asked for: costs and constraints over named variables."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...components import Input, ModelError, Parameter
from ...components.language.arguments import checked_flag, name_of
from ...components.language.misspellings import misspelt
from ...components.language.signal import Signal
from ...components.support.errors import UnknownName, warn
from ...components.support.messages import listing, suggestion
from ...components.support.types import Array, Expr
from ...network.declared_values import default_values
from ...network.formulation import Formulation
from ...network.symbolic.arrays import Ints
from ...network.symbolic.instructions import contains_nan
from .arguments import is_unlimited

Term = Callable[["Variables"], Expr]

_COMPARISONS = ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT


@dataclass(frozen=True)
class Constraint:
    """A limit for an `MPC`: `lower <= what <= upper`.

    Args:
        what: A name, a pattern such as `"tank*.V_hot"`, or a function of the variables like the
            cost.
        lower: A number or a signal, in the SI unit of `what`.
        upper: The same for the upper limit. At least one of the two must be given.
        soft: If given, the plan may violate the limits at this cost for each unit and second, or
            for each unit if `terminal`.
        terminal: Whether it applies only at the end of the horizon, and not throughout.

    Raises:
        ModelError: If there is no limit, or the lower one is above the upper one.
    """

    what: str | Term
    lower: float | Signal | None = None
    upper: float | Signal | None = None
    _: KW_ONLY
    soft: float | None = None
    terminal: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "what", getattr(self.what, "name", self.what))
        if isinstance(self.what, Signal) or not (isinstance(self.what, str) or callable(self.what)):
            raise ModelError(f"A Constraint is on a name or a function, not on {self.what!r}.")
        title = limits_of(self).title
        for side, unlimited in ("lower", -np.inf), ("upper", np.inf):
            limit = getattr(self, side)
            is_given = not is_unlimited(limit, unlimited)
            limit = Input().checked(limit, f"{title}.{side}") if is_given else None
            object.__setattr__(self, side, limit)
        if self.lower is None and self.upper is None:
            raise ModelError(f"{title} needs a `lower` or an `upper` limit.")
        if self.soft is not None:
            Parameter(positive=True).checked(self.soft, f"{title}.soft")
        object.__setattr__(self, "terminal", checked_flag(self.terminal, "terminal"))
        limits_of(self).at(np.zeros(1), np.zeros(1))


class Limits(NamedTuple):
    """A constraint without its function, which is not needed once it is traced."""

    title: str
    lower: float | Signal | None
    upper: float | Signal | None
    soft: float | None

    def at(self, before: Array, after: Array) -> tuple[Array, Array]:
        """The lower and upper limits at some times, given as just `before` and just `after` them.

        Where a limit steps, both of its values apply, unless they contradict the other limit.
        """
        low, low_after = (_sampled(self.lower, t, -np.inf) for t in (before, after))
        high, high_after = (_sampled(self.upper, t, np.inf) for t in (before, after))
        if (low > high).any():
            k = int(np.argmax(low > high))
            raise ModelError(
                f"{self.title} has its lower limit, {low[k]:g}, above its upper limit, "
                f"{high[k]:g}, at t = {before[k]:g} s."
            )
        both_low, both_high = np.maximum(low, low_after), np.minimum(high, high_after)
        can_meet_both = both_low <= both_high
        return np.where(can_meet_both, both_low, low), np.where(can_meet_both, both_high, high)


def limits_of(constraint: Constraint) -> Limits:
    title = f"Constraint({getattr(constraint.what, '__name__', constraint.what)})"
    return Limits(title, constraint.lower, constraint.upper, constraint.soft)


def _sampled(limit: float | Signal | None, t: Array, unlimited: float) -> Array:
    if isinstance(limit, Signal):
        return np.asarray(limit(t))
    return np.full(t.shape, unlimited if limit is None else limit)


class Variables:
    """What a cost or a constraint is given: `v["tank.V_hot"]` is a CasADi symbol in SI units.

    Any variable, input, parameter or forecast can be named. A vector or a pattern gives a column.

    Attributes:
        t: The time in s.
    """

    def __init__(self, tracer: TermTracer) -> None:
        self._tracer = tracer
        self.t: Expr = tracer.t

    def __getitem__(self, name: str) -> Expr:
        return self._tracer.symbol(name_of(name))

    def change(self, control: str) -> Expr:
        """How much a control moves, to put a price on that.

        Args:
            control: The name of one of the MPC's `controls`.

        Returns:
            Its value less the one that it had in the period before, in its SI unit.

        Raises:
            ModelError: If it is not a control.
        """
        return self._tracer.change(control)


class TermTracer:
    """Calls the user's terms on symbols, and remembers which of the model's slots they name."""

    def __init__(
        self, formulation: Formulation, controls: list[str], forecasts: Iterable[str]
    ) -> None:
        self._flat, self._variables = formulation.flat_dae, formulation.variables
        self._named: dict[int, Expr] = {}
        self._forecasts = {name: ca.SX.sym(name) for name in forecasts}
        self._unread_forecasts = set(self._forecasts)
        """Those that no term has named so far."""
        self._controls = [self._variables.slot(name) for name in controls]
        self._changes = ca.SX.sym("change", len(controls))
        self.t = ca.SX.sym("t")

    @property
    def named_slots(self) -> Ints:
        """Those that the terms have named so far."""
        return np.array(list(self._named), np.int64)

    def symbol(self, name: str) -> Expr:
        if name in self._forecasts:
            self._unread_forecasts.discard(name)
            return self._forecasts[name]
        if not set(name) & set(".*?"):
            near = suggestion(name, [*self._forecasts, *self._variables.names()])
            raise UnknownName(f"There is no variable or forecast '{name}'. {near}")
        slots = self._variables.select([name]).items()
        return ca.vertcat(*(self._named.setdefault(slot, ca.SX.sym(n)) for n, slot in slots))

    def warn_of_unread_forecasts(self) -> None:
        """Of those that no term has read, and that were probably meant for an input."""
        variables = self._variables
        for forecast in sorted(self._unread_forecasts):
            meant = [
                name
                for name, slot in variables.names().items()
                if isinstance(variables.field(slot), Input) and _resembles(forecast, name)
            ]
            if meant:
                warn(
                    f"The forecast '{forecast}' has no effect, since no cost or constraint reads "
                    f"it. To forecast an input, give its full name: {listing(meant)}."
                )

    def change(self, control: str) -> Expr:
        slot = self._variables.slot(control)
        if slot not in self._controls:
            raise ModelError(f"change() is for controls, and '{control}' is not one.")
        return self._changes[self._controls.index(slot)]

    def trace(self, term: str | Term | None, title: str, scalar: bool = False) -> Expr:
        """A term as a column of expressions. `title` names it in an error."""
        if term is None:
            return ca.SX(0)
        if isinstance(term, Signal) or not (callable(term) or isinstance(term, str)):
            raise ModelError(f"{title} must be a function of the variables, not {term!r}.")
        try:
            value = self.symbol(term) if isinstance(term, str) else term(Variables(self))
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
        is_compared = any(entry.is_op(op) for entry in column.nonzeros() for op in _COMPARISONS)
        if is_compared or isinstance(value, bool):
            raise ModelError(f"{title} gives a comparison. Give the quantity, and limits apart.")
        known = {symbol.element_hash() for symbol in ca.symvar(ca.vertcat(*self._arguments()))}
        if foreign := [s.name() for s in ca.symvar(column) if s.element_hash() not in known]:
            raise ModelError(
                f"{title} contains the symbol {listing(foreign)}, which the MPC does not know. "
                "Read every variable as v[name], and give other values in `forecasts`."
            )
        if contains_nan(self.function([column])):
            raise ModelError(
                f"{title} holds a NaN. Use casadi's functions, not those of math, and give a "
                "signal in `forecasts` instead of calling it."
            )
        return column

    def function(self, results: list[Expr]) -> ca.Function:
        """(the named slots, the forecasts, the controls' changes, t) -> results."""
        return ca.Function("terms", self._arguments(), results)

    def _arguments(self) -> list[Expr]:
        named, forecasts = (
            ca.vertcat(ca.SX(0, 1), *symbols.values()) for symbols in (self._named, self._forecasts)
        )
        return [named, forecasts, self._changes, self.t]

    def nominal_values(self, column: Expr) -> Array:
        """How much each entry changes when the variables change by their nominal values."""
        flat, slots = self._flat, self.named_slots
        slot_nominal, change_nominal = flat.nominal[slots], flat.nominal[self._controls]
        symbols = ca.vertcat(*self._named.values(), self._changes)
        jacobian = self.function([ca.fabs(ca.jacobian(column, symbols))])
        # A square has no slope at zero, so a variable that starts there is taken at its nominal.
        start = np.nan_to_num(flat.sign[slots] * default_values(flat, flat.root[slots]))
        typical = np.where(start == 0, slot_nominal, start)
        changes = (
            jacobian(typical, 1, change_nominal, 0).full() @ np.r_[slot_nominal, change_nominal]
        )
        return np.where(np.isfinite(changes) & (changes > 0), changes, 1.0)


def _resembles(word: str, name: str) -> bool:
    """Whether a word is nearly a dotted name, or a part of it: "demand" for "town.demand"."""
    forms = [name, *name.split(".")]
    return word in forms or misspelt(word, forms) is not None
