"""Say why a block of algebraic equations could not be solved.

Each cause is named only if the block shows it, so that the user does not look for a part that the
model does not have.
"""

from __future__ import annotations

import numpy as np

from ...components import SolverError
from ...components.support.messages import format_time, listing
from ...components.support.types import Array
from ..formulation import Formulation
from ..numerics.block_newton import Block
from ..numerics.lu import factorise
from ..numerics.numeric_system import NumericSystem
from ..reduction.diagnostics import owners
from ..symbolic.arrays import Ints
from .inputs import Forcing


def no_solution(
    formulation: Formulation,
    numeric: NumericSystem,
    block: Block,
    x: Array,
    z: Array,
    forcing: Forcing,
) -> SolverError:
    """The error for a `block` of the residuals, at the scaled `x` and the guess `z`."""
    flat, arguments = numeric.flat, (x, z, forcing.known())
    equations, unknowns = _loop_of(numeric, block)
    is_finite = np.isfinite(numeric.residuals(*arguments)[block.rows]).all()
    jacobian = numeric.residual_jacobian(*arguments)[:, block.columns][block.rows]
    wired = [flat.name(slot) for slot in flat.wired[:, 0] if flat.root[slot] in unknowns]
    dependent = np.intersect1d(flat.slot_of(unknowns), formulation.state_slots)
    is_constraint = np.isin(flat.equation_of(equations), numeric.system.constraints).any()

    if not is_finite:
        cause = (
            "They give NaN or infinity. Look for a division by zero, or for a root or a logarithm "
            "of a negative number. A start value within the domain may help."
        )
    elif wired:
        cause = (
            f"They form an algebraic loop through {listing(wired)}. A `Lag` in that signal "
            "removes the loop."
        )
    elif is_constraint and len(dependent) and formulation.reduced is formulation:
        cause = (
            f"The reduction computes {listing(map(flat.name, dependent))} from a constraint, "
            "which no longer determines that here. The DAE does not need this step."
        )
    elif factorise(jacobian) is None:
        cause = "Their Jacobian is singular: an equation is flat here, or repeats the others."
    else:
        cause = "Look for an equation that cannot be met, or give a start value nearer to its root."
    return SolverError(
        f"At t = {format_time(forcing.t)} no single solution was found for "
        f"{listing(map(flat.name, unknowns))}, from the equations of "
        f"{listing(owners(flat, equations))}. {cause}",
        forcing.t,
    )


def _loop_of(numeric: NumericSystem, block: Block) -> tuple[Ints, Ints]:
    """The rows and the unknowns of a block, with those that the plan has substituted into it."""
    plan = numeric.system.plan
    residuals, torn = plan.residuals[block.rows], plan.tearing_variables[block.columns]
    steps = plan.steps.where(plan.requirements(torn, residuals).steps & plan.affected_by(torn))
    return np.r_[residuals, steps.row], np.r_[torn, steps.unknown]
