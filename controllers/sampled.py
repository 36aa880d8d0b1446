"""Blocks that act at a fixed period and hold their output between."""

from __future__ import annotations

import operator
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..components import Component, Held, Input, ModelError, Option, Parameter, Variable
from ..components.language.component import Sampler
from ..components.support.types import Expr


def period(value: Any) -> float:
    """An option's `convert` for a sampling period in seconds."""
    if not 0 < float(value) < np.inf:
        raise ValueError("it must be a positive time in seconds")
    return float(value)


class Sampled(Component):
    """Calls `function(t, *inputs)` every `period` seconds, and holds what it returns.

    `inputs` and `outputs` name the block's ends, by default `u` and `y`. For several outputs the
    function returns a sequence or a mapping. Further keywords give an input its value, or an
    output the one that it has before the first sample and in a steady state.

    If the function has a `reset()` method, that is called at the start of each run.
    """

    period = Option(convert=period)

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        period: float,
        inputs: Sequence[str] = ("u",),
        outputs: Sequence[str] = ("y",),
        **values: Any,
    ) -> None:
        super().__init__(name, period=period)
        if not callable(function):
            raise ModelError(f"'{name}' needs a function to call, not {function!r}.")
        self.function = function
        self._inputs, self._outputs = (
            (names,) if isinstance(names, str) else tuple(names) for names in (inputs, outputs)
        )
        if not self._outputs:
            raise ModelError(f"'{name}' needs at least one output.")
        for local in self._inputs:
            self.declare(local, Input())
        for local in self._outputs:
            self.declare(local, Held(start=0.0))
        for key, value in values.items():
            getattr(self, key)
            setattr(self, key, value)

    def sampler(self, model: Any) -> tuple[float, Sampler]:
        getattr(self.function, "reset", lambda: None)()

        def sample(t: float, now: Mapping[str, float]) -> Mapping[str, float]:
            result = self.function(t, *(now[f"{self.name}.{local}"] for local in self._inputs))
            if isinstance(result, Mapping):
                return {local: result[local] for local in self._outputs}
            values = np.ravel(result).tolist()
            if len(values) != len(self._outputs):
                raise ModelError(f"it gave {len(values)} values for {len(self._outputs)} outputs")
            return dict(zip(self._outputs, values, strict=True))

        return self.period, sample


def _seed(value: Any) -> int:
    if operator.index(value) < 0:
        raise ValueError("it must not be negative")
    return operator.index(value)


class Noise(Component):
    """A noisy measurement: y = u plus Gaussian noise of deviation `std`, renewed each `period`.

    The noise follows from the `seed`, the block's name and the time, so runs repeat exactly.
    """

    std = Parameter(min=0, like="u")
    period = Option(convert=period)
    seed = Option(0, convert=_seed)
    u = Input(default=0.0, like="y")
    y = Variable(like="u")
    _draw = Held(start=0.0, nominal=1.0)

    def equations(self) -> list[Expr]:
        return [self.y == self.u + self.std * self._draw]

    def sampler(self, model: Any) -> tuple[float, Sampler]:
        def sample(t: float, now: Mapping[str, float]) -> Mapping[str, float]:
            tick = int(np.floor(t / self.period + 1e-9)) % 2**64
            random = np.random.default_rng([self.seed, zlib.crc32(self.name.encode()), tick])
            return {"_draw": random.standard_normal()}

        return self.period, sample
