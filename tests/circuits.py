"""Short ways to write the networks of the tests."""

import numpy as np

from heatloop.components import Fluid, Junction, Pipe, PressureSource, Pump, Valve
from heatloop.network import Network

FLUID = Fluid(density=1000, viscosity=1e-3, heat_capacity=4000, temperature=20)


def wired(*edges, fluid=FLUID, thermal=False, p=3e5):
    """A network from (part, node of each port...). A source at `p` sits on node 0."""
    net, nodes = Network(fluid, thermal), {}
    if p is not None:
        edges = (*edges, (PressureSource("vessel", p=p), 0))
    for part, *places in edges:
        net.add(part)
        ports = part.ports() if hasattr(part, "fields") else "ab"
        for port, node in zip(ports, places, strict=False):
            nodes.setdefault(node, []).append(getattr(part, port))
    for ports in nodes.values():
        if len(ports) > 1:
            net.connect(*ports)
    return net


def ring(*parts, **options):
    """The parts in series, from node 0 round to node 0."""
    n = len(parts)
    return wired(*((part, k, (k + 1) % n) for k, part in enumerate(parts)), **options)


def meshed(seed, shuffle=None, flip=(), p=8e5):
    """A random mesh of pipes and valves, with two pumps. `flip` names pipes drawn backwards."""
    random = np.random.default_rng(seed)
    n = random.integers(5, 12)
    pairs = [(k, (k + 1) % n) for k in range(n)]
    pairs += [random.choice(n, 2, replace=False) for _ in range(random.integers(2, 7))]
    edges = [(Junction(f"node{k}"), k) for k in range(n)]
    for k, (a, b) in enumerate(pairs):
        size = {"length": random.uniform(20, 500), "diameter": random.uniform(0.04, 0.2)}
        if k in (0, n):
            edges.append((Pump(f"pump{k}", lift=random.uniform(5e4, 2e5)), a, f"after{k}"))
            a = f"after{k}"
        elif random.random() < 0.3:
            edges.append((Valve(f"valve{k}", kv=random.uniform(10, 200)), a, b))
            continue
        edges.append((Pipe(f"pipe{k}", **size), *((b, a) if f"pipe{k}" in flip else (a, b))))
    if shuffle is not None:
        edges = [edges[k] for k in np.random.default_rng(shuffle).permutation(len(edges))]
    return wired(*edges, p=p)
