"""The assembler: from a netlist to its flat DAE.

The *flat DAE* is one system of differential-algebraic equations 0 = F(v, v', t) for the whole
network, with no hierarchy left. It consists of

- the equations of each component, such as a pipe's p_a - p_b = J q' + theta |q| q;
- the equations of each node: Kirchhoff's current law, equal pressures, and the mixing of streams;
- an equation for each wire, which sets an input equal to a variable.

It is not stored as one large expression. Components of the same form share a *template* of
equations, and an array of numbers says which variables each instance has. So the symbolic work
grows with the number of forms, and the rest linearly with the size of the network.

The netlist comes from `flatten.py`. The flat DAE goes on to `reduction/kirchhoff.py`.
"""

from __future__ import annotations

from collections.abc import Iterable

from .alias_elimination import eliminate_aliases
from .connection_equations import node_equations, wire_equations, wired_slots
from .flat_dae import FlatDAE
from .flatten import Netlist
from .flow_graph import FlowGraph
from .given_values import read_given_values
from .nominal_values import units_and_nominal_values
from .variable_index import VariableIndex


def assemble(netlist: Netlist, inputs: Iterable[str], parameters: Iterable[str]) -> FlatDAE:
    """The flat DAE, in which the named inputs and parameters are symbolic."""
    # 1. Trace the components' equations into templates, and give each scalar variable, input and
    #    parameter a number: its slot. See `component_equations.py` and `variable_index.py`.
    variables = VariableIndex(netlist, inputs, parameters)

    # 2. Join connected ports into nodes, and read the edges between the nodes from the components'
    #    equations. See `flow_graph.py` and `edge_types.py`.
    graph = FlowGraph(variables)

    # 3. Add the equations of the nodes and the wires. See `connection_equations.py`.
    wired = wired_slots(variables)
    groups = [*variables.groups, *node_equations(graph), *wire_equations(wired)]

    # 4. Read the values, signals and starts. They tell the known slots from the unknown ones.
    #    See `given_values.py`.
    given = read_given_values(variables)

    # 5. Remove the equations that only say a = b or a = -b. A temperature that this leaves without
    #    any equation becomes the fluid's. See `alias_elimination.py`.
    aliases = eliminate_aliases(variables, groups, given.is_known)
    given.set_constant(aliases.free_temperatures, netlist.fluid.temperature)

    # 6. Find each slot's unit and nominal value, for scaling. See `nominal_values.py`.
    scales = units_and_nominal_values(variables, given, aliases.root)

    return FlatDAE(variables, graph, wired, groups, given, aliases, scales)
