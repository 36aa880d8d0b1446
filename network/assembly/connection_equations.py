"""The equations of nodes and wires."""

from __future__ import annotations

from ...components import Variable
from ...components.language.stream import mix, mix_others
from .local_symbols import LocalSymbols
from .template import Template


def node_template(degree: int, thermal: bool, pinned: bool) -> Template:
    """The laws of a node. A pinned one has its pressure fixed instead of its balance of flows."""
    symbols = LocalSymbols()
    ports = [symbols.port(str(k), thermal) for k in range(degree)]
    equations = [ports[0].p == 0 if pinned else sum(port.q for port in ports) == 0]
    equations += [port.p == ports[0].p for port in ports[1:]]
    if thermal:
        arriving = [-port.q for port in ports], [port.T_out for port in ports]
        equations += [p.T_in == T for p, T in zip(ports, mix_others(*arriving), strict=True)]
        equations.append(ports[0].T == mix(*arriving))
        equations += [port.T == ports[0].T for port in ports[1:]]
    template = symbols.template("a node", equations)
    template.balance[0] = not pinned
    return template


def wire_template() -> Template:
    symbols = LocalSymbols()
    return symbols.template(
        "a wire", [symbols.add("input", Variable()) == symbols.add("source", Variable())]
    )
