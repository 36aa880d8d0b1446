"""The equations that connections add: those of nodes, and those of wires.

A *node* is a set of connected ports. With the flow q_k positive into the component of port k:

    q_1 + ... + q_n = 0              Kirchhoff's current law: a node stores no water
    p_1 = ... = p_n                  the ports have one pressure

Kirchhoff's voltage law needs no equation. Each node has one pressure, so the pressure drops round
any loop sum to zero.

A thermal network adds ideal mixing, as Modelica's stream variables do (Modelica Language
Specification, chapter "Stream Connectors"). With w_k = max(-q_k, 0), the flow that arrives at the
node from port k:

    T_in_k = sum(w_j T_out_j) / sum(w_j)     over j other than k: the water that would enter port k
    T      = sum(w_j T_out_j) / sum(w_j)     over all j: the mixed water at the node

`mix` and `mix_others` of the components state these so that they stay defined at zero flow.

A *wire* connects an input to a variable, and says that the two are equal.
"""

from __future__ import annotations

import numpy as np

from ...components import Variable
from ...components.language.stream import mix, mix_others
from ..symbolic.arrays import Ints
from .flow_graph import FlowGraph
from .local_symbols import LocalSymbols, port_variables
from .template import Template
from .variable_index import Group, VariableIndex


def node_template(degree: int, thermal: bool, pinned: bool) -> Template:
    """The equations of a node that joins `degree` ports.

    In a closed circuit one balance of flows follows from the others, and nothing sets the level
    of the pressure. So one node is `pinned`: it has p = 0 in place of its balance.
    """
    symbols = LocalSymbols()
    ports = [symbols.add_port(str(k), thermal) for k in range(degree)]
    first, *others = ports

    equations = [first.p == 0 if pinned else sum(port.q for port in ports) == 0]
    equations += [port.p == first.p for port in others]
    if thermal:
        arriving_flows = [-port.q for port in ports]
        temperatures = [port.T_out for port in ports]
        mixed = mix_others(arriving_flows, temperatures)
        equations += [port.T_in == T for port, T in zip(ports, mixed, strict=True)]
        equations.append(first.T == mix(arriving_flows, temperatures))
        equations += [port.T == first.T for port in others]

    template = symbols.template("a node", equations)
    template.is_balance[0] = not pinned
    return template


def wire_template() -> Template:
    """The equation of a wire."""
    symbols = LocalSymbols()
    target, source = symbols.add("input", Variable()), symbols.add("source", Variable())
    return symbols.template("a wire", [target == source])


def node_equations(graph: FlowGraph) -> list[Group]:
    """The equations of all nodes: a group for each degree, with the pinned nodes apart."""
    thermal = graph.variables.netlist.thermal
    # Sorted by node, so that the ports of a node are next to each other.
    ports = graph.ports[np.argsort(graph.node_of[graph.ports], kind="stable")]
    node = graph.node_of[ports]
    node_degree = np.bincount(node)[node]
    node_is_pinned = np.isin(node, graph.node_of[graph.pinned_ports])
    port_slots = ports[:, None] + np.arange(len(port_variables(thermal)))

    groups = []
    for degree in np.unique(node_degree).tolist():
        for pinned in False, True:
            selected = (node_degree == degree) & (node_is_pinned == pinned)
            if selected.any():
                template = node_template(degree, thermal, pinned)
                slots = port_slots[selected].reshape(-1, template.size)
                groups.append(Group(template, slots, components=[]))
    return groups


def wired_slots(variables: VariableIndex) -> Ints:
    """A row for each wire: the slot of the input, and the slot of its source."""
    netlist = variables.netlist
    pairs = [
        (variables.slot_at(target), variables.slot_at(source))
        for target, source in sorted(netlist.wires.items())
        if netlist.thermal or not variables.field_at(target).thermal
    ]
    return np.array(pairs, np.int64).reshape(-1, 2)


def wire_equations(wired: Ints) -> list[Group]:
    """The equations of the wires between the `wired_slots`: one group, or none without wires."""
    return [Group(wire_template(), wired, components=[])] if len(wired) else []
