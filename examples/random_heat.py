"""Seeded random thermal networks that go through steps, reversal and standstill."""

from __future__ import annotations

import math
from random import Random
from typing import Any

import numpy as np

from ..components import (
    FlowSource,
    HeatConsumer,
    HeatExchanger,
    HeatSource,
    Pipe,
    PressureSource,
    Pump,
    StorageTank,
    StratifiedTank,
    Valve,
    wall_capacity,
)
from ..controllers import Steps, Table
from ..network import Network
from ..solvers import Result
from .town import Town

COLD, HOT = 20.0, 90.0
"""Every temperature that is given lies between these, and most are one of the two."""
TIMES = np.linspace(0, 1500, 301)
FORWARD, BACKWARD, STILL = 0, 400, 800
"""The times in s at which the main pump changes its mode. At 1,200 s it runs forward again."""


class _Builder(Town):
    def __init__(self, seed: int) -> None:
        super().__init__(Network(thermal=True))
        self.random = Random(seed)

    def put(self, kind: Any, a: Any, b: Any = None, **values: Any) -> Any:
        return self.add(kind(f"{kind.__name__}{len(self.net.parts)}", **values), a, b)

    def spread(self, low: float, high: float) -> float:
        return math.exp(self.random.uniform(math.log(low), math.log(high)))

    def temperature(self) -> float:
        return self.random.choice([COLD, HOT, self.random.uniform(COLD, HOT)])

    def steps(self) -> Steps:
        times = sorted(self.random.uniform(0, TIMES[-1]) for _ in range(4))
        return Steps(dict(zip([0, *times], [HOT, COLD, HOT, COLD, HOT], strict=True)))

    def pipe(self, a: Any, b: Any) -> None:
        random, diameter = self.random, self.spread(0.03, 0.15)
        self.put(
            Pipe,
            *random.sample([a, b], 2),
            length=self.spread(2, 150),
            diameter=diameter,
            heat_loss=random.choice([0, self.spread(0.1, 5)]),
            wall_capacity=random.choice([0, wall_capacity(diameter, 0.003)]),
            ambient=COLD,
            T_start=self.temperature(),
        )

    def branch(self, a: Any, b: Any) -> None:
        """A pipe, often with another part in series."""
        random, middle = self.random, f"middle{len(self.net.parts)}"
        store = {"UA": self.spread(1, 100), "ambient": COLD, "T_start": self.temperature()}
        flow = self.spread(1e-4, 1e-3)
        demand = Steps({0: self.spread(1e3, 2e5), STILL: 0, 1200: self.spread(1e3, 2e5)})
        kinds: list[tuple[Any, dict[str, Any]]] = [
            (Valve, {"kv": self.spread(5, 100), "opening": Table([200, 230, 600], [1, 0, 1])}),
            (HeatConsumer, {"demand": demand, "T_drop": 40, "T_min": COLD}),
            (FlowSource, {"q": Steps({0: flow, BACKWARD: -flow, STILL: 0})}),
            (StorageTank, {"volume": 400, **store}),
            (StratifiedTank, {"volume": self.spread(0.5, 10), "layers": 8, **store}),
        ]
        kind, values = random.choice([*kinds, (None, {})])
        self.pipe(a, middle if kind else b)
        if kind:
            part = self.net.add(kind(f"{kind.__name__}{len(self.net.parts)}", **values))
            for node, port in zip((middle, b), part.ports(), strict=True):
                self.nodes[node].append(getattr(part, port))

    def secondary(self, a: Any, b: Any) -> None:
        """A circuit of its own behind a heat exchanger."""
        exchanger = self.put(HeatExchanger, a, b, UA=self.spread(1e3, 3e4))
        self.nodes["c"].append(exchanger.c)
        self.nodes["d"].append(exchanger.d)
        self.pipe("d", "e")
        self.put(FlowSource, "e", "c", q=Steps({0: 1e-3, 300: -1e-3, STILL: 0}))
        self.put(PressureSource, "e", p=3e5, T=COLD)


def build(seed: int) -> Network:
    """A ring with a pump and a boiler, and branches across it. Some are open, or have two sides."""
    town = _Builder(seed)
    random = town.random
    n, lift = random.randint(3, 6), town.spread(2e3, 2e4)
    lifts: dict[float, float] = {FORWARD: lift, BACKWARD: -lift, STILL: 0, 1200: lift}
    town.add(Pump("pump", lift=Steps(lifts)), "0", "boiler")
    town.add(HeatSource("boiler", T_supply=town.steps()), "boiler", "1")
    town.put(PressureSource, "0", p=1e6, T=town.steps())
    if random.random() < 0.4:
        town.secondary("2", "2'")
    for k in range(1, n):
        town.pipe("2'" if k == 2 and "2'" in town.nodes else str(k), str((k + 1) % n))
    for _ in range(random.randint(1, 4)):
        town.branch(*map(str, random.sample(range(n), 2)))
    if random.random() < 0.5:
        town.pipe(str(n - 1), "open")
        town.put(PressureSource, "open", p=1e6, T=town.steps())
    return town.joined()


def excursion(run: Result) -> float:
    """How far in K any temperature, at any time, lies outside the range of the given ones."""
    every = np.array([run[name] for name in run if run.unit(name) == "degC"])
    return float(np.max([0, COLD - every.min(), every.max() - HOT]))
