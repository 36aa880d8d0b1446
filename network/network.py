"""The network that a user composes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from ..components import Component, Fluid, ModelError, Water
from ..components.language.subsystem import Assembly
from ..components.support.errors import warn
from ..components.support.messages import listing
from . import display
from .assembly.flatten import flatten
from .model import DAE, assemble


class Network(Assembly):
    """Components, subsystems and blocks, with their connections.

    The `fluid` is water at 70 degC by default. `thermal=True` adds temperatures.
    """

    def __init__(self, fluid: Fluid | None = None, thermal: bool = False) -> None:
        super().__init__()
        if not isinstance(fluid, Fluid | None):
            raise ModelError(f"`fluid` must be a Fluid or Water(T=...), not {fluid!r}.")
        self.fluid = fluid or Water()
        self.thermal = bool(thermal)
        self.coordinates: dict[str, tuple[float, float]] = {}
        """Where to draw each `Junction`, by its name."""

    def assemble(self, inputs: Iterable[str] = (), parameters: Iterable[str] = ()) -> DAE:
        """Write the flat DAE, and check that it is well posed.

        The named `inputs` and `parameters` stay symbolic, with their given values as defaults.
        Later changes to the network do not reach the model.
        """
        netlist = flatten(self, self.fluid, self.thermal)
        netlist.coordinates.update(self.coordinates)
        dae = assemble(netlist, inputs, parameters)
        graph = dae._flat.graph
        if len(graph.pins):
            warn(
                "A closed circuit has no pressure reference, so its pressure is pinned to 0 Pa at "
                f"{listing(map(graph.node_name, graph.pins))}. Flows and pressure differences "
                "are not affected. Connect a PressureSource to choose the level."
            )
        return dae

    def __repr__(self) -> str:
        kinds = Counter(type(p).__name__ for _, p in self.walk() if isinstance(p, Component))
        parts = ", ".join(f"{n} {kind}" for kind, n in kinds.most_common()) or "nothing"
        return f"<{'thermal ' * self.thermal}Network of {parts}>"

    def _repr_html_(self) -> str:
        title = f"{'Thermal' if self.thermal else 'Hydraulic'} network"
        fluid = f"{self.fluid.density:.4g} kg/m3 at {self.fluid.temperature:g} degC"
        return display.html(title, [*display.network_rows(self), ("", "fluid", fluid)], "><<")
