"""The sizes and the arrays that `runtime/model.h` declares, as C."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...components import ModelError
from ...components.language.signal import AMPLITUDE, FREQUENCY, Signal, times_inside
from ...components.support.messages import listing
from ...components.support.types import Array
from ...network.initialization.consistent import NEGLIGIBLE
from ...network.initialization.least_change import AGREEMENT
from ...network.initialization.limits import describe_limit
from ...network.initialization.state_jump import RAMP_SECONDS
from ...network.symbolic.arrays import Ints
from ...network.symbolic.newton import NOISE_LEVEL, TOLERANCE
from ...solvers.integration.feedback_loops import feedback_loops
from .c_text import Code, array, literal
from .equations import Equations
from .start import Start
from .tolerances import absolute_tolerances, default_tolerance, longest_step, output_tolerances
from .variables import Kind, Variables

_NONE = -1
"""In place of an index."""


class Tables:
    """All that is particular to a model, apart from its equations."""

    def __init__(self, equations: Equations, variables: Variables, start: Start) -> None:
        self._equations, self._variables, self._start = equations, variables, start
        self._flat, self._system = equations.flat, equations.system
        self._position_in_x = {slot: k for k, slot in enumerate(self._system.x.tolist())}
        self._loops = feedback_loops(equations.formulation)
        self.pieces: list[tuple[float, ...]] = []
        """Those of all signals. Inputs that share a signal share its pieces."""
        self._signals: list[tuple[int, int, int]] = []
        """For each input with a signal: its position in u, and its first and last piece."""
        ranges: dict[int, tuple[int, int]] = {}
        for position, signal in start.schedule.signals.items():
            if id(signal) not in ranges:
                first = len(self.pieces)
                self.pieces += _pieces_of(signal, self._flat.name(self._flat.inputs[position]))
                ranges[id(signal)] = first, len(self.pieces) - 1
            self._signals.append((position, *ranges[id(signal)]))

    def sources(self) -> dict[str, str]:
        """The text of each file, by its name."""
        sizes = (f"#define {name} {literal(value)}\n" for name, value in self._sizes().items())
        arrays = [*self._functions(), *self._model(), *self._events(), *self._beginning()]
        return {
            "sizes.h": "#include <math.h>\n\n" + "".join(sizes),
            "tables.c": "\n".join(['#include "model.h"\n', *arrays]),
        }

    def _sizes(self) -> dict[str, Any]:
        flat, system, start, equations = self._flat, self._system, self._start, self._equations
        tied, functions = start.initializer.tied_states, equations.functions
        frequencies = [abs(p[1 + FREQUENCY]) for p in self.pieces if p[1 + AMPLITUDE]]
        advice = ""
        if self._loops is not None:
            wires = listing(map(flat.name, self._loops.wires))
            advice = f" There is an algebraic loop through {wires}. A `Lag` there removes it."
        return {
            "N_X": len(system.x),
            "N_Z": len(system.z),
            "N_U": len(flat.inputs),
            "N_INPUTS": len(flat.variables.inputs),
            "N_PARAMETERS": len(flat.parameters),
            "N_OUTPUTS": len(self._variables.computed_outputs),
            "N_SIGNALS": len(self._signals),
            "N_CONSTRAINTS": len(system.constraints),
            "N_TIED": len(tied),
            "N_SWITCHES": len(flat.switches),
            "N_ASSIGNMENTS": len(equations.assignments),
            "N_LIMITS": len(flat.limits),
            "N_STORES": len(equations.stores),
            "N_TARGETS": len(start.targets),
            "N_INITIAL_EQUATIONS": len(flat.initial_misfits),
            "N_JACOBIAN": functions.jacobian.nnz_out(0),
            "N_LEAST_CHANGE_ENTRIES": functions.least_change.nnz_out(0),
            "RESULT_LENGTHS": tuple(function.nnz_out(0) for function in functions),
            "IS_START_FIXED": start.is_fixed,
            "IS_START_STORED": start.is_stored,
            "HAS_FEEDBACK_LOOPS": self._loops is not None,
            "FEEDBACK_ADVICE": advice,
            "TIED_NAMES": listing(map(flat.name, tied)),
            "DEFAULT_TOLERANCE": default_tolerance(flat),
            "LONGEST_STEP": longest_step(equations.reads_time, max(frequencies, default=0.0)),
            "NEWTON_TOLERANCE": TOLERANCE,
            "NOISE_LEVEL": NOISE_LEVEL,
            "NEGLIGIBLE": NEGLIGIBLE,
            "AGREEMENT": AGREEMENT,
            "RAMP_SECONDS": RAMP_SECONDS,
        }

    def _functions(self) -> Iterator[str]:
        functions = self._equations.functions
        names = [function.name() for function in functions]
        yield "".join(f"Evaluate {name};\nWorkSizes {name}_work;\n" for name in names)
        yield array("Function FUNCTIONS", ((Code(name), Code(f"{name}_work")) for name in names))
        yield from _pattern("JACOBIAN", functions.jacobian.sparsity_out(0))
        yield from _pattern("LEAST_CHANGE", functions.least_change.sparsity_out(0))

    def _model(self) -> Iterator[str]:
        flat, system, equations = self._flat, self._system, self._equations
        unknowns = np.r_[system.x, system.z]
        yield array("char *const VARIABLE_NAMES", (v.name for v in self._variables.all))
        yield array("char *const UNKNOWN_NAMES", map(flat.name, unknowns))
        yield array("double NOMINAL", equations.nominal)
        yield array("double ABSOLUTE_TOLERANCE", absolute_tolerances(system))
        outputs = self._variables.computed_outputs
        yield array("double OUTPUT_TOLERANCE", output_tolerances(flat, outputs))
        yield array("double CONSTRAINT_NORMS", equations.constraint_norms())
        yield array("int TIED_IN_X", map(self._state, self._start.initializer.tied_states))
        yield array("bool IS_IN_LOOP", equations.unknowns_without_rates() if self._loops else [])
        yield array("Given GIVEN", self._given())
        yield array("Piece PIECES", self.pieces)
        yield array("Signal SIGNALS", self._signals)

    def _given(self) -> Iterator[tuple[Any, ...]]:
        """The members of a `Given` for each input, and then for each parameter."""
        variables = self._variables
        for k, variable in enumerate(variables.of_kind(Kind.INPUT)):
            yield k, *variables.bounds(variable), self._equations.rate_matters[k]
        for k, variable in enumerate(variables.of_kind(Kind.PARAMETER)):
            yield Code(f"AT_P + {k}"), *variables.bounds(variable), False

    def _events(self) -> Iterator[str]:
        flat = self._flat
        names = [flat.variables.owner(switch.holds) for switch in flat.switches]
        names += [describe_limit(flat, slot) for slot in flat.limit_slots]
        yield array("char *const CONDITION_NAMES", names)

        position_in_u = dict(zip(flat.discretes, flat.input_positions(flat.discretes), strict=True))
        assignments = []
        for owner, (slot, _) in self._equations.assignments:
            if slot in position_in_u:
                place = position_in_u[slot], _NONE, 1.0
            else:
                root = flat.root[slot]
                place = _NONE, self._state(root), flat.sign[slot] / flat.nominal[root]
            assignments.append((owner, *place, flat.name(slot)))
        yield array("Assignment ASSIGNMENTS", assignments)

    def _beginning(self) -> Iterator[str]:
        flat, start, equations = self._flat, self._start, self._equations
        y, known = equations.scaled_start()
        impulses = np.zeros(len(self._system.constraints))
        yield array("double START_Y", y)
        yield array("double START_KNOWN", known)
        yield array("bool HELD_BEFORE", start.held_before)
        yield array("double DECLARED_KNOWN", np.r_[start.declared_forcing.known(), impulses])

        targets = [
            (Code(reason), self._state(flat.slot_of(number)), value, nominal, description)
            for (reason, number, value, description), nominal in zip(
                start.targets, equations.target_nominals(), strict=True
            )
        ]
        yield array("Target TARGET_LIST", targets)
        settles = np.isin(equations.stores, start.settling)
        has_equation = np.isin(equations.stores, start.initial_equations.states)
        states = map(self._state, equations.stores)
        yield array("Store STORES", zip(states, settles, has_equation, strict=True))

    def _state(self, slot: int) -> int:
        """The position of a slot in x, or `_NONE`."""
        return self._position_in_x.get(slot, _NONE)


def _pieces_of(signal: Signal, name: str) -> list[tuple[float, ...]]:
    """The origin and the coefficients of each piece of the signal on the input `name`."""
    breaks = np.asarray(signal.breakpoints(), float)
    origins = np.r_[breaks[:1], breaks] if len(breaks) else np.zeros(1)
    table: Array = np.vstack([origins, signal.pieces(origins, times_inside(breaks))])
    if not np.isfinite(table).all():
        raise ModelError(
            f"The {type(signal).__name__} given to '{name}' is not a finite number at all times. "
            "Look for a gap in its data, or a division by zero."
        )
    return list(map(tuple, table.T.tolist()))


def _pattern(name: str, pattern: ca.Sparsity) -> Iterator[str]:
    """A `Pattern` of `runtime/sparse_lu.h`, after its three arrays."""
    parts = {"FIRST": pattern.colind(), "ROW": pattern.row(), "ORDER": _column_order(pattern)}
    for part, values in parts.items():
        yield "static " + array(f"int {name}_{part}", values)
    members = pattern.size1(), *(Code(f"{name}_{part}") for part in parts)
    yield f"const Pattern {name}_PATTERN = {literal(members)};\n"


def _column_order(pattern: ca.Sparsity) -> Ints:
    """COLAMD's order, which keeps the factors sparse whichever rows become the pivots.

    SciPy gives it only with a factorisation, so this takes a matrix with a dominant diagonal.
    """
    size = pattern.size1()
    if not size:
        return np.empty(0, np.int64)
    ones = sparse.csc_matrix(
        (np.ones(pattern.nnz()), pattern.row(), pattern.colind()), (size, size)
    )
    return np.argsort(splu(ones + size * sparse.eye(size, format="csc"), "COLAMD").perm_c)
