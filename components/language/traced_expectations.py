"""A component's expectations as functions of its symbols.

They are no part of the equations, so they cost a solver and an exported function nothing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ..support.errors import ModelError
from ..support.types import Expr
from .expectation import Expectation


class TracedExpectation(NamedTuple):
    """An `Expectation` of all the instances of a template."""

    problem: str
    unit: str
    causes: list[str]
    """The sentences. The last one is empty, and stands for an unknown cause."""
    columns: NDArray[np.int64]
    """The columns of the template that it reads."""
    function: ca.Function
    """(their values, the time) -> (amount, tolerance, the number of the cause)."""


def traced_expectations(
    declared: Any, values: Expr, time: Expr, title: str
) -> list[TracedExpectation]:
    """Turn a component's expectations into functions.

    Args:
        declared: What its `expectations()` returned.
        values: The symbols of its fields, as one column.
        time: The symbol of the time.
        title: What messages call the component.

    Returns:
        One entry for each expectation.

    Raises:
        ModelError: If `declared` is not a list of valid expectations.
    """
    is_list = isinstance(declared, list | tuple)
    if not is_list or not all(isinstance(entry, Expectation) for entry in declared):
        raise ModelError(f"expectations() of {title} must return a list of Expectation.")
    traced = []
    for expectation in declared:
        try:
            traced.append(_traced(expectation, values, time))
        except (RuntimeError, NotImplementedError, TypeError, ValueError, AttributeError) as error:
            raise ModelError(
                f"The expectation '{expectation.problem}' of {title} needs an amount, a tolerance "
                "and conditions that are single values, from its own fields and without der()."
            ) from error
    return traced


def _traced(expectation: Expectation, values: Expr, time: Expr) -> TracedExpectation:
    cause = ca.SX(len(expectation.causes))
    for number, condition in reversed(list(enumerate(expectation.causes.values()))):
        cause = ca.if_else(ca.SX(condition), number, cause)
    parts = [ca.SX(part) for part in (expectation.amount, expectation.tolerance, cause)]
    if not all(part.is_scalar() for part in parts):
        raise ValueError("not a single value")
    result = ca.densify(ca.vertcat(*parts))
    columns = np.flatnonzero(ca.which_depends(result, values, 1, False))
    argument = values[columns.tolist()] if len(columns) else ca.SX(0, 1)
    function = ca.Function("expectation", [argument, time], [result])
    causes = [*expectation.causes, ""]
    return TracedExpectation(expectation.problem, expectation.unit, causes, columns, function)
