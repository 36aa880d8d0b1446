"""Producers and consumers: ready-made subsystems."""

from typing import Any

from .pipe import Pipe
from .pump import Pump
from .subsystem import Subsystem
from .valve import Valve


class Station(Subsystem):
    """A `pipe`, which stands for the heat exchanger, and a `valve` in series, from a to b."""

    def __init__(
        self,
        name: str,
        *,
        length: float,
        diameter: float,
        roughness: float | None = None,
        friction_factor: float | None = None,
        theta: float | None = None,
        kv: float | None = None,
        q: float | None = None,
        **valve: Any,
    ) -> None:
        super().__init__(name)
        with self._naming():
            friction = {"roughness": roughness, "friction_factor": friction_factor}
            pipe = self.add(Pipe("pipe", length=length, diameter=diameter, q=q, **friction))
            self.add(Valve("valve", theta=theta, kv=kv, **valve))
        self._series(pipe, self.valve)
        self.a, self.b, self.q, self.opening = pipe.a, self.valve.b, pipe.q, self.valve.opening


class PumpedStation(Station):
    """A station with a `pump` at its inlet, whose `lift` is the input."""

    def __init__(self, name: str, *, lift: Any = None, **station: Any) -> None:
        super().__init__(name, **station)
        with self._naming():
            pump = self.add(Pump("pump", lift=lift))
        self.connect(pump.b, self.a)
        self.a, self.lift = pump.a, pump.lift


class Producer(PumpedStation):
    """The paper's producer: pump, pipe and valve, from the cold side `a` to the hot side `b`."""


class Consumer(PumpedStation):
    """The paper's consumer: pump, pipe and valve, from the supply `a` to the return `b`."""


class ValveConsumer(Station):
    """A consumer without a pump. The network drives it, and `opening` sets its flow."""
