"""How flowing water carries and mixes temperature: Modelica's stream connectors.

Each port has two temperatures, and both are defined for either direction of flow. `T_out` is that
of the water which would leave the component, and `T_in` that of the water which would enter it.
Where streams meet, they mix in proportion to their flows towards the meeting point::

    T = sum(max(q_i, 0) T_i) / sum(max(q_i, 0))

Here max(q, 0) is replaced by a function that is smooth and never zero. So every temperature is
defined at standstill too, and a flow can reverse without an event.

Source: R. Franke et al., "Stream Connectors - An Extension of Modelica for Device-Oriented Modeling
of Convective Transport Phenomena", 7th International Modelica Conference, 2009.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import casadi as ca

from ..support.types import Expr

TRICKLE = 1e-11
"""The flow in m3/s, about a millilitre a day, over which a change of direction is smoothed.

`network/export/smooth_reversal.py` widens this smoothing for MPC. It recognises the two places
where `TRICKLE**2` stands in `inflow` and `throughflow`, so keep the form of those expressions.
"""

NOISE_FLOW = 1e-8
"""A reported temperature ignores flows below this, in m3/s, since they may be numerical noise."""


def inflow(q: Expr) -> Expr:
    """Compute a max(q, 0) that is smooth and never zero.

    Args:
        q: A flow in m3/s.

    Returns:
        (q + sqrt(q^2 + TRICKLE^2)) / 2 in m3/s, so that inflow(q) - inflow(-q) = q.
    """
    # Written as a sum of positive terms. The formula above would round to zero for q << 0.
    return ca.fmax(q, 0) + TRICKLE**2 / (2 * (ca.sqrt(q * q + TRICKLE**2) + ca.fabs(q)))


def throughflow(q: Expr) -> Expr:
    """Compute an abs(q) that is smooth and never zero.

    Args:
        q: A flow in m3/s.

    Returns:
        inflow(q) + inflow(-q), in m3/s.
    """
    return ca.sqrt(q * q + TRICKLE**2)


def mix(flows: Sequence[Expr], temperatures: Sequence[Expr]) -> Expr:
    """Mix the streams that meet at a point.

    Args:
        flows: The flow of each stream in m3/s, positive towards the point.
        temperatures: The temperature in degC that each stream has if it flows towards the point.

    Returns:
        The mixed temperature in degC.
    """
    weights = [inflow(q) for q in flows]
    return sum(w * T for w, T in zip(weights, temperatures, strict=True)) / sum(weights)


def mix_others(flows: Sequence[Expr], temperatures: Sequence[Expr]) -> list[Expr]:
    """For each stream, mix all the other streams. This is Modelica's `inStream`.

    A stream's own temperature is left out. Otherwise a chain of components without volume would
    contain algebraic loops.

    Args:
        flows: The flow of each stream in m3/s, positive towards the point where they meet.
        temperatures: The temperature in degC that each stream has if it flows towards the point.

    Returns:
        The temperature in degC that each stream has if it flows away from the point. A single
        stream gets its own temperature back.
    """
    if len(flows) <= 2:
        return list(temperatures[::-1])
    weights = [inflow(q) for q in flows]
    weighted = [w * T for w, T in zip(weights, temperatures, strict=True)]
    sums = zip(_sum_others(weighted), _sum_others(weights), strict=True)
    return [weighted_sum / total_weight for weighted_sum, total_weight in sums]


def _sum_others(terms: list[Expr]) -> list[Expr]:
    """For each term, the sum of all the others, with a number of additions that grows linearly.

    Subtracting each term from the total would lose the small terms next to a large one.
    """
    sums_before = list(accumulate(terms[:-1], initial=0))
    sums_after = list(accumulate(reversed(terms[1:]), initial=0))[::-1]
    return [before + after for before, after in zip(sums_before, sums_after, strict=True)]


def carried(port: Any) -> Expr:
    """Compute the heat that the water carries into a component at one port.

    Args:
        port: The symbols of the port.

    Returns:
        The heat flow above 0 degC, divided by rho c, in m3 K/s. It is negative if water leaves.
    """
    return inflow(port.q) * port.T_in - inflow(-port.q) * port.T_out


def port_temperature(port: Any) -> Expr:
    """Compute the temperature to report for the water at a port, like Modelica's `actualStream`.

    Args:
        port: The symbols of the port.

    Returns:
        `T_in` if water enters, and `T_out` if it leaves or stands still, in degC.
    """
    inflow_squared = ca.fmax(port.q, 0) ** 2
    return port.T_out + (port.T_in - port.T_out) * inflow_squared / (inflow_squared + NOISE_FLOW**2)
