"""The flow of a consumer that controls its return temperature.

The energy balance gives the flow that meets a demand::

    q = demand / (rho c (T_supply - T_return))

This grows without bound as the supply cools to `T_return`, and the consumer cannot see why it does.
After a cold start, or if the plant is too cold, a far greater flow only ruins the pressures. But a
small load at the end of a long pipe needs just that: its flow must keep the pipe warm, and its
drop is then a fraction of a kelvin. So the flow has two ranges:

- Up to the *usual flow*, that of a drop of some kelvins, it follows the demand at once.
- From there it rises slowly to the *warming flow*, until warm water arrives. It always falls at
  once.

In this module a demand is a heat flow divided by rho c, in m3 K/s.
"""

from ..support.types import Expr
from .smooth import smooth_max, smooth_min, smooth_step

USUAL_DROP_IF_HOT, USUAL_DROP_IF_COLD = 5.0, 1.0
"""The smallest usual drop in K: about a fifth of that for which such a network is designed."""

COLD_RETURN, HOT_RETURN = 20.0, 30.0
"""A network counts as cold up to the first `T_return` in degC, and as hot from the second."""

SMALLEST_DROP = 0.01
"""In K, ten times the solver's tolerance. It makes the flow go to zero with the demand."""

DROP_WIDTH = 0.1
"""The width of the rounded corner at a least drop, as a fraction of that drop."""

MAX_WARMING_FLOW = 1e-3
"""In m3/s, for a consumer without a `q_max`: about the most that the valve of a house passes.

It keeps water of 80 degC above 50 degC through 7 km of pipe that loses 0.3 W/(m K).
"""

WARMING_RATE = MAX_WARMING_FLOW / 36_000
"""In m3/s per s. A cold start then flushes 0.2 m3 of pipe for each house with at most 0.1 l/s."""

GROWTH_TIME = 7200.0
"""In s. The flow also gains one usual flow in this time, so that the rate suits a large load."""

NEARLY_WARM, CATCH_UP = 3.0, 4.0
"""Within this many K below `T_return`, the rate grows by up to this factor.

Water that entered a pipe during a rise of the flow leaves it warm enough only if the flow rises as
fast again. Without a reserve for that, a small load would stay just too cold.
"""


def usual_flow(demand: Expr, T_supply: Expr, T_return: Expr) -> Expr:
    """Compute the flow that meets a demand, up to that of the smallest usual drop.

    Args:
        demand: The heat flow divided by rho c, in m3 K/s.
        T_supply: The temperature of the entering water in degC.
        T_return: The wanted temperature of the leaving water in degC.

    Returns:
        The flow in m3/s.
    """
    return _flow(demand, T_supply - T_return, _usual_drop(T_return))


def warming_flow(demand: Expr, T_supply: Expr, T_return: Expr, q_max: Expr | None) -> Expr:
    """Compute the flow that meets a demand even with a tiny drop.

    Args:
        demand: The heat flow divided by rho c, in m3 K/s.
        T_supply: The temperature of the entering water in degC.
        T_return: The wanted temperature of the leaving water in degC.
        q_max: The consumer's own greatest flow in m3/s, or `None` if it has none.

    Returns:
        The flow in m3/s. It is at least the usual flow. The caller must limit it to `q_max`.
    """
    # Twice q_max, so that the wide corner here lies beyond the narrow one at q_max itself.
    greatest_flow = MAX_WARMING_FLOW if q_max is None else 2 * q_max
    least_drop = smooth_max(demand / greatest_flow, SMALLEST_DROP, DROP_WIDTH * SMALLEST_DROP)
    usual_drop = _usual_drop(T_return)
    least_drop = smooth_min(least_drop, usual_drop, DROP_WIDTH * usual_drop)
    return _flow(demand, T_supply - T_return, least_drop)


def warming_rate(usual: Expr, T_supply: Expr, T_return: Expr) -> Expr:
    """Compute how fast the flow may rise above the usual one.

    Args:
        usual: The usual flow in m3/s.
        T_supply: The temperature of the entering water in degC.
        T_return: The wanted temperature of the leaving water in degC.

    Returns:
        The rate in m3/s per s.
    """
    is_nearly_warm = smooth_step(1 - (T_return - T_supply) / NEARLY_WARM)
    return (WARMING_RATE + usual / GROWTH_TIME) * (1 + (CATCH_UP - 1) * is_nearly_warm)


def slowly_above(usual: Expr, needed: Expr, q: Expr, lead: Expr) -> Expr:
    """Limit the rate at which a flow with lag q' = target - q rises above the usual one.

    Beyond the usual flow the rate then does not depend on q. So the search for a settled start ends
    at the usual flow, and a cold network does not begin with the warming flow.

    Args:
        usual: The flow in m3/s up to which there is no limit.
        needed: The flow in m3/s at which it is to come to rest.
        q: The present flow in m3/s.
        lead: The lag times the greatest rate, in m3/s.

    Returns:
        The target in m3/s.
    """
    width = lead / 4  # so that both corners are exact wherever the flow can rest
    reachable = smooth_max(usual + width, q + lead, width)
    return smooth_min(needed, reachable, width)


def _usual_drop(T_return: Expr) -> Expr:
    """The smallest drop in K that is usual at this return temperature."""
    is_hot = smooth_step((T_return - COLD_RETURN) / (HOT_RETURN - COLD_RETURN))
    return USUAL_DROP_IF_COLD + is_hot * (USUAL_DROP_IF_HOT - USUAL_DROP_IF_COLD)


def _flow(demand: Expr, drop: Expr, least_drop: Expr) -> Expr:
    """The flow in m3/s that meets the demand with `drop`, which counts as at least `least_drop`."""
    return demand / smooth_max(drop, least_drop, DROP_WIDTH * least_drop)
