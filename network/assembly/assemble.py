"""The assembler: from a netlist to its flat DAE."""

from __future__ import annotations

from collections.abc import Iterable

from .flat_dae import FlatDAE
from .flatten import Netlist
from .variable_index import VariableIndex


def assemble(netlist: Netlist, inputs: Iterable[str], parameters: Iterable[str]) -> FlatDAE:
    """The flat DAE, in which the named inputs and parameters are symbolic."""
    return FlatDAE(VariableIndex(netlist, inputs, parameters))
