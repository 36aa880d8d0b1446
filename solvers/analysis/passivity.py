"""The flows of a reduced model in the form of Machado et al., and their shifted passivity.

    J q' = f(q) + G u        S = (q - q_bar)' J (q - q_bar) / 2        y = G' q

If -f is monotone, then S' <= (y - y_bar)' (u - u_bar) about any equilibrium. That holds where the
symmetric part of the Jacobian of f has no positive eigenvalue.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import linalg

from ...components import ModelError, Option, SolverError
from ...components.language.arguments import count
from ...components.support.types import Array
from ...network import ODE
from ...network.assembly.edge_types import EdgeKind
from ...network.symbolic.functions import symbols_of

_GAIN_SAMPLES = 6
"""An input's column of G counts as constant if it is the same at this many random points."""

_GAIN_ROUNDING, _EIGENVALUE_ROUNDING = 1e-7, 1e-9
"""Differences below these fractions of the largest entry are rounding error."""

_LARGEST_FLOW, _FLOW_DECADES = 3.0, (-3, 0.5)
"""Every second sample reaches thrice the nominal flows. The others begin at a thousandth."""


@dataclass(frozen=True)
class Passivity:
    """What `LoopForm.check_passivity` returns. It is true if no sample broke passivity.

    Attributes:
        passive: Whether -f was monotone at every sample.
        growth: The fastest relative growth in 1/s of the storage between two nearby motions under
            the same inputs. It is not positive for a passive network.
        flows: The flows in m3/s at which that growth was found.
    """

    passive: bool
    growth: float
    flows: dict[str, float]

    def __bool__(self) -> bool:
        return self.passive


class LoopForm:
    """The paper's form `J q' = f(x, u, t) + G u`, at the default parameters.

    The flows q are the first of the states x.

    Args:
        ode: From `dae.reduce()`.

    Attributes:
        flows: The names of q.
        inputs: The names of u.
        J: The loop inertia in Pa s2/m3.
        G: The input matrix. For a pump's lift, the column has the loops that the pump drives. It
            is zero for an input that does not act through a constant column, such as a valve's
            opening, which acts through `f` instead.
        f: A CasADi function `(x, u, t)` that gives friction and every other force, in Pa.
        storage: A CasADi function `(q, q_bar)` that gives `(q - q_bar)' J (q - q_bar) / 2` in J.

    Raises:
        ModelError: If the model is not reduced, or its states are not the chords' flows.
    """

    def __init__(self, ode: ODE) -> None:
        if not isinstance(ode, ODE):
            raise ModelError(f"The loop form needs a reduced model, dae.reduce(), not {ode!r}.")
        formulation = ode.formulation
        n = int(
            (formulation.flat_dae.graph.kind[formulation.tree.is_chord] == EdgeKind.INERTIAL).sum()
        )
        if not n:
            raise ModelError("No loop of this network has inertia, so it has no flows as states.")
        self._ode, rate = ode, ode.function()
        self.flows, self.inputs = ode.states[:n], ode.inputs
        self._check_states()
        self.J: Array = ode.loop_inertia[:n, :n]

        x, u, _, t = symbols_of(rate)
        force = ca.DM(self.J) @ rate(x, u, ode.p.default, t)[:n]
        self.G: Array = self._constant_columns(ca.Function("G", [x, u, t], [ca.jacobian(force, u)]))
        self.f = ca.Function("f", [x, u, t], [force - ca.DM(self.G) @ u], ["x", "u", "t"], ["f"])
        q, q_bar = ca.SX.sym("q", n), ca.SX.sym("q_bar", n)
        energy = ca.bilin(ca.DM(self.J), q - q_bar, q - q_bar) / 2
        self.storage = ca.Function("storage", [q, q_bar], [energy], ["q", "q_bar"], ["S"])

    def check_passivity(self, samples: int = 200, seed: int = 0) -> Passivity:
        """Test that -f is monotone in q, at random flows and with the other states at their start.

        Then the network is shifted passive from u to `G' q` about any equilibrium. A failure comes
        with its counterexample. A pass is evidence, and not a proof.

        Args:
            samples: How many random points to test.
            seed: For the random numbers.

        Returns:
            The verdict, and the worst sample.

        Raises:
            ModelError: If `samples` or `seed` is not a whole number.
            SolverError: If the model cannot be evaluated at a sample.
        """
        samples, n = Option(convert=count).checked(samples, "samples"), len(self.flows)
        Option(convert=np.random.default_rng).checked(seed, "seed")
        x, u, t = arguments = symbols_of(self.f)
        jacobian = ca.Function("jacobian", arguments, [ca.jacobian(self.f(x, u, t), x)[:, :n]])
        outcomes = []
        for x, u in self._samples(samples, seed, vary_inputs=False):
            flows = dict(zip(self.flows, x[:n].tolist(), strict=True))
            matrix = jacobian(x, u, 0).full()
            if not np.isfinite(matrix).all():
                raise SolverError(f"The model cannot be evaluated at the flows {flows}.")
            rates = linalg.eigh(matrix + matrix.T, self.J, eigvals_only=True)
            grows = rates[-1] > _EIGENVALUE_ROUNDING * np.abs(rates).max()
            outcomes.append(Passivity(not grows, float(rates[-1]), flows))
        return max(outcomes, key=lambda outcome: (not outcome.passive, outcome.growth))

    def _check_states(self) -> None:
        """A user's component may keep its momentum in a velocity, or in the flow backwards."""
        flat = self._ode.formulation.flat_dae
        for chord, state in zip(self._ode.chords, self.flows, strict=False):
            a, b = flat.variables.slot(chord), flat.variables.slot(state)
            if flat.root[a] != flat.root[b] or flat.sign[a] != flat.sign[b]:
                raise ModelError(
                    f"The loop form needs the chords' flows as states, but the state '{state}' "
                    f"stands for '{chord}'. Name other chords in reduce(chords=[...])."
                )

    def _constant_columns(self, gain: ca.Function) -> Array:
        """The columns of `gain(x, u, t)` that do not vary, with zeros for the others."""
        points = self._samples(_GAIN_SAMPLES, seed=0, vary_inputs=True)
        gains = np.array([gain(x, u, 0).full() for x, u in points])
        variation = np.ptp(gains, axis=0).max(axis=0)
        is_constant = variation <= _GAIN_ROUNDING * np.abs(gains).max(axis=(0, 1))
        G = np.where(is_constant, gains[0], 0.0)
        is_whole = np.abs(G - G.round()) < _GAIN_ROUNDING * np.abs(G).max(axis=0)
        return np.where(is_whole, G.round() + 0.0, G)  # adding zero turns -0.0 into 0.0

    def _samples(self, number: int, seed: int, vary_inputs: bool) -> Iterator[tuple[Array, Array]]:
        """(x, u) with random flows of either sign, and the other states at their start."""
        ode, n, random = self._ode, len(self.flows), np.random.default_rng(seed)
        for k in range(number):
            x, u = ode.x.default.copy(), np.nan_to_num(ode.u.default).clip(ode.u.lower, ode.u.upper)
            level = 10 ** random.uniform(*_FLOW_DECADES) if k % 2 else _LARGEST_FLOW
            x[:n] = level * ode.x.nominal[:n] * random.uniform(-1, 1, n)
            if vary_inputs:
                u = ode.u.nominal * random.uniform(0.2, 1, len(u))  # no valve is shut
            yield x, u

    def __repr__(self) -> str:
        return f"<LoopForm of {len(self.flows)} flows and {len(self.inputs)} inputs>"
