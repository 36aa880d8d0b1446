"""The lift of a centrifugal pump, from points of its curve."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from ..support.types import Expr
from .friction import quadratic


def checked_curve(curve: Any) -> tuple[tuple[float, float], ...]:
    points = sorted((float(q), float(lift)) for q, lift in curve)
    flows, lifts = np.array(points).reshape(-1, 2).T
    if not points or not np.isfinite(points).all() or flows[0] < 0 or flows[-1] <= 0:
        raise ValueError("give finite points (flow in m3/s, lift in Pa), with flows from 0 up")
    if (np.diff(flows) == 0).any():
        raise ValueError("two points have the same flow")
    if lifts.max() <= 0 or (len(points) > 1 and lifts[-1] >= min(lifts[0], lifts[-2])):
        raise ValueError("the lift must be positive at first and fall towards the last point")
    return tuple(points)


def lift_from_curve(curve: tuple[tuple[float, float], ...], q: Expr, speed: Expr) -> Expr:
    """A quadratic spline that keeps the points' shape, so a falling curve stays falling.

    Each term is of degree two in flow and speed together. That is the affinity law, without a
    division by the speed.
    """
    flows, lifts = _from_shutoff(*np.array(curve).T)
    secants = np.diff(lifts) / np.diff(flows)
    slopes = np.gradient(lifts, flows, edge_order=2)
    for k, secant in enumerate(secants):
        slopes[k : k + 2] = np.clip(slopes[k : k + 2], min(2 * secant, 0), max(2 * secant, 0))
    halfway = 2 * secants - (slopes[:-1] + slopes[1:]) / 2
    between = np.arange(1, len(flows))
    knots = np.insert(flows, between, (flows[:-1] + flows[1:]) / 2)
    bends = np.diff(np.insert(slopes, between, halfway)) / np.diff(knots) / 2
    drag = (lifts.max() - lifts[-1]) / flows[-1] ** 2
    lift = (lifts[0] * speed + slopes[0] * q) * speed + drag * ca.fmin(q, 0) ** 2
    lift -= quadratic(drag, q) - drag * ca.fabs(q) * q  # only its slope at zero flow
    for knot, change in zip(knots, np.diff([0, *bends, -drag]), strict=True):
        lift += float(change) * ca.fmax(q - float(knot) * speed, 0) ** 2
    return lift


def _from_shutoff(flows: Any, lifts: Any) -> tuple[Any, Any]:
    """At least three points, the first at zero flow; missing ones lie on lift = a - b q^2."""
    if len(flows) == 1:  # a design point, with a third more lift at shut-off
        flows, lifts = flows * [0, 1], lifts * [4 / 3, 1]
    drag = (lifts[0] - lifts[1]) / (flows[1] ** 2 - flows[0] ** 2)
    if flows[0] > 0:
        flows, lifts = np.r_[0, flows], np.r_[lifts[0] + max(drag, 0) * flows[0] ** 2, lifts]
    if len(flows) == 2:
        middle = flows[1] / 2
        flows, lifts = np.insert(flows, 1, middle), np.insert(lifts, 1, lifts[0] - drag * middle**2)
    return flows, lifts
