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

from .flat_dae import FlatDAE
from .flatten import Netlist
from .variable_index import VariableIndex


def assemble(netlist: Netlist, inputs: Iterable[str], parameters: Iterable[str]) -> FlatDAE:
    """The flat DAE, in which the named inputs and parameters are symbolic."""
    return FlatDAE(VariableIndex(netlist, inputs, parameters))
