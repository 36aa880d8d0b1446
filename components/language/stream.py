"""How flowing water carries and mixes temperature."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import casadi as ca

from ..support.types import Expr

TRICKLE = 1e-11
"""Flow in m3/s, a millilitre a day, below which the direction of flow fades out."""

_STILL = 1e-8
"""A reported temperature ignores flows below this, which may be the solver's noise."""


def inflow(q: Expr) -> Expr:
    """max(q, 0), smooth and never zero, with inflow(q) - inflow(-q) = q."""
    # Written as a sum of positive terms: (q + sqrt(q^2 + e^2)) / 2 cancels to zero for q << 0.
    return ca.fmax(q, 0) + TRICKLE**2 / (2 * (ca.sqrt(q * q + TRICKLE**2) + ca.fabs(q)))


def throughflow(q: Expr) -> Expr:
    """|q|, smooth and never zero: inflow(q) + inflow(-q)."""
    return ca.sqrt(q * q + TRICKLE**2)


def mix(flows: Sequence[Expr], temperatures: Sequence[Expr]) -> Expr:
    """The temperature where streams meet; a flow is positive towards the meeting point."""
    weights = [inflow(q) for q in flows]
    return sum(w * T for w, T in zip(weights, temperatures, strict=True)) / sum(weights)


def mix_others(flows: Sequence[Expr], temperatures: Sequence[Expr]) -> list[Expr]:
    """For each stream, the mix of all the others: what it would get by flowing away.

    Leaving out its own keeps a chain of components without volume free of algebraic loops.
    """
    if len(flows) <= 2:
        return list(temperatures[::-1])
    weights = [inflow(q) for q in flows]
    heats = [w * T for w, T in zip(weights, temperatures, strict=True)]
    return [h / w for h, w in zip(_sum_others(heats), _sum_others(weights), strict=True)]


def _sum_others(terms: list[Expr]) -> list[Expr]:
    before = list(accumulate(terms[:-1], initial=0))
    after = list(accumulate(terms[:0:-1], initial=0))[::-1]
    return [left + right for left, right in zip(before, after, strict=True)]


def carried(port: Any) -> Expr:
    """Flow times temperature into a component at `port`, in m3 K/s."""
    return inflow(port.q) * port.T_in - inflow(-port.q) * port.T_out


def passing(port: Any) -> Expr:
    """The temperature of the water at `port`: the component's own unless water flows in."""
    entering = ca.fmax(port.q, 0) ** 2
    return port.T_out + (port.T_in - port.T_out) * entering / (entering + _STILL**2)
