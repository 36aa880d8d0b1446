"""The laws of pressure loss that pipes and valves share."""

import math

import casadi as ca

from ..support.types import Expr
from .smooth import smooth_step

LAMINAR, TURBULENT = 2000.0, 4000.0
"""The Reynolds numbers between which friction passes from Hagen-Poiseuille to Colebrook."""

LINEAR_BELOW = 0.01


def quadratic(theta: Expr, q: Expr, linear_below: Expr = LINEAR_BELOW) -> Expr:
    """The loss theta |q| q, made linear below a loss of `linear_below` Pa.

    The slope at zero flow keeps a loop without inertia solvable. At a loss dp the relative
    difference from the plain law is (linear_below / dp)^2 / 4.
    """
    knee = linear_below / (theta + 1e-12)
    return theta * q * ca.sqrt(ca.sqrt(q**4 + knee**2))


def colebrook(reynolds: Expr, relative_roughness: Expr) -> Expr:
    """Darcy's friction factor by Colebrook's equation, within 0.01% from Re = 2,000.

    The equation is w + ln w = x in the variables below. Its solution, Wright's omega function,
    is expanded for large x, with two constants fitted to it.
    """
    half_ln10 = math.log(10) / 2
    scaled = reynolds * (half_ln10 / 2.51)
    smooth = ca.log(scaled)
    x = smooth + scaled * (relative_roughness / 3.7)
    ln_x = ca.log(x)
    return (half_ln10 / (smooth - ln_x + ln_x / (x - 0.55426 * ln_x + 1.20249))) ** 2


def turbulence(reynolds: Expr) -> Expr:
    """0 in laminar flow, 1 in turbulent flow, and smooth between."""
    return smooth_step((reynolds - LAMINAR) * (1 / (TURBULENT - LAMINAR)))


def friction_number(reynolds: Expr, relative_roughness: Expr) -> Expr:
    """Darcy's friction factor times the Reynolds number, which stays finite at zero flow."""
    rough = reynolds * colebrook(ca.fmax(reynolds, LAMINAR), relative_roughness)
    return 64 + turbulence(reynolds) * (rough - 64)
