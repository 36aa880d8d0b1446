"""The flows of a reduced model in the form of Machado et al., and their shifted passivity."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy import linalg

from ...components import ModelError, Option, SolverError
from ...components.language.arguments import count
from ...components.support.types import Array
from ...network import ODE
from ...network.assembly.edge_types import INERTIAL
from ...network.symbolic.functions import symbols_of


@dataclass(frozen=True)
class Passivity:
    """The outcome of `LoopForm.check_passivity`. It is true if no sample broke passivity.

    `growth` is the fastest relative growth in 1/s of the storage between two nearby motions under
    the same inputs, and is not positive for a passive network. It was found at `flows`.
    """

    passive: bool
    growth: float
    flows: dict[str, float]

    def __bool__(self) -> bool:
        return self.passive


class LoopForm:
    """J q' = f(x, u, t) + G u, for the flows q that lead the states x, at the default parameters.

    `J` is the loop inertia. The input matrix `G` has a column for each of the model's `inputs`:
    for a pump's lift it holds the loops that the pump drives. It is zero for an input that does
    not act through a constant column, such as a valve's opening, which acts through `f` instead.

    `f` and `storage(q, q_bar)` = (q - q_bar)' J (q - q_bar) / 2 are CasADi functions.
    """

    def __init__(self, ode: ODE) -> None:
        if not isinstance(ode, ODE):
            raise ModelError(f"The loop form needs a reduced model, dae.reduce(), not {ode!r}.")
        n = int((ode._flat.graph.kind[ode._tree.is_chord] == INERTIAL).sum())
        if not n:
            raise ModelError("No loop of this network has inertia, so it has no flows as states.")
        self._ode, rate = ode, ode.function()
        self.flows, self.inputs = ode.states[:n], ode.inputs
        self._check_states(n)
        self.J: Array = ode.loop_inertia[:n, :n]
        x, u, _, t = symbols_of(rate)
        force = ca.DM(self.J) @ rate(x, u, ode.p.default, t)[:n]
        gain = ca.Function("gain", [x, u, t], [ca.jacobian(force, u)])
        gains = np.array([gain(*at, 0).full() for at in self._samples(6, 0, vary_inputs=True)])
        constant = np.ptp(gains, axis=0).max(0) <= 1e-7 * np.abs(gains).max((0, 1))
        G = np.where(constant, gains[0], 0.0)
        self.G: Array = np.where(
            np.abs(G - G.round()) < 1e-7 * np.abs(G).max(0), G.round() + 0.0, G
        )
        f = force - ca.DM(self.G) @ u
        self.f = ca.Function("f", [x, u, t], [f], [*"xut"], ["f"])
        q, q_bar = ca.SX.sym("q", n), ca.SX.sym("q_bar", n)
        energy = ca.bilin(ca.DM(self.J), q - q_bar, q - q_bar) / 2
        self.storage = ca.Function("storage", [q, q_bar], [energy], ["q", "q_bar"], ["S"])

    def _check_states(self, n: int) -> None:
        """A user's component may keep its momentum in a velocity, or in the flow backwards."""
        flat, ode = self._ode._flat, self._ode
        for chord, state in zip(ode.chords[:n], self.flows, strict=True):
            a, b = ode._layout.slot(chord), ode._layout.slot(state)
            if flat.root[a] != flat.root[b] or flat.sign[a] != flat.sign[b]:
                raise ModelError(
                    f"The loop form needs the chords' flows as states, but the state '{state}' "
                    f"stands for '{chord}'. Name other chords in reduce(chords=[...])."
                )

    def _samples(self, number: int, seed: int, vary_inputs: bool) -> Iterator[tuple[Array, Array]]:
        """Flows of either sign from a thousandth of nominal to thrice; the rest at its default."""
        ode, n, random = self._ode, len(self.flows), np.random.default_rng(seed)
        for k in range(number):
            x, u = ode.x.default.copy(), np.nan_to_num(ode.u.default).clip(ode.u.lower, ode.u.upper)
            level = 10 ** random.uniform(-3, 0.5) if k % 2 else 3.0
            x[:n] = level * ode.x.nominal[:n] * random.uniform(-1, 1, n)
            if vary_inputs:
                u = ode.u.nominal * random.uniform(0.2, 1, len(u))
            yield x, u

    def check_passivity(self, samples: int = 200, seed: int = 0) -> Passivity:
        """Test that -f is monotone in q, at random flows and with the other states held.

        Then the storage grows no faster than (y - y_bar)'(u - u_bar), with y = G' q, about any
        equilibrium. A failure comes with its counterexample; a pass is evidence and no proof.
        """
        samples, n = Option(convert=count).checked(samples, "samples"), len(self.flows)
        x, u, t = arguments = symbols_of(self.f)
        slope = ca.Function("slope", arguments, [ca.jacobian(self.f(x, u, t), x)[:, :n]])
        found: list[tuple[bool, float, Any]] = []
        for x, u in self._samples(samples, seed, vary_inputs=False):
            flows, matrix = (
                dict(zip(self.flows, x[:n].tolist(), strict=True)),
                slope(x, u, 0).full(),
            )
            if not np.isfinite(matrix).all():
                raise SolverError(f"The model cannot be evaluated at the flows {flows}.")
            rates = linalg.eigh(matrix + matrix.T, self.J, eigvals_only=True)
            found.append((bool(rates[-1] > 1e-9 * np.abs(rates).max()), float(rates[-1]), flows))
        broken, growth, flows = max(found, key=lambda sample: sample[:2])
        return Passivity(not broken, growth, flows)

    def __repr__(self) -> str:
        return f"<LoopForm of {len(self.flows)} flows and {len(self.inputs)} inputs>"
