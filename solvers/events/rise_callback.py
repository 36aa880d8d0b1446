"""Show each step of IDAS to a `RiseWatch`, and stop IDAS where a condition rises.

IDAS evaluates its quadratures once in each step, after that step has passed its error test. So a
callback among them sees every point of the solution.
"""

from __future__ import annotations

import threading
from typing import Any

import casadi as ca

from .crossings import Bracket, RiseWatch

_ZERO = bytes(8)
"""The number 0.0, as it lies in memory."""


class RiseCallback(ca.Callback):  # type: ignore[misc]
    """(the time and then the `condition_slots`) -> 0. The methods have CasADi's names."""

    def __init__(self, slots: int) -> None:
        super().__init__()
        self._size, self._call = 1 + slots, threading.local()
        self.construct("rise", {})

    def begin_call(self, watch: RiseWatch | None) -> None:
        """Get ready for this thread's next call of IDAS. Without a watch, nothing stops it."""
        self._call.watch, self._call.bracket = watch, None

    @property
    def bracket(self) -> Bracket | None:
        """The rise that has stopped the last call, if any."""
        found: Bracket | None = self._call.bracket
        return found

    def get_sparsity_in(self, k: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._size)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        """Gives an error code from the rise on. IDAS tries some shorter steps, and then stops."""
        call = self._call
        results[0][:] = _ZERO
        if call.bracket is None and call.watch is not None:
            t, *values = arguments[0].cast("d").tolist()
            call.bracket = call.watch.see(t, values)
        return 0 if call.bracket is None else 1
