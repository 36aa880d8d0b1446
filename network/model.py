"""A network's equations, as the DAE that was written and as the reduced ODE."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..components import ModelError
from ..components.support.errors import UnknownName
from ..components.support.messages import listing, suggestion
from ..components.support.types import Array
from . import display
from .assembly import structural_parameters
from .assembly.edge_types import INERTIAL, PRESCRIBED
from .assembly.equation_text import equation_text
from .assembly.flat_dae import FlatDAE
from .assembly.flatten import End, Netlist
from .assembly.variable_index import VariableIndex
from .export.functions import Exportable
from .reduction import kirchhoff
from .reduction.codegen import System
from .reduction.index_reduction import StructuralAnalysis
from .reduction.loop_matrix import Loops
from .reduction.spanning_tree import SpanningTree

DENSE_ENTRIES = 20_000_000


class Model(Exportable, ABC):
    """What the DAE and the ODE have in common. Variables are named "component.variable"."""

    def __init__(self, structure: StructuralAnalysis) -> None:
        self._structure, self._flat = structure, structure.flat
        self._layout = structure.flat.variables
        self._variants: dict[tuple[tuple[str, ...], ...], Self] = {}
        self._refit: tuple[dict[End, float], Self] | None = None

    @property
    @abstractmethod
    def _integrated_system(self) -> System:
        """The system that IDAS is given."""

    @property
    @abstractmethod
    def _index1_system(self) -> System:
        """The index-1 system that gives every variable from the states."""

    @abstractmethod
    def _same_form(self, dae: DAE) -> Self:
        """This form of another DAE."""

    @cached_property
    def _constraints(self) -> System:
        return kirchhoff.constraints(self._structure)

    @property
    def states(self) -> list[str]:
        """The differential variables: flows first, and then by name."""
        return [self._flat.name(slot) for slot in self._index1_system.x]

    @property
    def inputs(self) -> list[str]:
        """The inputs that were left symbolic."""
        return list(self._layout.inputs)

    @property
    def parameters(self) -> list[str]:
        """The parameters that were left symbolic."""
        return list(self._layout.parameters)

    @property
    def variables(self) -> list[str]:
        """Every variable and input."""
        return list(self._layout.names())

    def unit(self, name: str) -> str:
        """The unit of a variable, an input or a parameter."""
        return str(self._flat.unit[np.ravel(self._layout.find(name))[0]])

    def equations(self, part: str | None = None) -> list[str]:
        """The flat DAE as text: all of it, or what concerns one component or subsystem."""
        flat, variables = self._flat, self._layout
        shown = np.ones(flat.size, bool)
        if part is not None:
            inside = [f"{c.name}.".startswith(f"{part}.") for c in variables.components]
            if not any(inside):
                raise UnknownName(
                    f"The model has no '{part}'. {suggestion(part, variables.number)}"
                )
            for group in variables.groups:
                shown[group.slots] = np.take(inside, group.components)[:, None]
        lines = [
            equation_text(flat, int(equation))
            for g, group in enumerate(flat.groups)
            for equation in flat.equations_of(g)[shown[group.slots].any(axis=1)].ravel()
        ]
        return _Lines(line for line in lines if "._limit" not in line and "._heat" not in line)

    def compile(self) -> Self:
        """Have this model's runs use machine code, for when it will run many times.

        The next run compiles it, or finds it in a cache on disk. Without a C compiler that run
        warns, and goes on as usual. Returns the model itself.
        """
        for system in self._integrated_system, self._index1_system, self._condensed_system:
            if not system.compiled:
                system.compiled, system.cache = True, {}
        return self

    def _with_symbolic(self, inputs: Iterable[str], parameters: Iterable[str]) -> Self:
        """This model, with these inputs and parameters symbolic as well as its own."""
        variables, flat = self._layout, self._flat

        def added(names: Iterable[str], free: Any) -> tuple[str, ...]:
            slots = set(free.tolist())
            return tuple(n for n in names if not (variables.has(n) and variables.slot(n) in slots))

        key = added(inputs, flat.inputs), added(parameters, flat.parameters)
        if not any(key):
            return self
        if key not in self._variants:
            names = [*variables.inputs, *key[0]], [*variables.parameters, *key[1]]
            self._variants = {key: self._same_form(assemble(variables.netlist, *names))}
        return (
            self._variants[key].compile() if self._index1_system.compiled else self._variants[key]
        )

    def _refitted(self, parameters: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """The model with the `parameters` that shape it built in, and the other parameters."""
        variables = self._layout
        fixed = structural_parameters.shaping(variables, parameters)
        if not fixed:
            return self, dict(parameters)
        rest = {
            n: value
            for n, value in parameters.items()
            if structural_parameters.end_of(variables, n) not in fixed
        }
        free = [name for name, end in variables.parameters.items() if end not in fixed]
        same = all(getattr(variables.components[k], name) == v for (k, name), v in fixed.items())
        if same and len(free) == len(variables.parameters):
            return self, rest
        if self._refit is None or self._refit[0] != fixed:
            dae = assemble(
                structural_parameters.revalued(variables.netlist, fixed), variables.inputs, free
            )
            self._refit = fixed, self._same_form(dae)
        return self._refit[1].compile() if self._index1_system.compiled else self._refit[1], rest

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of {len(self._layout.components)} components: "
            f"{len(self._index1_system.x)} states, {len(self.inputs)} inputs, "
            f"{len(self.parameters)} parameters{', thermal' * self._layout.netlist.thermal}>"
        )

    def _repr_html_(self) -> str:
        return display.html(repr(self), display.model_rows(self), "><<")


class _Lines(list[str]):
    def __str__(self) -> str:
        return "\n".join(self)


class DAE(Model):
    """The equations as written. Every pipe's flow is a state, and pressures are algebraic."""

    def __init__(self, structure: StructuralAnalysis) -> None:
        super().__init__(structure)
        if structure.has_non_kcl_constraints:
            self._systems  # noqa: B018 - raises now if the index is too high

    @cached_property
    def _systems(self) -> tuple[System, System]:
        return kirchhoff.unreduced(self._structure)

    @property
    def _integrated_system(self) -> System:
        return self._systems[0]

    @property
    def _index1_system(self) -> System:
        return self._systems[1]

    _condensed_system = _sparse_system = _index1_system

    @cached_property
    def _reduced(self) -> ODE:
        return self.reduce()

    def _same_form(self, dae: DAE) -> Any:
        return dae

    def reduce(self, chords: Sequence[str] = ()) -> ODE:
        """Eliminate the flows and pressures that Kirchhoff's laws determine.

        `chords` names pipes, or their flows, that are to be among the states.
        """
        return ODE(self._structure, [chords] if isinstance(chords, str) else list(chords))


class ODE(Model):
    """The reduced model. Its states are the chords' flows, the stores and the controllers'."""

    def __init__(self, structure: StructuralAnalysis, chords: list[str]) -> None:
        super().__init__(structure)
        self._wanted = chords
        self._tree = structure.tree
        if chords:
            edges = [self._edge(name) for name in chords]
            self._tree = SpanningTree(self._flat.graph, self._flat.nominal, edges)
            tied = [n for n, e in zip(chords, edges, strict=True) if not self._tree.is_chord[e]]
            if tied:
                raise ModelError(
                    f"{listing(tied)} cannot be a chord: its flow follows from the other chords "
                    "and the prescribed flows. Name at most one pipe for each loop."
                )
        self._explicit = kirchhoff.explicit(structure, self._tree)
        self.loops = Loops(self._flat, self._tree)
        """The chords and the edges by name, with the loop matrix and inertia in sparse form."""

    def _edge(self, name: str) -> int:
        graph, variables = self._flat.graph, self._layout
        edge = int(
            graph.edge_of[variables.slot(f"{name}.q" if variables.has(f"{name}.q") else name)]
        )
        if edge < 0 or graph.kind[edge] not in (INERTIAL, PRESCRIBED):
            raise ModelError(f"'{name}' cannot be a chord: it is not a flow with inertia.")
        return edge

    @cached_property
    def _sparse(self) -> System:
        return kirchhoff.sparse(self._explicit)

    @property
    def _integrated_system(self) -> System:
        return self._explicit if kirchhoff.is_small(self._explicit) else self._sparse

    @property
    def _index1_system(self) -> System:
        return self._integrated_system

    @property
    def _condensed_system(self) -> System:
        return self._explicit

    @property
    def _sparse_system(self) -> System:
        return self._sparse

    def _same_form(self, dae: DAE) -> Any:
        return dae.reduce(self._wanted)

    @property
    def chords(self) -> list[str]:
        """The independent flows: those that are states, and then any others."""
        return self.loops.chords

    @property
    def edges(self) -> list[str]:
        """Every flow of the network's graph."""
        return self.loops.edges

    @property
    def loop_matrix(self) -> Array:
        """F, with a row for each of `chords` and a column for each of `edges`."""
        self._check_dense(len(self.edges), "matrix")
        return np.asarray(self.loops.matrix.toarray())

    @property
    def loop_inertia(self) -> Array:
        """F J F' in Pa s2/m3, with a row and a column for each of `chords`."""
        self._check_dense(len(self.chords), "inertia")
        return np.asarray(self.loops.inertia.toarray())

    def _check_dense(self, columns: int, name: str) -> None:
        if len(self.chords) * columns > DENSE_ENTRIES:
            raise ModelError(
                f"A dense {len(self.chords):,} by {columns:,} matrix is too large. "
                f"Use the sparse ode.loops.{name}."
            )


def assemble(netlist: Netlist, inputs: Iterable[str], parameters: Iterable[str]) -> DAE:
    return DAE(StructuralAnalysis(FlatDAE(VariableIndex(netlist, inputs, parameters))))
