"""A model as CasADi functions in SI units. `Model` documents them for the user.

An export takes three steps:

1. `scaled_dae.py` scales the residuals of a system, and solves for its algebraic unknowns.
2. `input_signals.py` builds the signals in, so that only the declared inputs remain arguments.
3. This module, `discretize.py` or `implicit.py` wraps the result, with named arguments.
"""

from __future__ import annotations

from collections.abc import Iterable

import casadi as ca
import numpy as np

from ...components.language.arguments import checked_flag
from ..formulation import Formulation
from ..symbolic.arrays import Ints
from ..symbolic.functions import symbol_type, symbols_of
from .caveats import warn_of_caveats
from .input_signals import ExportedInputs
from .scaled_dae import CONDENSED_UP_TO, cheapest_dae, condensed_dae, sparse_dae


def rate_function(formulation: Formulation, rates: bool) -> ca.Function:
    """f(x, u, p, t) -> xdot."""
    return exported("f", condensed_dae(formulation).rate, formulation, ["xdot"], rates)


def output_function(
    formulation: Formulation, names: str | Iterable[str], rates: bool
) -> ca.Function:
    """h(x, u, p, t) -> y."""
    slots = selected_slots(formulation, names)
    is_large = len(formulation.condensed_system.z) > CONDENSED_UP_TO
    dae = sparse_dae(formulation) if is_large else condensed_dae(formulation)
    return exported("h", dae.with_algebraics_solved(dae.outputs(slots)), formulation, ["y"], rates)


def jump_function(formulation: Formulation) -> ca.Function:
    """(x, u_before, u_after, p, t) -> x_after."""
    dae, inputs = cheapest_dae(formulation), ExportedInputs.of(formulation)
    warn_of_caveats(formulation)
    parameters = len(formulation.flat_dae.parameters)
    lengths = dict(x=dae.nx, u_before=inputs.free, u_after=inputs.free, p=parameters, t=1)
    kind = ca.SX if dae.jump is None else symbol_type(dae.jump)
    x, before, after, p, t = arguments = [kind.sym(*pair) for pair in lengths.items()]
    if dae.jump is not None:
        all_inputs = inputs.function()
        x = dae.jump(x, all_inputs(before, 0, t)[0], all_inputs(after, 0, t)[0], p, t)
    return ca.Function("jump", arguments, [x], list(lengths), ["x_after"])


def selected_slots(formulation: Formulation, names: str | Iterable[str]) -> Ints:
    """The slots of names, vectors and patterns, in the order asked for."""
    return np.array(list(formulation.variables.select(names).values()), np.int64)


def exported(
    name: str, f: ca.Function, formulation: Formulation, results: list[str], rates: bool
) -> ca.Function:
    """`f(x, [z], u, du, p, t)` as a function of (x, [z], u, p, t, [du]), with the declared u."""
    rates = checked_flag(rates, "rates")
    warn_of_caveats(formulation)
    inputs = ExportedInputs.of(formulation)
    *unknowns, _, _, p, t = symbols_of(f)
    u, du = (symbol_type(f).sym(key, inputs.free) for key in ("u", "du"))
    all_u, all_du = inputs.function()(u, du if rates else 0, t)
    values = f.call([*unknowns, all_u, all_du, p, t])

    arguments = dict(zip(("x", "z"), unknowns, strict=False)) | {"u": u, "p": p, "t": t}
    if rates:
        arguments["du"] = du
    return ca.Function(name, list(arguments.values()), values, list(arguments), results)
