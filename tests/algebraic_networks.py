"""Small networks that keep algebraic equations after the reduction, or nearly do.

Each is a list of edges for `circuits.wired`. A pump lifts water from node 0 into the pipe "main".
"""

from circuits import wired

from heatloop.components import (
    FlowSource,
    HeatConsumer,
    HeatExchanger,
    HeatSink,
    HeatSource,
    Junction,
    Offtake,
    Pipe,
    PressureSource,
    Pump,
    ThreeWayValve,
    Valve,
)


def pipe(name):
    return Pipe(name, length=100, diameter=0.08, cells=1, heat_loss=0.3)


def plant():
    """From node 0 to node 1."""
    return [
        (Pump("pump", lift=1e5), 0, "lifted"),
        (HeatSource("boiler", T_supply=80), "lifted", "heated"),
        (pipe("main"), "heated", 1),
    ]


def parallel_valves():
    return [(Valve("valve", kv=20, opening=0.7), 1, 0), (Valve("other", kv=5), 1, 0)]


def bridge():
    return [
        (Valve("valve", kv=20, opening=0.7), 1, 2),
        (Valve("upper", kv=5), 1, 3),
        (Valve("across", kv=8), 2, 3),
        (Valve("left", kv=6), 2, 0),
        (Valve("right", kv=25), 3, 0),
    ]


def three_way():
    return [
        (HeatSink("load", demand=5e4), 1, 2),
        (ThreeWayValve("valve", kv=20, opening=0.7), 2, 1, 3),
        (pipe("back"), 3, 0),
    ]


def exchanger():
    """A valve bypasses the first side, and the second side is a circuit of its own."""
    return [
        (HeatExchanger("exchanger", UA=8e3), 1, 2, "cold", "warm"),
        (Valve("valve", kv=20, opening=0.7), 2, 3),
        (Valve("bypass", kv=5), 1, 3),
        (pipe("back"), 3, 0),
        (HeatSink("load", demand=1e5), "warm", "cooled"),
        (pipe("house"), "cooled", "inlet"),
        (FlowSource("circulator", q=2e-3), "inlet", "cold"),
        (PressureSource("house_vessel", p=2e5), "inlet"),
    ]


def dead_ends():
    return [
        *parallel_valves(),
        (Valve("drain", kv=3), 1, "drained"),
        (pipe("stub"), 1, "capped"),
    ]


def consumers():
    """Prescribed flows, so that the states jump."""
    return [
        (HeatConsumer("house", demand=2e5, T_return=45), 1, 2),
        (Offtake("leak", q=1e-4), 1),
        (Valve("valve", kv=20, opening=0.7), 1, 2),
        (Valve("other", kv=5), 1, 2),
        (pipe("back"), 2, 0),
    ]


def series():
    """It has no algebraic equation, unless junctions bring one."""
    return [
        (HeatSink("load", demand=2e5), 1, 2),
        (Valve("valve", kv=20, opening=0.7), 2, 3),
        (pipe("back"), 3, 0),
    ]


HYDRAULIC = [parallel_valves, bridge, dead_ends]
HEATED = [three_way, exchanger, consumers, series]


def network(load, junctions=0):
    """The plant and a load, with a number of junctions at every node."""
    edges = [*plant(), *load()]
    nodes = dict.fromkeys(node for _, *ends in edges for node in ends)
    # Their names come before and after those of the other parts, which decides the order of ports.
    edges += [(Junction(f"{'Az'[k % 2]}{k}_{n}"), n) for n in nodes for k in range(junctions)]
    return wired(*edges, thermal=load in HEATED)
