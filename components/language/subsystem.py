"""Groups of connected parts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from types import MappingProxyType
from typing import Any, ClassVar, TypeVar

from ..support.errors import ModelError, UnknownAttribute, UnknownName, warn
from ..support.messages import listing, suggestion
from .component import Component, Part
from .fields import Input, Option, Parameter, PortRef, Ref, Start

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

    _part_for_keyword: ClassVar[Mapping[str, str]] = {}
    """For a subsystem that hands its keywords on to its parts: the part that gets each."""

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

    def _settings(self) -> dict[str, Component]:
        """The part behind each keyword that is a parameter, an option or a start value."""
        parts = {key: self._parts.get(local) for key, local in self._part_for_keyword.items()}
        return {
            key: part
            for key, part in parts.items()
            if isinstance(part, Component)
            and isinstance(part.fields.get(key), Parameter | Option | Start)
        }

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._parts:
            return self._parts[name]
        if name in self._settings():
            return getattr(self._settings()[name], name)
        valid = [*self.exposed(), *self._parts]
        raise UnknownAttribute(f"{self._title} has no '{name}'. {suggestion(name, valid)}")

    def __setattr__(self, name: str, value: Any) -> None:
        offered = vars(self).get(name)
        if isinstance(value, Ref | Part) or name.startswith("_") or not vars(self).get("_parts"):
            object.__setattr__(self, name, value)
        elif isinstance(offered, Ref):
            setattr(offered.component, offered.local, value)
        elif name in self._part_for_keyword:
            self._hand_on(name, value)
        else:
            self._warn_if_meant_for_a_part(name)
            object.__setattr__(self, name, value)

    def _hand_on(self, keyword: str, value: Any) -> None:
        local = self._part_for_keyword[keyword]
        if local not in self._parts:
            raise ModelError(
                f"'{self.path}' was built without its '{local}', so it has no '{keyword}'. "
                f"Give '{keyword}' to its constructor."
            )
        setattr(self._parts[local], keyword, value)
        vars(self).pop(keyword, None)  # a subclass may have kept a copy before it added the parts

    def _warn_if_meant_for_a_part(self, name: str) -> None:
        """A user's subclass may keep attributes of its own. In a built-in class they do nothing."""
        if not type(self).__module__.startswith("heatloop."):
            return
        parts = [(path, part) for path, part in self.walk() if isinstance(part, Component)]
        fields = {key: f"{path}.{key}" for path, part in parts for key in part.fields}
        for near in get_close_matches(name, fields, n=1, cutoff=0.8):
            warn(
                f"Setting '{self.path}.{name}' has no effect on its parts. "
                f"Did you mean '{self.path}.{fields[near]}'?"
            )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} '{self.path}' of {listing(self._parts) or 'nothing'}>"
