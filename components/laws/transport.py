"""Carry heat along a row of cells, in either direction, with a loss to the surroundings."""

from typing import Any

import casadi as ca

from ..language.stream import inflow, throughflow
from ..support.types import Expr

LIMITER_EPSILON = 0.05**2
"""Below this square of a difference in K, the limiter gives way to a plain second-order slope."""


def transport(T: Expr, ends: tuple[Any, Any], leak: Expr, ambient: Expr) -> tuple[Expr, Expr]:
    """What each cell gains, and what all lose together, as flow times temperature.

    `ends` are the ports at the first and the last cell. `leak` is one cell's conductance to the
    `ambient`, as a flow. A van Albada limiter keeps fronts sharp without overshoot.

    A plain upwind cell cools the flow by 1 / (1 + k), with k = leak / flow, where the truth is
    exp(-k). So the entering water loses the difference on the way in, and the limiter sees only
    departures from that exponential. The steady outlet is then exact for any number of cells.
    """
    first, last = ends
    forward, back, flow = inflow(first.q), inflow(-first.q), throughflow(first.q)
    k = leak / flow
    decay = ca.exp(-k)
    row = ca.vertcat(first.T_in, T, last.T_in) - ambient
    before, own, after = row[:-2], row[1:-1], row[2:]
    arriving = forward * before + back * after
    kept = (1 + k) * decay
    gain = kept * arriving - (flow + leak) * own
    if T.numel() > 1:
        fade = (1 - decay) / flow
        steps = (1 - fade * back) * row[1:] - (1 - fade * forward) * row[:-1]
        a, b = steps[:-1], steps[1:]
        slope = (a + b) * (a * b + LIMITER_EPSILON) / (a * a + b * b + 2 * LIMITER_EPSILON)
        extra = (decay * forward / 2) * slope[:-1] + (decay * back / 2) * slope[1:]
        gain += ca.vertcat(0, extra) - ca.vertcat(extra, 0)
    return gain, (1 - kept) * ca.sum1(arriving) + leak * ca.sum1(own)
