"""The base classes of everything that has equations."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from functools import cached_property
from typing import Any, ClassVar, Self

import casadi as ca

from ..support.errors import ModelError, UnknownAttribute, warn
from ..support.messages import listing, suggestion
from ..support.types import Expr
from .connectors import Connector, ConnectorVariable, Port
from .documentation import SignatureFromFields, document, field_table, inherits_constructor
from .elements import split_element
from .events import When
from .expectation import Expectation
from .fields import Field, Input, Option, Parameter, ParameterElement, Variable
from .fluid import Fluid
from .misspellings import check_new_attribute, misspelt
from .stream import mix_others

Sampler = Callable[[float, Mapping[str, float]], Mapping[str, float]]
"""Takes the time in s and the model's variables by name, and returns a block's `Held` outputs."""

RATE: ContextVar[Callable[[Expr], Expr]] = ContextVar("rate")
"""The function behind `der`. The assembler sets it while it traces a component's equations."""

RESERVED_NAMES = {"name", "path", "fields", "fluid", "time", "limits"}
"""Attributes of every component, which a field must not replace."""


def der(expression: Expr) -> Expr:
    """Take the time derivative in an equation.

    Args:
        expression: A variable, or an expression of variables.

    Returns:
        The derivative as a CasADi expression, in the unit of `expression` per second.

    Raises:
        ModelError: If it is called outside the equations of a component.
    """
    time_derivative = RATE.get(None)
    if time_derivative is None:
        raise ModelError("der() belongs inside a component's equations().")
    return time_derivative(expression)


class Part:
    """Anything with a name that can be added to a network: a component or a subsystem.

    Args:
        name: The name, which must be unique in the network or subsystem that contains the part.

    Raises:
        ModelError: If the name is empty or is not a string.
    """

    _parent: Part | None = None
    """The subsystem that contains this part, if there is one."""

    def __init__(self, name: str) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"A {type(self).__name__} needs a name first, not {name!r}.")
        self._name = name

    @property
    def name(self) -> str:
        """The name that was given to the constructor."""
        return self._name

    @property
    def path(self) -> str:
        """The dotted name, which begins with the subsystems around the part: "plant.pump"."""
        return self.name if self._parent is None else f"{self._parent.path}.{self.name}"

    def _not_initialized_message(self) -> str:
        return f"The __init__ of {type(self).__name__} must first call super().__init__(name)."


class Component(Part):
    """The base class of everything that has equations.

    Declare ports, parameters, variables and inputs in a subclass, and write `equations`. The
    subclass gets its signature and the table of fields in its `help()` from those declarations.
    In that table, the default of a variable is its start value, and "steady" means that it starts
    where its derivative is zero. A "computed" default depends on other fields or on the fluid.

    The equations are traced, that is, called with CasADi symbols, once for all instances that have
    the same options. So they cannot branch in Python on a parameter's value: use `casadi.if_else`.

    Args:
        name: The name, which must be unique in the network or subsystem.
        **values: A value for any field but a port, in the unit of that field. A parameter takes a
            number, an input a number or a signal, and a variable its start value. `None` is the
            same as leaving the keyword out.

    Raises:
        ModelError: If a keyword is unknown, a required value is missing, or a value is not valid.
    """

    fields: Mapping[str, Field] = {}
    """All the declarations by name, inherited ones first."""

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Groups of fields of which exactly one must be given."""

    _starts_at_rate_limit: ClassVar[bool] = False
    """Whether a `settled` state also ends its search where its rate has reached a limit."""

    # The assembler sets the next five attributes on its own copy of the component.
    fluid: Fluid
    """The fluid of the network. It can be read in the equations and in computed defaults."""

    time: Expr
    """The time in s. It can be read in the equations."""

    _thermal: bool
    """Whether the network is thermal."""

    _paths: list[list[str]]
    """The groups of ports between which water passes, as found from the hydraulic equations."""

    _symbols: dict[str, Any] | None = None
    """While the equations are traced: the symbol that each field reads as. Otherwise `None`."""

    _values: dict[str, Any]
    """The values that the user gave, by field. Defaults are not stored."""

    __signature__ = SignatureFromFields(lambda cls: cls.fields)

    def __init_subclass__(cls) -> None:
        # Base classes come first, so that a redeclared field keeps its place in the order.
        members = {name: item for base in cls.__mro__[::-1] for name, item in vars(base).items()}
        cls.fields = {name: item for name, item in members.items() if isinstance(item, Field)}
        if reserved := cls.fields.keys() & RESERVED_NAMES:
            name = min(reserved)
            raise ModelError(f"{cls.__name__} cannot declare '{name}': every component has one.")
        _check_declarations(cls)
        table = field_table(cls.fields, cls.alternatives)
        document(cls, [table], with_constructor=inherits_constructor(cls, Component))

    def __init__(self, name: str, **values: Any) -> None:
        super().__init__(name)
        self._values = {}
        for key, value in values.items():
            field = self.fields.get(key)
            if field is None:
                raise ModelError(self._unknown_field_message(key))
            field.__set__(self, value)
        for key, field in self.fields.items():
            is_missing = key not in values and field._needed_by_constructor()
            if is_missing and isinstance(field, Parameter | Option):
                unit = f" in {field.unit}" if field.unit else ""
                raise ModelError(f"'{name}' needs a value for '{key}'{unit}.")
        self._check(wired=False)

    @property
    def name(self) -> str:
        """The name that was given to the constructor."""
        if self._symbols is not None:
            # Tells the assembler that these equations depend on the name, so that it traces them
            # for each instance.
            self._named = True
        return self._name

    def equations(self) -> list[Expr]:
        """State the equations that apply in every network. Override this method.

        Returns:
            The equations, each written `left == right`, in any order and any arrangement. There is
            one for each port and for each variable that is not thermal.
        """
        return []

    def thermal_equations(self) -> list[Expr]:
        """State the further equations of a thermal network.

        By default water passes through unchanged. Where more than two ports share a flow balance,
        the entering streams mix.

        Returns:
            One equation for the `T_out` of each port, and one for each thermal variable.
        """
        equations = []
        for path in self._paths:
            ports = [(self._symbols or {})[name] for name in path]
            mixed = mix_others([port.q for port in ports], [port.T_in for port in ports])
            equations += [port.T_out == T for port, T in zip(ports, mixed, strict=True)]
        return equations

    def initial_equations(self) -> list[Expr]:
        """State equations that hold only at the start of a run, such as `der(self.T) == 0`.

        They are met by the least change of this component's states from their start values, or
        else of all states. `self.on == ...` gives a `Discrete` variable its first value.

        Returns:
            The equations. They do not apply where a run goes on from an earlier one.
        """
        return []

    def events(self) -> list[When]:
        """State when `Discrete` variables change, or states jump.

        Returns:
            A `when(condition, {variable: value})` for each event. If two that happen at once set
            the same variable, the first in the list counts.
        """
        return []

    def limits(self) -> dict[str, Expr]:
        """State the conditions that end a run with a `SolverError`, such as an empty tank.

        Returns:
            For each message, such as "ran empty", a margin of the order of one. The run ends when
            a margin becomes negative.
        """
        return {}

    def expectations(self) -> list[Expectation]:
        """State what holds while the component does its job. A lasting violation gives a warning.

        It is traced like the equations. In a hydraulic network, thermal fields read as `None`.

        Returns:
            The expectations. They do not change the results.
        """
        return []

    def check(self) -> None:
        """Check that the given values fit together. It is called on construction and on assembly.

        Raises:
            ModelError: If they do not.
        """

    def sampler(self, model: Any) -> tuple[float, Sampler]:
        """Prepare a block with `Held` outputs for a run. It is called at the start of each run.

        Args:
            model: The model that is simulated.

        Returns:
            The sampling period in s, and the function to call at each sample. That function takes
            the time in s and the model's variables by name, and returns the outputs by name.

        Raises:
            ModelError: If the class has not overridden this method.
        """
        near = misspelt("sampler", set(dir(type(self))) - {"sampler"})
        hint = f" Is '{near}' a misspelling of it?" if near else ""
        raise ModelError(
            f"'{self.path}' has Held outputs, so its class must define sampler().{hint}"
        )

    def declare(self, name: str, field: Field) -> None:
        """Add a field to this instance alone, for blocks whose inputs depend on their use.

        Args:
            name: The name of the new field.
            field: Its declaration, such as `Input("Pa")`.

        Raises:
            ModelError: If the component already has an attribute of that name.
        """
        if not isinstance(name, str) or not isinstance(field, Field):
            raise ModelError(
                f"A new field of '{self.path}' needs a name and a declaration such as Input(), "
                f"not {name!r} and {field!r}."
            )
        if hasattr(self, name):
            raise ModelError(f"'{self.path}' already has a '{name}'. Choose another name.")
        field.name = name
        self.fields = {**self.fields, name: field}

    def ports(self) -> list[str]:
        """List the ports.

        Returns:
            Their names, in the order of declaration.
        """
        return [name for name, field in self.fields.items() if isinstance(field, Connector)]

    def given(self) -> dict[str, Any]:
        """Collect the values that were given so far, without defaults.

        Returns:
            The values by field, such that `type(c)(c.name, **c.given())` is a copy of `c`.
        """
        return dict(self._values)

    def _check(self, wired: bool = True) -> None:
        """Check the `alternatives`, and then call `check`.

        Args:
            wired: Whether the connections are known, and connected inputs are in `_values`. Until
                then, a group that contains an input may be without a value.
        """
        for group in self.alternatives:
            if unknown := [name for name in group if name not in self.fields]:
                raise ModelError(f"In `alternatives`: {self._unknown_field_message(unknown[0])}")
            fields = [self.fields[name] for name in group]
            number_given = sum(name in self._values for name in group)
            may_be_wired_later = not wired and any(isinstance(field, Input) for field in fields)
            if number_given > 1 or (number_given == 0 and not may_be_wired_later):
                raise ModelError(f"'{self.path}' needs exactly one of {listing(group)}.")
        if self.check() is False:  # type: ignore[func-returns-value]
            raise ModelError(
                f"check() of '{self.path}' returned False. Let it raise a ModelError that says why."
            )

    def _cells_for(self, resolution: float, flow: float) -> dict[str, Any]:
        """The values that give it a cell for each `resolution` in s, at a `flow` in m3/s."""
        return {}

    def _copy(self) -> Self:
        """A shallow copy with its own `_values`, made without calling the constructor."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, _values=dict(self._values))
        return copy

    def _with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy that has these values, which are not checked. `None` removes a value."""
        copy = self._copy()
        for name, value in values.items():
            if name not in self.fields:  # an element of a vector
                vector, index = split_element(name)
                elements = self._field(vector)._elements(copy)
                elements[index] = value
                copy._values[vector] = tuple(elements)
            elif value is None:
                copy._values.pop(name, None)
            else:
                copy._values[name] = value
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(copy)[name]  # it was computed from the old values
        return copy

    def _field(self, local: str) -> Any:
        """The declaration of a field, or of an element of a parameter; `None` if there is none."""
        if local in self.fields:
            return self.fields[local]
        name, index = split_element(local)
        vector = self.fields.get(name)
        if index is None or not isinstance(vector, Parameter):
            return None
        return ParameterElement(vector, index) if 0 <= index < (vector.length(self) or 0) else None

    def _unknown_field_message(self, name: str) -> str:
        valid = [key for key in self.fields if not key.startswith("_")]
        return f"{type(self).__name__} '{self.path}' has no '{name}'. {suggestion(name, valid)}"

    def __getattr__(self, name: str) -> Any:
        if name in self.fields:  # a field from `declare`, which is not in the class
            return self.fields[name].__get__(self)
        if name in ("_name", "_values"):
            raise UnknownAttribute(self._not_initialized_message())
        if name.startswith("_"):
            raise AttributeError(name)
        if isinstance(getattr(type(self), name, None), property):
            # Python comes here when a property raises AttributeError. Call it again for that error.
            return getattr(type(self), name).fget(self)
        raise UnknownAttribute(self._unknown_field_message(name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.fields:
            if "_values" not in vars(self):
                raise ModelError(self._not_initialized_message())
            if self._symbols is not None and isinstance(value, ca.SX):
                raise ModelError(f"Write `self.{name} == ...` in the list, with two equals signs.")
            self.fields[name].__set__(self, value)
            return
        # Before it has a name, a part gets attributes only from its own constructor.
        if not name.startswith("_") and "_name" in vars(self):
            self._check_attribute(name, value)
        object.__setattr__(self, name, value)

    def _check_attribute(self, name: str, value: Any) -> None:
        """Check an attribute that is not a field. A user may keep data on a component."""
        title = f"{type(self).__name__} '{self._name}'"
        member = getattr(type(self), name, None)
        if isinstance(member, property) and member.fset is None:
            raise UnknownAttribute(
                f"'{name}' of {title} cannot be set. It follows from the constructor's arguments."
            )
        if name == "fluid" and self._symbols is None and isinstance(value, Fluid):
            warn(f"{title} takes the fluid of its network. Give it as Network(fluid=...).")
        if isinstance(value, Field):
            warn(
                f"'{name}' is not a field of {title}. Declare it in the body of the class, or "
                f"with self.declare('{name}', ...)."
            )
        check_new_attribute(self, title, name, value, self.fields)

    def __dir__(self) -> Iterable[str]:
        return {*super().__dir__(), *self.fields}

    def __repr__(self) -> str:
        values = "".join(f", {key}={value!r}" for key, value in self._values.items())
        return f"{type(self).__name__}({self._name!r}{values})"


def _check_declarations(cls: type[Component]) -> None:
    """Notice the slips in the body of a class that Python accepts."""
    for name, item in vars(cls).items():
        if isinstance(item, type) and issubclass(item, Field):
            warn(
                f"'{name}' is not a field of {cls.__name__}. Write {item.__name__}() with brackets."
            )
        elif isinstance(item, tuple) and len(item) == 1 and isinstance(item[0], Field):
            warn(f"'{name}' is not a field of {cls.__name__}. Remove the comma after it.")
        elif isinstance(item, ConnectorVariable):
            raise ModelError(f"Declare '{name}' of {cls.__name__} in a subclass of Connector.")
    if any(isinstance(group, str) and len(group) > 1 for group in cls.alternatives):
        raise ModelError(
            f"The `alternatives` of {cls.__name__} must be groups of names, as in "
            f"(('theta', 'kv'),), not {cls.alternatives!r}."
        )


class TwoPort(Component):
    """A component that water passes through, with the ports `a` and `b`.

    It has these equations already::

        a.q + b.q = 0        q = a.q        dp = a.p - b.p

    A subclass adds one equation, and one more for each variable that it declares.
    """

    a = Port(doc="The inlet, when q is positive.")
    b = Port(doc="The outlet, when q is positive.")
    q: Any = Variable("m3/s", doc="The flow from a to b.")  # a subclass may make it an Input
    dp = Variable("Pa", doc="The pressure drop a.p - b.p.")

    def _implied(self) -> list[Expr]:
        """The equations that the assembler puts before those of the subclass."""
        return [self.a.q + self.b.q == 0, self.q == self.a.q, self.dp == self.a.p - self.b.p]
