"""What a component declares: ports, parameters, variables, inputs and options."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..support.errors import ModelError, UnknownAttribute, warn
from ..support.messages import suggestion
from .signal import Signal

if TYPE_CHECKING:
    from .component import Component

Derived: TypeAlias = float | Callable[[Any], float | None] | None
"""A number, or a function that takes the component and gives one."""

REQUIRED: Any = ...
PORT_UNITS = {"p": "Pa", "q": "m3/s"}
STREAM_UNITS = {"T_in": "degC", "T_out": "degC", "T": "degC"}
ACCOUNTS = ("produced", "delivered", "lost", "stored", "pumped", "exchanged")


@dataclass(frozen=True, eq=False)
class Ref:
    """Points at a variable or an input of a component, for `connect`."""

    component: Component
    local: str

    @property
    def name(self) -> str:
        return f"{self.component.path}.{self.local}"

    def __repr__(self) -> str:
        return f"<{self.name}>"


class PortRef(Ref):
    """Points at a port. Its `p`, `q` and `T` point at the port's variables."""

    def __getattr__(self, name: str) -> Ref:
        if name.startswith("_") or name in ("component", "local"):
            raise AttributeError(name)
        valid = PORT_UNITS | STREAM_UNITS
        if name not in valid:
            raise UnknownAttribute(f"Port '{self.name}' has no '{name}'. {suggestion(name, valid)}")
        return Ref(self.component, f"{self.local}.{name}")


class Field:
    """A declaration in a component's class.

    Inside `equations` it reads as a CasADi symbol. Outside it reads as its value (parameters and
    options) or as a reference for `connect` (the rest).
    """

    name = ""
    unit = ""
    default: Any = None
    thermal = False

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self._owner = name, owner

    def declaration(self) -> tuple[type, str] | None:
        """The class and the name under which it is declared; `None` if it is in no class."""
        owner = getattr(self, "_owner", None)
        return (owner, self.name) if owner and vars(owner).get(self.name) is self else None

    def __reduce_ex__(self, protocol: Any) -> Any:
        # The library's own fields are pickled by reference, since a default may be a lambda.
        owner = getattr(self, "_owner", None)
        module = getattr(owner, "__module__", "__main__")
        if module.startswith("heatloop."):
            return getattr, (owner, self.name)
        return super().__reduce_ex__(protocol)

    def __get__(self, component: Component | None, owner: type | None = None) -> Any:
        if component is None:
            return self
        if component._symbols is not None:
            return component._symbols.get(self.name)
        return self.outside(component)

    def __set__(self, component: Component, value: Any) -> None:
        if value is None and (self.default is not REQUIRED or isinstance(self, Input)):
            component._values.pop(self.name, None)
        else:
            component._values[self.name] = self.checked(value, f"{component.path}.{self.name}")

    def outside(self, component: Component) -> Any:
        return Ref(component, self.name)

    def value(self, component: Component) -> Any:
        """The given value, or else the default."""
        value = component._values.get(self.name)
        if value is None:
            return self.default(component) if callable(self.default) else self.default
        return value

    def checked(self, value: Any, where: str) -> Any:
        """`value` as it is to be stored, or a `ModelError` that names `where`."""
        raise ModelError(f"'{where}' cannot be given a value. Join it to others with connect().")


class Port(Field):
    """A connection point with a pressure `p` and a flow `q`, positive into the component.

    In a thermal network it also has `T_in`, the water that would enter here, `T_out`, the water
    that would leave here, and `T`, the mixed water at the connection.
    """

    def outside(self, component: Component) -> PortRef:
        return PortRef(component, self.name)


class Option(Field):
    """A setting that shapes the equations, such as a number of cells. It is never symbolic."""

    def __init__(
        self, default: Any = REQUIRED, *, convert: Callable[[Any], Any] | None = None
    ) -> None:
        self.default, self.convert = default, convert

    def __get__(self, component: Component | None, owner: type | None = None) -> Any:
        return self if component is None else self.value(component)

    def checked(self, value: Any, where: str) -> Any:
        try:
            return self.convert(value) if self.convert else value
        except (TypeError, ValueError) as error:
            raise ModelError(f"'{where}' cannot be {value!r}: {error}.") from None


class Quantity(Field):
    """A number with a unit and a valid range."""

    nominal: Derived = None
    like: str | None = None

    def __init__(
        self,
        unit: str = "",
        *,
        default: Any = REQUIRED,
        min: Derived = None,
        max: Derived = None,
        positive: bool = False,
        typical: tuple[float, float] | None = None,
        nominal: Derived = None,
        like: str | None = None,
        thermal: bool = False,
    ) -> None:
        self.unit, self.default, self.thermal = unit, default, thermal
        self.min, self.max, self.positive = min, max, positive
        self.typical = typical or ((-60.0, 250.0) if unit == "degC" else None)
        self.nominal, self.like = nominal, like

    def checked(self, value: Any, where: str) -> Any:
        if type(value) is not float:
            if getattr(getattr(value, "dtype", None), "kind", "f") in "mM":  # a duration or a date
                value = str(value)
            elif getattr(value, "shape", None) == ():
                value = value.item()
            if isinstance(value, bool) or not isinstance(value, numbers.Real):
                raise ModelError(f"'{where}' must be {self._accepts}, not {value!r}.")
        number = float(value)
        if not math.isfinite(number):
            raise ModelError(f"'{where}' is {number}. Give a finite number.")
        fault = None
        if self.positive and number <= 0:
            fault = "greater than 0"
        elif self.min is not None and not callable(self.min) and number < self.min:
            fault = f"at least {self.min:g}"
        elif self.max is not None and not callable(self.max) and number > self.max:
            fault = f"at most {self.max:g}"
        if fault:
            raise ModelError(f"'{where}' is {self._shown(number)}, but must be {fault}.")
        if self.typical and number and not self.typical[0] <= number <= self.typical[1]:
            warn(
                f"'{where}' is {self._shown(number)}, outside the usual {self.typical[0]:g} to "
                f"{self._shown(self.typical[1])}. Check the unit."
            )
        return number

    _accepts = "a number"

    def _shown(self, number: float) -> str:
        return f"{number:g} {self.unit}".strip()


class Parameter(Quantity):
    """A number that is constant in a run. With `default=None` it may be left out."""

    def outside(self, component: Component) -> Any:
        return self.value(component)


class Rise(Parameter):
    """The height of a two-port's `b` above its `a`. Round each loop these must sum to zero."""


class Start(Field):
    """A number that only sets where several variables start, and so is in no equation."""

    def __init__(self, unit: str) -> None:
        self.unit = unit

    def outside(self, component: Component) -> Any:
        return self.value(component)

    def checked(self, value: Any, where: str) -> Any:
        return Parameter(self.unit).checked(value, where)


class Input(Quantity):
    """A value from outside: a number, a signal or a connection.

    With `default=None` it may be left out, and then reads as `None` in the equations.
    """

    _accepts = "a number or a signal such as Steps, Table or Sine (to wire it, use connect())"

    def checked(self, value: Any, where: str) -> Any:
        if not isinstance(value, Signal):
            return super().checked(value, where)
        for extreme in set(value.extent()):
            super().checked(extreme, where)
        return value


class Variable(Quantity):
    """An unknown. Giving it a value in the constructor sets where it starts.

    `nominal` is its usual size, for scaling; `like` names a field to take the unit and the size
    from instead. `size` makes it a vector. `account` enters it in the energy balance. A state
    that is `settled` starts where its rate is zero, unless it is given a start.
    """

    def __init__(
        self,
        unit: str = "",
        *,
        start: Derived = None,
        nominal: Derived = None,
        like: str | None = None,
        min: Derived = None,
        max: Derived = None,
        size: int | Callable[[Any], int] | None = None,
        account: str | None = None,
        settled: bool = False,
        thermal: bool = False,
    ) -> None:
        super().__init__(
            unit, default=start, min=min, max=max, nominal=nominal, like=like, thermal=thermal
        )
        if account is not None and account not in ACCOUNTS:
            raise ModelError(f"There is no account '{account}'. {suggestion(account, ACCOUNTS)}")
        self.size, self.account, self.settled = size, account, settled

    def checked(self, value: Any, where: str) -> Any:
        if self.size is None or not isinstance(value, list | tuple | np.ndarray):
            return super().checked(value, where)
        return tuple(Quantity.checked(self, cell, where) for cell in value)


class Held(Variable):
    """An output of a sampled block: set at each sample and held until the next."""
