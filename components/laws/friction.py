"""The laws of pressure loss that pipes and valves share.

A valve or a fitting follows the quadratic law dp = theta abs(q) q. A pipe follows Darcy-Weisbach,
dp = f (length / diameter) rho abs(v) v / 2. With the Reynolds number Re and the relative roughness
e = roughness / diameter, the friction factor f is::

    laminar, by Hagen-Poiseuille:     f = 64 / Re
    turbulent, by Colebrook:          1 / sqrt(f) = -2 log10(e / 3.7 + 2.51 / (Re sqrt(f)))

Source: C. F. Colebrook, "Turbulent flow in pipes, with particular reference to the transition
region between the smooth and rough pipe laws", Journal of the Institution of Civil Engineers 11,
1939.
"""

import math

import casadi as ca

from ..support.types import Expr
from .smooth import smooth_step

LAMINAR = 2000.0
"""The Reynolds number up to which the flow is laminar."""

TURBULENT = 4000.0
"""The Reynolds number from which the flow is turbulent."""

LAMINAR_FRICTION_NUMBER = 64
"""The product f Re in laminar flow."""

LINEAR_BELOW = 0.01
"""The pressure loss in Pa below which the quadratic law becomes linear, by default."""

TINY_THETA = 1e-12
"""Avoids a division by zero for a part without friction. In Pa s2/m6."""

OMEGA_FIT = (0.55426, 1.20249)
"""The two fitted constants in the approximation of Wright's omega function; see `colebrook`."""


def quadratic(theta: Expr, q: Expr, linear_below: Expr = LINEAR_BELOW) -> Expr:
    """Compute the loss theta abs(q) q, regularised so that it is linear near zero flow.

    The plain law has no slope at zero flow, so a loop without inertia could not be solved there. At
    a loss dp, the relative difference from the plain law is (linear_below / dp)^2 / 4.

    Args:
        theta: The loss coefficient in Pa s2/m6.
        q: The flow in m3/s.
        linear_below: The loss in Pa around which the law changes from linear to quadratic.

    Returns:
        The pressure loss in Pa, which has the sign of the flow.
    """
    transition_flow_squared = linear_below / (theta + TINY_THETA)
    smooth_abs_q = ca.sqrt(ca.sqrt(q**4 + transition_flow_squared**2))
    return theta * q * smooth_abs_q


def colebrook(reynolds: Expr, relative_roughness: Expr) -> Expr:
    """Solve Colebrook's equation without iteration, within 0.01% from Re = 2,000.

    With h = ln(10) / 2, R = h Re / 2.51 and the relative roughness e, the equation becomes::

        w + ln w = x,        x = ln R + R e / 3.7,        h / sqrt(f) = ln R - ln w

    Its solution w(x) is Wright's omega function. For large x, with two fitted constants::

        ln w = ln x - ln x / (x - c1 ln x + c2)

    Args:
        reynolds: The Reynolds number, from 2,000.
        relative_roughness: The roughness divided by the inner diameter.

    Returns:
        Darcy's friction factor f.
    """
    h = math.log(10) / 2
    c1, c2 = OMEGA_FIT
    R = reynolds * (h / 2.51)
    ln_R = ca.log(R)
    x = ln_R + R * (relative_roughness / 3.7)
    ln_x = ca.log(x)
    correction = ln_x / (x - c1 * ln_x + c2)
    return (h / (ln_R - ln_x + correction)) ** 2


def turbulence(reynolds: Expr) -> Expr:
    """Compute the weight with which a law for turbulent flow replaces that for laminar flow.

    Args:
        reynolds: The Reynolds number.

    Returns:
        0 up to `LAMINAR`, 1 from `TURBULENT` on, and a smooth transition between.
    """
    return smooth_step((reynolds - LAMINAR) * (1 / (TURBULENT - LAMINAR)))


def friction_number(reynolds: Expr, relative_roughness: Expr) -> Expr:
    """Compute the product f Re for any flow. Unlike f itself, it is finite at zero flow.

    Args:
        reynolds: The Reynolds number, from 0.
        relative_roughness: The roughness divided by the inner diameter.

    Returns:
        Darcy's friction factor times the Reynolds number.
    """
    laminar = LAMINAR_FRICTION_NUMBER
    # The turbulent law has no weight below LAMINAR, but it must still be finite there.
    turbulent = reynolds * colebrook(ca.fmax(reynolds, LAMINAR), relative_roughness)
    return laminar + turbulence(reynolds) * (turbulent - laminar)
