"""What a component declares about its own results, for the plausibility check."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..support.types import Expr


@dataclass(frozen=True)
class Expectation:
    """Something that holds while a component does its job, such as meeting a demand.

    Return these from `Component.expectations`. One is violated while `amount` is above `tolerance`.
    If that lasts, or holds in a steady state, the user gets a `ModelWarning`.

    Args:
        problem: What is wrong then, as the beginning of a sentence that goes on with "at" and the
            names of the parts: "The heat falls short of the demand".
        amount: The size of the problem in `unit`, as an expression of the component's fields.
        unit: The unit of `amount`.
        tolerance: The greatest `amount` that is no problem: a number or an expression.
        causes: For each likely cause, a sentence and the condition under which it applies. The
            first that applies is reported. The condition `True` always applies.
    """

    problem: str
    amount: Expr
    unit: str = ""
    tolerance: Expr = 0.0
    causes: Mapping[str, Expr] = field(default_factory=dict)
