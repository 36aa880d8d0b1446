"""A frozen, flat copy of a network: later changes to the network do not reach its models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...components import Component, Fluid, ModelError, Subsystem
from ...components.language.fields import PortRef, Ref
from ...components.language.subsystem import Assembly

End = tuple[int, str]
"""A component's number, and one of its ports or variables."""


@dataclass
class Netlist:
    """Components are sorted by name, so that nothing depends on the order of adding."""

    fluid: Fluid
    thermal: bool
    components: list[Component]
    joints: list[list[End]]
    wires: dict[End, End]
    """The source of each connected input."""
    exposed: dict[str, str]
    """The full names behind those that subsystems offer."""
    short_names: dict[str, str] = field(default_factory=dict)
    """The same, and also those behind the keywords of stations, such as "plant.kv"."""
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)


def full_name(name: str, short_names: Mapping[str, str]) -> str:
    """The name behind one that a subsystem offers, such as "plant.q" or "plant.a.p"."""
    port, _, variable = name.rpartition(".")
    if port in short_names:
        name = f"{short_names[port]}.{variable}"
    return short_names.get(name, name)


def flatten(network: Assembly, fluid: Fluid, thermal: bool) -> Netlist:
    parts = sorted(network.walk(), key=lambda item: item[0])
    components: list[Component] = []
    number: dict[int, int] = {}
    previous = None
    for path, part in parts:
        if path == previous:
            raise ModelError(f"Two parts are both named '{path}'. Names must be unique.")
        previous = path
        if isinstance(part, Component):
            if id(part) in number:
                first = components[number[id(part)]].name
                raise ModelError(f"'{first}' and '{path}' are one component, added twice.")
            number[id(part)] = len(components)
            twin = part._copy()
            twin.__dict__.update(_name=path, _parent=None, fluid=fluid)
            components.append(twin)
    if not components:
        raise ModelError("The network is empty. Add components with net.add(...).")

    def end(ref: Ref) -> End:
        if id(ref.component) not in number:
            raise ModelError(f"'{ref.name}' belongs to another network, or to none.")
        return number[id(ref.component)], ref.local

    def name(of: End) -> str:
        return f"{components[of[0]].name}.{of[1]}"

    netlist = Netlist(fluid, thermal, components, [], {}, {})
    subsystems = [(path, part) for path, part in parts if isinstance(part, Subsystem)]
    for assembly in [network, *(part for _, part in subsystems)]:
        for refs in assembly._joints:
            ends = [end(ref) for ref in refs]
            if isinstance(refs[0], PortRef):
                netlist.joints.append(ends)
                continue
            for target in ends[1:]:
                source = netlist.wires.setdefault(target, ends[0])
                if source != ends[0]:
                    raise ModelError(
                        f"'{name(target)}' is wired to both '{name(source)}' and "
                        f"'{name(ends[0])}'. An input takes one connection."
                    )
    for path, subsystem in subsystems:
        for local, ref in subsystem.exposed().items():
            netlist.exposed[f"{path}.{local}"] = name(end(ref))
        for keyword, part in subsystem._settings().items():
            netlist.short_names[f"{path}.{keyword}"] = f"{path}.{part.name}.{keyword}"
    netlist.short_names |= netlist.exposed
    return netlist
