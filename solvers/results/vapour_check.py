"""Warn where the water would boil."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...components.laws.constants import BAR
from ...components.laws.water import vapour_pressure
from ...components.support.errors import warn
from ...components.support.messages import format_time
from ...network.assembly.flat_dae import FlatDAE
from ...network.assembly.flow_graph import GROUND
from ...network.assembly.local_symbols import port_variables
from ...network.cache import cached
from ...network.symbolic.arrays import Ints
from .trajectory import Trajectory


def warn_of_boiling(trajectory: Trajectory) -> bool:
    """Warn of the first output time at which a node is below the vapour pressure, if any."""
    formulation, flat = trajectory.formulation, trajectory.flat
    ports = cached(formulation, "absolute pressures", lambda: _absolute_pressures(flat))
    if not len(ports) or not len(trajectory.t):
        return False
    temperature: Any = flat.variables.netlist.fluid.temperature
    # The integrator's estimates cost nothing. Exact values are needed only to confirm a fault.
    for estimate in True, False:
        if formulation.thermal:
            temperature = trajectory.compute(ports + port_variables(True).index("T"), estimate)
        pressure = trajectory.compute(ports, estimate)
        margin = pressure - vapour_pressure(temperature)
        if not (margin < 0).any():
            return False
    row = int((margin < 0).any(axis=1).argmax())
    node = int(margin[row].argmin())
    warn(
        f"At t = {format_time(trajectory.t[row])} the pressure at "
        f"{flat.graph.node_name(ports[node])} is {pressure[row, node] / BAR:.3g} bar, below the "
        "vapour pressure. Real water would boil there, which is not modelled. Raise the reference "
        "pressure, or change flows more slowly."
    )
    return True


def _absolute_pressures(flat: FlatDAE) -> Ints:
    """One port of each node in a circuit that has a pressure reference, and so is not pinned."""
    graph = flat.graph
    nodes, first_port = np.unique(graph.node_of[graph.ports], return_index=True)
    is_grounded = graph.circuit[nodes] == graph.circuit[GROUND]
    return np.asarray(graph.ports[first_port[is_grounded]])
