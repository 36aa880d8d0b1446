"""Groups of connected parts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import MappingProxyType
from typing import Any, TypeVar

from ..support.errors import ModelError, UnknownAttribute, UnknownName
from ..support.messages import listing, suggestion
from .component import Component, Part
from .fields import Input, PortRef, Ref

P = TypeVar("P", bound=Part)


class Assembly:
    """Holds parts and the connections between them."""

    def __init__(self) -> None:
        self._parts: dict[str, Part] = {}
        self._members: set[int] = set()
        self._joints: list[tuple[Ref, ...]] = []

    @property
    def parts(self) -> Mapping[str, Part]:
        """The components and subsystems added here, by name."""
        return MappingProxyType(self._parts)

    @property
    def connections(self) -> list[tuple[Ref, ...]]:
        """The arguments of each `connect` made here; a wire has its source first."""
        return list(self._joints)

    def add(self, part: P) -> P:
        """Add a component or a subsystem, and return it."""
        if not isinstance(part, Part):
            raise ModelError(f"Only components and subsystems can be added, not {part!r}.")
        if part.name in self._parts:
            raise ModelError(f"{self._title} already has a '{part.name}'. Names must be unique.")
        self._parts[part.name] = part
        self._members.add(id(part))
        if isinstance(self, Part):
            part._parent = self
        return part

    def connect(self, *ends: Ref) -> None:
        """Join ports at one node, or wire a variable to one or more inputs."""
        for end in ends:
            if not isinstance(end, Ref):
                what = f"the whole of '{end.path}'" if isinstance(end, Part) else repr(end)
                raise ModelError(
                    f"connect() takes ports (pipe.a), or a variable and inputs, not {what}. "
                    "A number or a signal goes in the component's constructor."
                )
            if not self._contains(end.component):
                raise ModelError(
                    f"'{end.name}' belongs to another network, or to none. "
                    f"Add '{end.component.path}' here before connecting it."
                )
        names = listing(end.name for end in ends)
        if len(ends) < 2:
            raise ModelError(f"connect() needs at least two ends, but got {names or 'none'}.")
        ports = sum(isinstance(end, PortRef) for end in ends)
        if 0 < ports < len(ends):
            raise ModelError(f"Cannot connect {names}: ports join only with ports.")
        if not ports:
            ends = tuple(sorted(ends, key=_is_input))
            if not all(map(_is_input, ends[1:])):
                raise ModelError(f"Cannot connect {names}: wire one variable to inputs only.")
        self._joints.append(ends)

    def _contains(self, part: Part) -> bool:
        outer: Part | None = part
        while outer is not None and id(outer) not in self._members:
            outer = outer._parent
        return outer is not None or any(part is other for _, other in self.walk())

    def walk(self, prefix: str = "") -> Iterator[tuple[str, Part]]:
        """Every part at any depth, with its dotted name."""
        for name, part in self._parts.items():
            yield prefix + name, part
            if isinstance(part, Assembly):
                yield from part.walk(f"{prefix}{name}.")

    def __getitem__(self, name: str) -> Any:
        """The part with this dotted name."""
        parts = self._parts if name in self._parts else dict(self.walk())
        if name not in parts:
            raise UnknownName(f"{self._title} has no '{name}'. {suggestion(str(name), parts)}")
        return parts[name]

    def __contains__(self, name: object) -> bool:
        return name in self._parts or any(name == path for path, _ in self.walk())

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _members=set(map(id, state["_parts"].values())))

    @property
    def _title(self) -> str:
        return f"Subsystem '{self.path}'" if isinstance(self, Part) else "This network"


def _is_input(end: Ref) -> bool:
    return isinstance(end.component.fields.get(end.local), Input)


class Subsystem(Part, Assembly):
    """Parts that are used as one, named "subsystem.part.variable". Subsystems nest.

    Add and connect parts as in a network. Assigning an inner port, variable or input to an
    attribute (`self.a = pump.a`) offers it under that name too.
    """

    def __init__(self, name: str) -> None:
        Part.__init__(self, name)
        Assembly.__init__(self)

    @contextmanager
    def _naming(self) -> Iterator[None]:
        """Put this subsystem's name on the errors of parts that do not know it yet."""
        try:
            yield
        except ModelError as error:
            raise ModelError(f"In '{self.path}': {error}") from None

    def exposed(self) -> dict[str, Ref]:
        """The inner ports, variables and inputs that are offered under a name of their own."""
        return {name: end for name, end in vars(self).items() if isinstance(end, Ref)}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._parts:
            return self._parts[name]
        valid = [*self.exposed(), *self._parts]
        raise UnknownAttribute(f"{self._title} has no '{name}'. {suggestion(name, valid)}")

    def __setattr__(self, name: str, value: Any) -> None:
        end = vars(self).get(name)
        if isinstance(end, Ref) and not isinstance(value, Ref):
            inner: Component = end.component
            setattr(inner, end.local, value)
        else:
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} '{self.path}' of {listing(self._parts) or 'nothing'}>"
