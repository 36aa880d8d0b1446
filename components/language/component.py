"""The base classes of everything that has equations."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from difflib import get_close_matches
from typing import Any, ClassVar, Self

from ..support.errors import ModelError, UnknownAttribute
from ..support.messages import listing, suggestion
from ..support.types import Expr
from .fields import REQUIRED, Field, Input, Option, Parameter, Port, Variable
from .fluid import Fluid
from .stream import mix_others

Sampler = Callable[[float, Mapping[str, float]], Mapping[str, float]]
"""Takes the time and the model's variables by name; gives a block's `Held` outputs."""

RATE: ContextVar[Callable[[Expr], Expr]] = ContextVar("rate")


def der(expression: Expr) -> Expr:
    """The time derivative of a variable, or of an expression of variables, in an equation."""
    rate = RATE.get(None)
    if rate is None:
        raise ModelError("der() belongs inside a component's equations().")
    return rate(expression)


class Part:
    """Anything with a name that can be added to a network."""

    _parent: Part | None = None

    def __init__(self, name: str) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"A {type(self).__name__} needs a name first, not {name!r}.")
        self._name = name

    @property
    def name(self) -> str:
        return self._name

    @property
    def path(self) -> str:
        """The dotted name, with the subsystems around it."""
        return self.name if self._parent is None else f"{self._parent.path}.{self.name}"


class Component(Part):
    """Declare ports, parameters, variables and inputs in a subclass, and write `equations`.

    The equations are traced once for all instances that share their options, so they cannot
    branch in Python on a parameter's value: use `casadi.if_else`.
    """

    fields: Mapping[str, Field] = {}
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Groups of fields of which exactly one must be given."""

    # The assembler sets these on its own copy of the component.
    fluid: Fluid
    time: Expr
    _thermal: bool
    _paths: list[list[str]]
    _symbols: dict[str, Any] | None = None

    def __init_subclass__(cls) -> None:
        found = {name: item for base in cls.__mro__[::-1] for name, item in vars(base).items()}
        cls.fields = {name: item for name, item in found.items() if isinstance(item, Field)}
        for name in cls.fields.keys() & {"name", "path", "fields", "fluid", "time", "limits"}:
            raise ModelError(f"{cls.__name__} cannot declare '{name}': every component has one.")

    def __init__(self, name: str, **values: Any) -> None:
        super().__init__(name)
        self._values: dict[str, Any] = {}
        for key, value in values.items():
            field = self.fields.get(key)
            if field is None:
                raise ModelError(self._lacks(key))
            field.__set__(self, value)
        for key, field in self.fields.items():
            if field.default is REQUIRED and key not in values and not field.thermal:
                if isinstance(field, Parameter | Option):
                    unit = f" in {field.unit}" if field.unit else ""
                    raise ModelError(f"'{name}' needs a value for '{key}'{unit}.")
        self._check(wired=False)

    @property
    def name(self) -> str:
        if self._symbols is not None:
            self._named = True  # equations that read the name are traced for each instance
        return self._name

    def equations(self) -> list[Expr]:
        """The equations, each written `left == right`, in any order and any arrangement."""
        return []

    def thermal_equations(self) -> list[Expr]:
        """The further equations of a thermal network: one for each port's `T_out` at least.

        By default water passes through unchanged, and mixes where its flows are balanced together.
        """
        equations = []
        for path in self._paths:
            ports = [getattr(self, name) for name in path]
            mixed = mix_others([port.q for port in ports], [port.T_in for port in ports])
            equations += [port.T_out == T for port, T in zip(ports, mixed, strict=True)]
        return equations

    def limits(self) -> dict[str, Expr]:
        """What ends a run: each message with a margin of order one that must not go negative."""
        return {}

    def check(self) -> None:
        """Raise `ModelError` if the given values do not fit together."""

    def sampler(self, model: Any) -> tuple[float, Sampler]:
        """For a block with `Held` outputs: its period, and a fresh function for one run."""
        raise ModelError(f"'{self.path}' has Held outputs, so its class must define sampler().")

    def declare(self, name: str, field: Field) -> None:
        """Add a field to this instance alone, for blocks whose inputs depend on their use."""
        if hasattr(self, name):
            raise ModelError(f"'{self.path}' already has a '{name}'. Choose another name.")
        field.name = name
        self.fields = {**self.fields, name: field}

    def ports(self) -> list[str]:
        return [name for name, field in self.fields.items() if isinstance(field, Port)]

    def given(self) -> dict[str, Any]:
        """The values given so far, such that `type(c)(c.name, **c.given())` is a copy."""
        return dict(self._values)

    def _check(self, wired: bool = True) -> None:
        for group in self.alternatives:
            fields = [self.fields[name] for name in group]
            chosen = sum(name in self._values for name in group)
            may_wait = not wired and any(isinstance(field, Input) for field in fields)
            if chosen > 1 or (chosen == 0 and not may_wait):
                raise ModelError(f"'{self.path}' needs exactly one of {listing(group)}.")
        self.check()

    def _copy(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, _values=dict(self._values))
        return twin

    def _with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy that has these values, which are not checked. `None` takes a value away."""
        twin = self._copy()
        twin._values.update(values)
        for name in [name for name, value in values.items() if value is None]:
            del twin._values[name]
        return twin

    def _lacks(self, name: str) -> str:
        valid = [key for key in self.fields if not key.startswith("_")]
        return f"{type(self).__name__} '{self.path}' has no '{name}'. {suggestion(name, valid)}"

    def __getattr__(self, name: str) -> Any:
        if name in self.fields:
            return self.fields[name].__get__(self)
        if name.startswith("_"):
            raise AttributeError(name)
        if isinstance(getattr(type(self), name, None), property):
            return getattr(type(self), name).fget(self)  # show the property's own error
        raise UnknownAttribute(self._lacks(name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.fields:
            self.fields[name].__set__(self, value)
            return
        built_in = name[0] != "_" and type(self).__module__.startswith("heatloop.")
        if built_in and get_close_matches(name, self.fields, cutoff=0.8):
            raise UnknownAttribute(self._lacks(name))
        object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        values = "".join(f", {key}={value!r}" for key, value in self._values.items())
        return f"{type(self).__name__}({self._name!r}{values})"


class TwoPort(Component):
    """A component that water passes through: `q` flows from `a` to `b`, and `dp` = a.p - b.p.

    A subclass adds one equation, and one more for each variable that it declares.
    """

    a = Port()
    b = Port()
    q: Any = Variable("m3/s")
    dp = Variable("Pa")

    def _implied(self) -> list[Expr]:
        return [self.a.q + self.b.q == 0, self.q == self.a.q, self.dp == self.a.p - self.b.p]
