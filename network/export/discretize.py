"""F(x, u, p, t) -> x_next: carry the states across a step of time, as one CasADi function.

The step is cut at each breakpoint of a signal. A `Stepper` crosses each smooth interval, and the
states jump between two intervals.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from ...components import ModelError, Option, Parameter
from ...components.language.arguments import checked_rtol, count, one_of
from ...components.support.types import Expr
from ..formulation import Formulation
from ..symbolic.call_nodes import as_call_node
from .caveats import warn_of_caveats
from .input_signals import ExportedInputs
from .scaled_dae import CONDENSED_UP_TO, cheapest_dae, collocation_dae, condensed_dae
from .stepper import Stepper

TIME_TOLERANCE = 1e-9
"""A breakpoint within this fraction of dt after a step's end belongs to that step.

Whichever way k dt is rounded, a breakpoint on the grid then belongs to exactly one step.
"""

_DIFFERENTIATED_UP_TO = 100
"""The most algebraic unknowns if the ODE's Jacobian must be written out. Its size is their cube."""

_RADAU_RTOL, _IDAS_RTOL = 1e-6, 1e-10
"""IDAS needs the tighter default, because its derivatives are only as exact as its values."""


def discretize(
    formulation: Formulation, dt: float, method: str, steps: int | None, rtol: float | None
) -> ca.Function:
    """The function that `Model.discretize` documents."""
    dt = Parameter("s", positive=True).checked(dt, "dt")
    steps, rtol = _checked_settings(method, steps, rtol)
    ode = formulation.reduced
    if method == "radau":
        dae = collocation_dae(ode)
    else:
        dae = condensed_dae(ode, CONDENSED_UP_TO if steps else _DIFFERENTIATED_UP_TO)
    warn_of_caveats(formulation)
    stepper = Stepper(dae, ExportedInputs.of(formulation))

    lengths = {"x": dae.nx, "u": stepper.inputs.free, "p": len(dae.flat.parameters), "t": 1}
    x, u, p, t = arguments = [ca.MX.sym(name, length) for name, length in lengths.items()]
    if dae.nx:
        if method == "radau":
            smooth = stepper.radau(steps, rtol or _RADAU_RTOL)
        elif method == "idas":
            smooth = stepper.idas(rtol or _IDAS_RTOL)
        else:
            smooth = stepper.rk4(steps or stepper.rk4_steps(dt))
        x = _across_breakpoints(stepper, smooth, x, ca.vertcat(u, p), t, dt)
    F = ca.Function("F", arguments, [x], list(lengths), ["x_next"])
    is_explicit = method == "rk4" and not dae.nz
    if dae.nx and not is_explicit:
        F = as_call_node(F)
    return F if ode is formulation else _on_all_states(F, formulation, stepper.inputs, dt)


def _checked_settings(
    method: str, steps: int | None, rtol: float | None
) -> tuple[int | None, float | None]:
    Option(convert=one_of("radau", "idas", "rk4")).checked(method, "method")
    if rtol is not None:
        rtol = checked_rtol(rtol)
        if steps is not None or method == "rk4":
            raise ModelError("`rtol` has no effect on fixed steps. Give one or the other.")
    if steps is not None:
        steps = Option(convert=count).checked(steps, "steps")
        if method == "idas":
            raise ModelError("IDAS chooses its own steps. Give `rtol`, or another `method`.")
    return steps, rtol


def _across_breakpoints(
    stepper: Stepper, smooth: ca.Function, x: Expr, u_and_p: Expr, t: Expr, dt: float
) -> Expr:
    """The states at t + dt. The graph has room for as many intervals as any step can have."""
    breaks = stepper.inputs.breakpoints
    if not len(breaks):
        return smooth(x, u_and_p, t, dt)
    tolerance = TIME_TOLERANCE * dt
    breaks_within_dt = np.searchsorted(breaks, breaks + dt + tolerance) - np.arange(len(breaks))
    intervals = int(breaks_within_dt.max()) + 1
    # The number of a piece is the count of the breakpoints before it.
    first, last = (ca.sum1(ca.DM(breaks) <= time + tolerance) for time in (t, t + dt))
    pieces = first + ca.DM(np.arange(intervals)).T
    every_interval = _one_interval(stepper, smooth).fold(intervals)
    return every_interval(ca.vertcat(x, t), pieces, last, u_and_p, t + dt)[:-1]


def _one_interval(stepper: Stepper, smooth: ca.Function) -> ca.Function:
    """Take (x, t) through the piece `number` and into the next; past the `last`, do nothing."""
    table, ends = stepper.piece_table, np.r_[stepper.inputs.breakpoints, 0.0]
    state = ca.MX.sym("state", stepper.dae.nx + 1)
    u_and_p = ca.MX.sym("given", stepper.known.numel_in(0) - len(table))
    number, last, end = (ca.MX.sym(name) for name in ("number", "last", "end"))
    x, t = state[:-1], state[-1]

    # A graph cannot index by a symbol, so a column is picked by a vector with a single one.
    all_numbers = ca.DM(np.arange(len(ends)))
    this_piece, next_piece = all_numbers == number, all_numbers == ca.fmin(number + 1, last)
    stop = ca.if_else(number < last, ca.fmin(ca.dot(ca.DM(ends), this_piece), end), end)
    before, after = (ca.vertcat(u_and_p, ca.DM(table) @ one) for one in (this_piece, next_piece))
    x = stepper.after_step(smooth(x, before, t, stop - t), before, after, stop)

    arguments = [state, number, last, u_and_p, end]
    go, stay = (ca.Function("interval", arguments, [y]) for y in (ca.vertcat(x, stop), state))
    either = ca.Function.if_else("interval", go, stay)
    return ca.Function("interval", arguments, [either(number <= last, *arguments)])


def _on_all_states(
    F: ca.Function, unreduced: Formulation, inputs: ExportedInputs, dt: float
) -> ca.Function:
    """The reduced model's step `F`, as a function of the DAE's states.

    If they were integrated, the dependent states would keep any imbalance that they start with,
    and ignore a change in a prescribed flow. So they are computed from the independent ones.
    """
    all_states, dae = unreduced.index1_system.x, cheapest_dae(unreduced.reduced)
    position = {slot: k for k, slot in enumerate(all_states.tolist())}
    x, (_, u, p, t) = ca.MX.sym("x", len(all_states)), F.mx_in()
    independent = F(x[[position[slot] for slot in dae.x.tolist()], 0], u, p, t)
    inputs_at_end = inputs.function()(u, 0, t + dt + TIME_TOLERANCE * dt)
    completion = dae.with_algebraics_solved(dae.outputs(all_states))
    x_next = completion(independent, *inputs_at_end, p, t + dt)
    return ca.Function("F", [x, u, p, t], [x_next], F.name_in(), F.name_out())
