"""The network that a user composes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from ..components import Component, Fluid, ModelError, Water
from ..components.language.subsystem import Assembly
from ..components.support.errors import warn
from ..components.support.messages import listing
from . import display
from .assembly.assemble import assemble
from .assembly.flatten import flatten
from .formulation import UnreducedFormulation
from .model import DAE
from .reduction.index_reduction import StructuralAnalysis


class Network(Assembly):
    """Components, subsystems and blocks, with their connections.

    Args:
        fluid: The liquid in the network, by default water at 70 degC.
        thermal: Whether the network has temperatures, or only flows and pressures.

    Attributes:
        coordinates: Where to draw each `Junction`: (x, y) by its name.

    Raises:
        ModelError: If `fluid` is not a `Fluid`.
    """

    def __init__(self, fluid: Fluid | None = None, thermal: bool = False) -> None:
        super().__init__()
        if not isinstance(fluid, Fluid | None):
            raise ModelError(f"`fluid` must be a Fluid or Water(T=...), not {fluid!r}.")
        self.fluid = fluid or Water()
        self.thermal = bool(thermal)
        self.coordinates: dict[str, tuple[float, float]] = {}

    def assemble(self, inputs: Iterable[str] = (), parameters: Iterable[str] = ()) -> DAE:
        """Write the flat DAE, and check that it is well posed.

        A closed circuit without a pressure reference is pinned to 0 Pa at one node, with a warning.

        Args:
            inputs: Names of inputs that stay symbolic. They make up `u` in exported functions.
            parameters: Names of parameters that stay symbolic. They make up `p`.

        Returns:
            The model. Its symbols have their given values as defaults. Later changes to the network
            do not reach it.

        Raises:
            ModelError: If a value is missing, a name is unknown, or the equations do not determine
                every variable exactly once. The message names the parts and the remedy.
        """
        netlist = flatten(self, self.fluid, self.thermal)
        netlist.coordinates.update(self.coordinates)
        flat_dae = assemble(netlist, inputs, parameters)
        dae = DAE(UnreducedFormulation(StructuralAnalysis(flat_dae)))
        graph = flat_dae.graph
        if len(graph.pinned_ports):
            warn(
                "A closed circuit has no pressure reference, so its pressure is pinned to 0 Pa at "
                f"{listing(map(graph.node_name, graph.pinned_ports))}. Flows and pressure "
                "differences are not affected. Connect a PressureSource to choose the level."
            )
        return dae

    def __repr__(self) -> str:
        kinds = Counter(type(p).__name__ for _, p in self.walk() if isinstance(p, Component))
        parts = ", ".join(f"{n} {kind}" for kind, n in kinds.most_common()) or "nothing"
        return f"<{'thermal ' if self.thermal else ''}Network of {parts}>"

    def _repr_html_(self) -> str:
        title = f"{'Thermal' if self.thermal else 'Hydraulic'} network"
        fluid = f"{self.fluid.density:.4g} kg/m3 at {self.fluid.temperature:g} degC"
        return display.html(title, [*display.network_rows(self), ("", "fluid", fluid)], "><<")
