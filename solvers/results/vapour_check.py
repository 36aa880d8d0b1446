"""Warn where the water would boil."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...components.laws.water import vapour_pressure
from ...components.support.errors import warn
from ...components.support.messages import format_time
from ...network.assembly.flat_dae import FlatDAE
from ...network.assembly.local_symbols import port_variables
from ...network.numerics.scaled_system import cached
from ...network.symbolic.arrays import Ints
from .trajectory import Trajectory


def _referenced(flat: FlatDAE) -> Ints:
    """A port of each node whose pressure is not merely relative to a pin."""
    graph = flat.graph
    nodes, first = np.unique(graph.node_of[graph.ports], return_index=True)
    return np.asarray(graph.ports[first[graph.circuit[nodes] == graph.circuit[0]]])


def check_vapour(trajectory: Trajectory) -> bool:
    """Warn of the first output time at which a node is below the vapour pressure, if any."""
    flat = trajectory.flat
    ports = cached(trajectory.system, "referenced", lambda: _referenced(flat))
    if not len(ports) or not len(trajectory.t):
        return False
    temperature: Any = flat.variables.netlist.fluid.temperature
    for estimate in True, False:
        if flat.variables.netlist.thermal:
            temperature = trajectory.compute(ports + port_variables(True).index("T"), estimate)
        pressure = trajectory.compute(ports, estimate)
        margin = pressure - vapour_pressure(temperature)
        if not (margin < 0).any():
            return False
    k = int((margin < 0).any(axis=1).argmax())
    node = int(margin[k].argmin())
    warn(
        f"At t = {format_time(trajectory.t[k])} the pressure at "
        f"{flat.graph.node_name(ports[node])} is "
        f"{pressure[k, node] / 1e5:.3g} bar, below the vapour pressure. Real water would boil "
        "there, which is not modelled. Raise the reference pressure, or change flows more slowly."
    )
    return True
