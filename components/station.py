"""Producers and consumers: ready-made subsystems."""

from typing import Any, ClassVar

from .heat import HeatConsumer, HeatSink, HeatSource
from .language.component import Component
from .language.fields import Input
from .language.subsystem import Subsystem
from .pipe import Pipe
from .pump import Pump
from .support.errors import ModelError
from .support.messages import suggestion
from .valve import Valve


class Station(Subsystem):
    """Parts in series from a to b. Each keyword goes to the part that has that field.

    The `exchanger` is there only if a keyword is for it. The parts' inputs are offered under the
    station's own name, as is the flow `q`.
    """

    _series_of: ClassVar[dict[str, type[Component]]]

    def __init_subclass__(cls) -> None:
        parts = {key: local for local, kind in cls._series_of.items() for key in kind.fields}
        cls._part_for_keyword = parts | dict.fromkeys(Pipe.fields, "pipe")

    def __init__(self, name: str, **values: Any) -> None:
        super().__init__(name)
        shares: dict[str, dict[str, Any]] = {local: {} for local in self._series_of}
        takers = self._part_for_keyword
        for key, value in values.items():
            if key not in takers:
                kind = type(self).__name__
                hint = suggestion(key, takers)
                if key in HeatConsumer.fields:
                    hint = "A HeatConsumer has: it draws the flow that its demand needs."
                raise ModelError(f"{kind} '{name}' has no '{key}'. {hint}")
            shares[takers[key]][key] = value
        with self._naming():
            parts = [
                self.add(kind(local, **shares[local]))
                for local, kind in self._series_of.items()
                if shares[local] or local != "exchanger"
            ]
        for first, second in zip(parts, parts[1:], strict=False):
            self.connect(first.b, second.a)
        self.a, self.b, self.q = parts[0].a, parts[-1].b, self.pipe.q
        for part in parts:
            for key, field in part.fields.items():
                if isinstance(field, Input):
                    setattr(self, key, getattr(part, key))


class Producer(Station):
    """The paper's producer, from the cold side a to the hot side b: pump, pipe and valve.

    It takes the pipe's `length` and `diameter`, the valve's `theta` or `kv`, and the pump's
    `lift`; and for heat a `HeatSource`'s `T_supply` or `power`, and `capacity`.
    """

    _series_of = {"pump": Pump, "pipe": Pipe, "exchanger": HeatSource, "valve": Valve}


class Consumer(Station):
    """The paper's consumer, from the supply a to the return b: pump, pipe and valve.

    It takes what a `Producer` takes, but for heat a `HeatSink`'s `demand`.
    """

    _series_of = {"pump": Pump, "pipe": Pipe, "exchanger": HeatSink, "valve": Valve}


class ValveConsumer(Station):
    """A `Consumer` without a pump. The network drives it, and `opening` is the input."""

    _series_of = {"pipe": Pipe, "exchanger": HeatSink, "valve": Valve}
