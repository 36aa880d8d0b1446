"""The export that leaves the algebraic unknowns to the user's own solver."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import casadi as ca

from ..formulation import Formulation
from ..symbolic.functions import symbols_of
from .functions import exported, selected_slots
from .scaled_dae import ScaledDAE, condensed_dae, sparse_dae
from .vector import Vector


class Implicit:
    """A model as `xdot = f(x, z, u, p, t)` and `0 = g(x, z, u, p, t)`, from `Model.implicit`.

    It has index 1 and is written in SX. The arguments are in SI units, and g is of order one.

    Attributes:
        z: Names, units and nominal values of the algebraic unknowns.
    """

    def __init__(self, formulation: Formulation, sparse: bool) -> None:
        self._formulation, self._is_sparse = formulation, sparse
        self.z = Vector(formulation.flat_dae, self._dae.z, "algebraic unknowns")

    @property
    def _dae(self) -> ScaledDAE:
        return (sparse_dae if self._is_sparse else condensed_dae)(self._formulation)

    def function(self, *, rates: bool = False) -> ca.Function:
        """The rates of the states, and the residuals.

        Args:
            rates: Whether to add the rate of the inputs, `du`, as a sixth argument.

        Returns:
            `(x, z, u, p, t) -> (xdot, g)`.
        """
        return exported("implicit", self._dae.dynamics, self._formulation, ["xdot", "g"], rates)

    def output_function(self, names: str | Iterable[str], *, rates: bool = False) -> ca.Function:
        """Any variables, as a function of the states and the algebraic unknowns.

        Args:
            names: Names of variables or vectors, or patterns with `*` and `?`.
            rates: Whether to add the rate of the inputs, `du`, as a sixth argument.

        Returns:
            `(x, z, u, p, t) -> y`, in the order of `model.select(names)`.

        Raises:
            ModelError: If a name is unknown, or a pattern matches nothing.
        """
        outputs = self._dae.outputs(selected_slots(self._formulation, names))
        return exported("h", outputs, self._formulation, ["y"], rates)

    def solver(self) -> ca.Function:
        """The algebraic unknowns at which g is zero, for a consistent start or a first guess.

        Returns:
            `(x, u, p, t) -> z`. It gives NaN if it finds no solution.
        """
        return exported("solver", self._dae.unknowns, self._formulation, ["z"], rates=False)

    def dae(self) -> dict[str, Any]:
        """The problem for `casadi.integrator`.

        Returns:
            A dictionary of SX expressions with the keys x, z, u, p, t, ode and alg.
        """
        f = self.function()
        symbols = dict(zip(f.name_in(), symbols_of(f), strict=True))
        return symbols | dict(zip(("ode", "alg"), f(*symbols.values()), strict=True))

    def __repr__(self) -> str:
        return f"<Implicit form of {self._dae.nx} states and {len(self.z)} unknowns>"
