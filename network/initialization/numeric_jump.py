"""The linear jump of `state_jump.py` on arrays, with the slopes that hold during a fast ramp.

An impulse of pressure drives a controller that measures it to its limit, and there the controller
passes nothing on. Its slope at rest would pass on the whole impulse. So the slopes are taken again
during the ramp, at s = S / RAMP_SECONDS and z + Z / RAMP_SECONDS, until they no longer change.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ...components.support.types import Array
from ..numerics.lu import DENSE_LU_UP_TO, factorise
from ..numerics.numeric_function import NumericFunction, Readout
from ..numerics.numeric_system import NumericSystem
from ..symbolic.arrays import Ints
from .state_jump import RAMP_SECONDS

_MAX_PASSES = 6
"""Each pass finds the controllers that the impulse of the pass before saturates."""

_SAME_IMPULSE = 1e-9
"""The slopes have stayed if they change the impulse Z by less than this fraction."""


class NumericJump:
    """The response of an index-1 system, and of the `tied_states`, to an impulse."""

    def __init__(self, numeric: NumericSystem, tied_states: Ints) -> None:
        self._numeric, system = numeric, numeric.system
        rates = numeric.flat.rate_of(np.r_[system.x, tied_states])
        self._states = len(rates)
        self._rates_and_residuals = Readout(rates, system.plan.residuals, with_impulses=True)
        self._z_positions = numeric.y_positions[numeric.nx :]
        *sizes, impulses = system.argument_sizes()
        z_and_s = np.r_[self._z_positions, sum(sizes) + np.arange(impulses)]
        self._tangent = numeric.evaluator.tangent(self._rates_and_residuals, z_and_s)

    def _response(
        self, x: Array, z: Array, known: Array, s: Any, impulse: Array, z_impulse: Array
    ) -> Array:
        """f_s S + f_z Z, and below it g_s S + g_z Z."""
        return self._tangent(x, z, known, s, np.r_[z_impulse, impulse])

    @cached_property
    def _jacobian_in_ramp(self) -> NumericFunction:
        """(x, z, known, s) -> g_z. Only a model with a limit on an impulse needs it."""
        size = len(self._z_positions)
        only_g = sparse.eye(size, self._states + size, k=self._states)
        residuals = self._rates_and_residuals._replace(weights=only_g)
        return self._numeric.evaluator.jacobian(residuals, self._z_positions)

    def __call__(self, x: Array, z: Array, known: Array, impulse: Array) -> Array | None:
        """The change of x and then of the tied states; `None` if the equations are singular."""
        states, s = self._states, impulse / RAMP_SECONDS
        if not len(z):
            return self._response(x, z, known, s, impulse, z)

        solve = factorise(self._numeric.residual_jacobian(x, z, known, DENSE_LU_UP_TO))
        change = partial(self._response, x, z, known, 0, impulse)
        for _ in range(_MAX_PASSES):
            if solve is None:
                return None
            z_impulse = -solve(change(np.zeros(len(z)))[states:])
            in_ramp = x, z + z_impulse / RAMP_SECONDS, known, s
            change = partial(self._response, *in_ramp, impulse)
            result = change(z_impulse)
            if np.abs(solve(result[states:])).max() <= _SAME_IMPULSE * np.abs(z_impulse).max():
                break
            solve = factorise(self._jacobian_in_ramp.matrix(*in_ramp, dense_up_to=DENSE_LU_UP_TO))
        return result[:states]
