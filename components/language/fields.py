"""What a component declares: ports, parameters, variables, inputs and options.

Each declaration is a *field*: a Python descriptor in the component's class. The field has what
all instances share, such as the unit and the valid range. The instance has the given values.
"""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn, Protocol, TypeAlias

import numpy as np

from ..support.errors import ModelError, UnknownAttribute, warn
from ..support.messages import suggestion
from .elements import check_index
from .signal import Signal

Derived: TypeAlias = float | Callable[[Any], float | None] | None
"""A number, or a function that takes the component and returns one."""

REQUIRED: Any = ...
"""The default of a field that has none, so that the user must give a value."""

ACCOUNTS = ("produced", "delivered", "lost", "stored", "pumped", "exchanged")
"""The terms of the energy balance to which a variable can contribute."""

TYPICAL_CELSIUS = (-60.0, 250.0)
"""A temperature outside this range causes a warning, since it was probably given in kelvin."""


class FieldOwner(Protocol):
    """What fields and references need of a `Component`."""

    fields: Mapping[str, Field]
    _values: dict[str, Any]
    _symbols: dict[str, Any] | None

    @property
    def path(self) -> str:
        """The dotted name of the component."""


def evaluated(declared: Any, component: FieldOwner) -> Any:
    """Work out a part of a declaration, such as a default, a bound or a size, for a component.

    Args:
        declared: A value, or a function that takes the component and returns one.
        component: An instance of the class that has the declaration.

    Returns:
        The value.
    """
    return declared(component) if callable(declared) else declared


def is_number(value: Any) -> bool:
    """Whether a value is a real number. Python counts `True` as one, but a user does not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_sequence(value: Any) -> bool:
    """Whether a value has an entry for each element of a vector, and not one for all."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


class NotANumber(ModelError, TypeError):
    """A reference was used in a calculation."""


class Ref:
    """A reference to a variable or an input of a component, for use in `connect` or as a name.

    An index gives an element of a vector: `tank.T[2]`. A negative one counts from the end, also
    after the vector's length has changed.

    Attributes:
        component: The component that has the variable.
        local: The name within that component, such as "q", "a.p" or "T[2]".
    """

    component: FieldOwner
    local: str

    def __init__(self, component: FieldOwner, local: str) -> None:
        vars(self).update(component=component, local=local)

    @property
    def name(self) -> str:
        """The full dotted name, such as "plant.pipe.q"."""
        return f"{self.component.path}.{self.local}"

    def _length(self) -> int | None:
        """The number of elements of a vector, and otherwise `None`."""
        field = self.component.fields.get(self.local)
        return None if field is None else field.length(self.component)

    def __getitem__(self, index: int) -> Ref:
        index = int(index) if isinstance(index, np.integer) else index
        try:
            length = self._length()
        except UnknownAttribute:  # the length depends on the fluid, so assembly checks the range
            length = sys.maxsize
        check_index(self.name, index, length)
        return Ref(self.component, f"{self.local}[{index}]")

    def __iter__(self) -> Iterator[Ref]:
        """The scalars that it stands for. So one reference serves where a list of names does."""
        length = self._length()
        return iter([self] if length is None else [self[k] for k in range(length)])

    def __setitem__(self, index: int, value: Any) -> NoReturn:
        raise ModelError(
            f"'{self[index].name}' cannot be set alone. Give '{self.name}' a list of start values, "
            f"or give the run start={{'{self[index].name}': ...}}."
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise UnknownAttribute(
            f"'{self.name}.{name}' cannot be set. Give values to the fields of "
            f"'{self.component.path}', or connect a part such as a PressureSource."
        )

    def _refuse_calculation(self, *operands: Any) -> NoReturn:
        raise NotANumber(
            f"'{self.name}' has no value outside equations(). Read it from a result, as "
            f"result['{self.name}'], or wire it to a block such as Gain or Sum."
        )

    __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = _refuse_calculation
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __neg__ = __abs__ = _refuse_calculation
    __lt__ = __le__ = __gt__ = __ge__ = _refuse_calculation

    def __repr__(self) -> str:
        return f"<{self.name}>"


class Field:
    """A declaration in a component's class.

    Inside `equations` it reads as a CasADi symbol. Outside it reads as its value (parameters,
    options and start values) or as a reference for `connect` (the rest).

    Args:
        doc: The meaning of the field, for the table in the component's `help()`.

    Attributes:
        name: The name under which the field is declared.
        unit: The unit, or "" if there is none.
        default: The value that applies if none is given, or a function that computes it.
        thermal: Whether the field exists only in a thermal network.
    """

    name = ""
    unit = ""
    default: Any = None
    thermal = False
    doc = ""

    def __init__(self, *, doc: str = "") -> None:
        self.doc = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self._owner = name, owner

    def declaration(self) -> tuple[type, str] | None:
        """Find where the field is declared.

        Returns:
            The class and the name in it, or `None` if the field is in no class.
        """
        owner = getattr(self, "_owner", None)
        return (owner, self.name) if owner and vars(owner).get(self.name) is self else None

    def __reduce_ex__(self, protocol: Any) -> Any:
        # The library's own fields are pickled by reference, since a default may be a lambda.
        owner = getattr(self, "_owner", None)
        module = getattr(owner, "__module__", "__main__")
        if module.startswith("heatloop."):
            return getattr, (owner, self.name)
        return super().__reduce_ex__(protocol)

    def __get__(self, component: FieldOwner | None, owner: type | None = None) -> Any:
        if component is None:
            return self
        if component._symbols is not None:
            return component._symbols.get(self.name)
        return self.outside(component)

    def __set__(self, component: FieldOwner, value: Any) -> None:
        if value is None and not self._needed_by_constructor():
            component._values.pop(self.name, None)
        else:
            component._values[self.name] = self.checked(value, f"{component.path}.{self.name}")

    def _needed_by_constructor(self) -> bool:
        """Whether a component cannot be created without a value for this field.

        An input may be connected later, and a thermal field is not needed in a hydraulic network.
        """
        return self.default is REQUIRED and not self.thermal and not isinstance(self, Input)

    def _set_size(self, size: Any) -> None:
        if size is not None:  # the digests of stored sweeps know scalars without this attribute
            self.size = size

    def length(self, component: FieldOwner) -> int | None:
        """Work out the `size` for a component.

        Args:
            component: An instance of a class that has this field.

        Returns:
            The number of elements, or `None` if the field is not a vector.

        Raises:
            ModelError: If the size is not a whole number from 0.
        """
        size = evaluated(getattr(self, "size", None), component)
        if size is not None and not (isinstance(size, numbers.Integral) and int(size) >= 0):
            raise ModelError(
                f"The size of '{component.path}.{self.name}' must be a whole number from 0, or a "
                f"function of the component that gives one, not {size!r}."
            )
        return None if size is None else int(size)

    def outside(self, component: FieldOwner) -> Any:
        """Read the field outside the equations.

        Args:
            component: An instance of a class that has this field.

        Returns:
            The value of a parameter or a start value, and otherwise a reference for `connect`.
        """
        return Ref(component, self.name)

    def value(self, component: FieldOwner) -> Any:
        """Look up the field's value in a component.

        Args:
            component: An instance of a class that has this field.

        Returns:
            The given value, or else the default, in the field's unit.
        """
        value = component._values.get(self.name)
        if value is None:
            return evaluated(self.default, component)
        return value

    def checked(self, value: Any, where: str) -> Any:
        """Check a value that a user gives to this field.

        Args:
            value: The value, in the field's unit.
            where: The name to use in messages, such as "main.length".

        Returns:
            The value as it is to be stored. A number becomes a `float`.

        Raises:
            ModelError: If the field does not accept the value.
        """
        raise ModelError(f"'{where}' cannot be given a value. Join it to others with connect().")


class Option(Field):
    """A setting that shapes the equations, such as a number of cells. It is never symbolic.

    Args:
        default: The value if none is given, or a function of the component that returns it.
            Without a default the option is required.
        convert: A function that takes the given value and returns the one to store. It refuses a
            value by raising `ValueError` or `TypeError`, which the user sees as a `ModelError`.
        doc: The meaning of the option, for the table in the component's `help()`.
    """

    def __init__(
        self,
        default: Any = REQUIRED,
        *,
        convert: Callable[[Any], Any] | None = None,
        doc: str = "",
    ) -> None:
        super().__init__(doc=doc)
        self.default, self.convert = default, convert

    def __get__(self, component: FieldOwner | None, owner: type | None = None) -> Any:
        return self if component is None else self.value(component)

    def checked(self, value: Any, where: str) -> Any:
        try:
            return self.convert(value) if self.convert else value
        except (TypeError, ValueError, OverflowError) as error:
            raise ModelError(f"'{where}' cannot be {value!r}: {error}.") from None


class Quantity(Field):
    """A number with a unit and a valid range: the base of parameters, inputs and variables.

    `Parameter` describes the arguments.
    """

    nominal: Derived = None
    like: str | None = None

    _accepts = "a number"
    """What the field accepts, as a phrase for error messages."""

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
        size: int | Callable[[Any], int] | None = None,
        thermal: bool = False,
        doc: str = "",
    ) -> None:
        super().__init__(doc=doc)
        if size is not None and isinstance(self, Input):
            raise ModelError("An Input cannot have a `size`. Declare one for each value.")
        self._set_size(size)
        if not isinstance(unit, str | None):
            raise ModelError(
                f"The first argument of {type(self).__name__}() is its unit, such as 'Pa', not "
                f"{unit!r}. Give a value by keyword."
            )
        if typical and np.shape(typical) != (2,):
            raise ModelError(f"`typical` must be a range (low, high), not {typical!r}.")
        self.unit, self.default, self.thermal = unit, default, thermal
        self.min, self.max, self.positive = min, max, positive
        self.typical = typical or (TYPICAL_CELSIUS if unit == "degC" else None)
        self.nominal, self.like = nominal, like

    def checked(self, value: Any, where: str) -> Any:
        if getattr(self, "size", None) is not None and is_sequence(value):
            return tuple(self._checked_number(element, where) for element in value)
        return self._checked_number(value, where)

    def _checked_number(self, value: Any, where: str) -> float:
        number = value if type(value) is float else self._as_float(value, where)
        if not math.isfinite(number):
            raise ModelError(f"'{where}' is {number}. Give a finite number.")
        if requirement := self._violated_bound(number):
            raise ModelError(f"'{where}' is {self._with_unit(number)}, but must be {requirement}.")
        # Zero is the same in every multiple of a unit, so it never suggests a wrong one.
        if self.typical and number != 0 and not self.typical[0] <= number <= self.typical[1]:
            warn(
                f"'{where}' is {self._with_unit(number)}, outside the usual {self.typical[0]:g} to "
                f"{self._with_unit(self.typical[1])}. Check the unit."
            )
        return number

    def _as_float(self, value: Any, where: str) -> float:
        numpy_kind = getattr(getattr(value, "dtype", None), "kind", None)
        if numpy_kind in ("m", "M"):
            # NumPy's durations and dates could pass as integers. As text they are refused below.
            value = str(value)
        elif getattr(value, "shape", None) == ():
            value = value.item()
        if not is_number(value):
            raise ModelError(f"'{where}' must be {self._accepts}, not {value!r}.")
        try:
            return float(value)
        except OverflowError:  # an integer beyond the range of floats
            raise ModelError(f"'{where}' is too large. Give a finite number.") from None

    def _violated_bound(self, number: float) -> str | None:
        """The bound that `number` violates, as a phrase. Computed bounds are not checked here."""
        if self.positive and number <= 0:
            return "greater than 0"
        if self.min is not None and not callable(self.min) and number < self.min:
            return f"at least {self.min:g}"
        if self.max is not None and not callable(self.max) and number > self.max:
            return f"at most {self.max:g}"
        return None

    def _with_unit(self, number: float) -> str:
        return f"{number:g} {self.unit}".strip()


class Parameter(Quantity):
    """A number that is constant in a run.

    Args:
        unit: The unit, spelled as in the built-in parts: "Pa", "m3/s", "m3", "degC", "K", "W", "J".
        default: The value if none is given: a number, or a function of the component. With `None`
            the value may be left out, and then reads as `None` in the equations. Without a default
            the parameter is required.
        min: The smallest value that is accepted, in `unit`.
        max: The largest value that is accepted, in `unit`.
        positive: Whether to refuse zero and negative values.
        typical: The usual range (low, high), in `unit`. A value outside it, other than zero, causes
            a `ModelWarning`, since its unit is probably wrong.
        nominal: The usual magnitude in `unit`, for scaling: a number, or a function of the
            component.
        like: The name of another field, from which to take the unit and the nominal value.
        size: Makes the parameter a vector of this length: a number, or a function of the
            component. It takes a list, or one number for all its elements.
        thermal: Whether the field exists only in a thermal network.
        doc: The meaning of the field, for the table in the component's `help()`.
    """

    def outside(self, component: FieldOwner) -> Any:
        return self.value(component)

    def value(self, component: FieldOwner) -> Any:
        value = super().value(component)
        return tuple(value) if isinstance(value, list | np.ndarray) and np.ndim(value) else value

    def _elements(self, component: FieldOwner) -> list[Any]:
        """The value of each element of a vector."""
        value, length = self.value(component), self.length(component) or 0
        if not isinstance(value, tuple):
            return [value] * length
        if len(value) != length:
            name = f"{component.path}.{self.name}"
            raise ModelError(f"'{name}' needs {length} values, not {len(value)}.")
        return list(value)


class ParameterElement(Parameter):
    """One element of a vector, such as "UA[2]". It is set and made symbolic like a scalar."""

    def __init__(self, vector: Parameter, index: int) -> None:
        vars(self).update(vars(vector), name=f"{vector.name}[{index}]", size=None)
        self._vector, self._index = vector, index

    def value(self, component: FieldOwner) -> Any:
        return self._vector._elements(component)[self._index]


class Rise(Parameter):
    """The height of a two-port's `b` above its `a`. Around each loop these must sum to zero.

    It takes the arguments of a `Parameter`.
    """


class Start(Field):
    """A number that only sets the start value of other variables, and so is in no equation.

    Args:
        unit: The unit of those variables.
        doc: The meaning of the field, for the table in the component's `help()`.
    """

    def __init__(self, unit: str, *, doc: str = "") -> None:
        super().__init__(doc=doc)
        self.unit = unit

    def outside(self, component: FieldOwner) -> Any:
        return self.value(component)

    def checked(self, value: Any, where: str) -> Any:
        return Parameter(self.unit).checked(value, where)


class Input(Quantity):
    """A value from outside: a number, a signal or a connection.

    It takes the arguments of a `Parameter`, but no `size`. The bounds also apply to the least and
    the greatest value of a signal. An input without a default must be given or connected before the
    network is assembled. With `default=None` it may be left out, and then reads as `None` in the
    equations.
    """

    _accepts = "a number or a signal such as Steps, Table or Sine (to wire it, use connect())"

    def checked(self, value: Any, where: str) -> Any:
        if not isinstance(value, Signal):
            return super().checked(value, where)
        for extreme in set(value.extent()):
            super().checked(extreme, where)
        return value


class Variable(Quantity):
    """An unknown of the equations. Under `der` it is a state.

    A value that is given to it in the component's constructor is its start value.

    Args:
        unit: The unit, spelled as for a `Parameter`.
        start: The default start value in `unit`: a number, or a function of the component.
        nominal: The usual magnitude in `unit`, for scaling: a number, or a function of the
            component.
        like: The name of another field, from which to take the unit and the nominal value.
        min: The lower bound in `unit`: a number, or a function of the component. The variable is
            not clipped to its bounds.
        max: The upper bound, in the same way.
        size: Makes the variable a vector of this length: a number, or a function of the component.
        account: The term of the energy balance to which it contributes: "produced", "delivered",
            "lost", "exchanged" or "pumped" for a power in W, or "stored" for an energy in J.
        settled: Whether the state starts where its derivative is zero, unless the user gives it a
            start value.
        thermal: Whether the variable exists only in a thermal network.
        doc: The meaning of the variable, for the table in the component's `help()`.

    Raises:
        ModelError: If `account` is not a term of the energy balance.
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
        doc: str = "",
    ) -> None:
        super().__init__(
            unit,
            default=start,
            min=min,
            max=max,
            nominal=nominal,
            like=like,
            thermal=thermal,
            doc=doc,
        )
        if account is not None and account not in ACCOUNTS:
            raise ModelError(f"There is no account '{account}'. {suggestion(account, ACCOUNTS)}")
        self.size, self.account, self.settled = size, account, settled


class Held(Variable):
    """An output of a sampled block. It is set at each sample, and constant until the next one.

    It takes the arguments of a `Variable`. Its start value applies before the first sample.
    """
