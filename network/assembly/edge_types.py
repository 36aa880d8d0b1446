"""Read from a component's equations which edges it adds to the flow graph, and of what kind."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from ...components import Held, Input
from ..symbolic.linearity import members
from .template import Template

IDEAL, RESISTIVE, INERTIAL, PRESCRIBED = range(4)
"""An ideal edge fixes its pressure drop and a prescribed one its flow, whatever the other is."""

GROUND = -1


@dataclass
class Edge:
    """A flow that enters at the port `tail`, and leaves by the port `head` or else at `hub`.

    Ports are given by the column of their pressure. A hub is a balance of flows inside the
    component, or the ground if the flow is in none.
    """

    tail: int
    head: int | None
    hub: int
    flows: list[int]
    """The columns that hold the flow or its negative; the first names it."""
    kind: int = RESISTIVE
    carrier: int | None = None
    """The state that carries an inertial edge's momentum, or sets an ideal edge's pressure."""
    driven: bool = False
    """Whether an input sets its pressure drop or its flow."""


def edges_of(template: Template) -> tuple[list[Edge], int]:
    """The edges and the number of hubs. Marks the hubs' equations as balances."""
    edges: list[Edge] = []
    signs: dict[int, tuple[Edge, int]] = {}
    ports = list(template.ports.values())
    for port in ports:
        if port + 1 in signs and signs[port + 1][0].head == port:
            continue
        same = _alias_class(template, port + 1)
        head = next((p for p in ports if same.get(p + 1) == -1 and p + 1 not in signs), None)
        flows = sorted(same, key=lambda j: (same[j] < 0, j - 1 in ports, j))
        edges.append(Edge(port, head, GROUND, flows))
        signs |= {j: (edges[-1], sign) for j, sign in same.items()}
    hubs = 0
    for e, terms in template.homogeneous.items():
        if terms and terms.keys() <= signs.keys():
            joined = [signs[j][0] for j in terms]
            loose = all(edge.head is None and edge.hub == GROUND for edge in joined)
            equal = len({c * signs[j][1] for j, c in terms.items()}) == 1
            if loose and equal and len(set(map(id, joined))) == len(joined):
                template.balance[e] = True
                for edge in joined:
                    edge.hub = hubs
                hubs += 1
    for edge in edges:
        _classify(template, edge, edges)
    return edges, hubs


def _alias_class(template: Template, column: int) -> dict[int, int]:
    signs = {column: 1}
    for _ in template.aliases:
        for _, i, j, sign in template.aliases:
            if (i in signs) != (j in signs):
                signs[i if j in signs else j] = sign * signs[j if j in signs else i]
    return signs


def given_columns(template: Template) -> tuple[list[int], list[int]]:
    """What a component can take as known: its inputs, and its states and incoming streams."""
    m = template.size
    inputs = [j for j, field in enumerate(template.fields) if isinstance(field, Input | Held)]
    rates = 0
    for contains in template.contains[: template.count]:
        rates |= contains >> m & template.moving
    streams = [j for j, name in enumerate(template.names) if name.endswith((".T_in", ".T"))]
    return inputs + [m + j for j in inputs], [*members(rates), *streams]


def propagate(template: Template, known: Iterable[int]) -> dict[int, tuple[int, int]]:
    """What follows from `known`, in order: the equation that gives it, and what it rests on."""
    variables = template.moving | template.moving << template.size
    found = {j: (-1, 1 << j) for j in known}
    done = sum(1 << j for j in found)
    waiting = list(range(template.count))
    while waiting:
        before = done
        for e in waiting:
            contains = template.contains[e] & variables
            left = contains & ~done
            if left and not left & (left - 1):
                rests = 0
                for j in members(contains & done):
                    rests |= found[j][1]
                found[left.bit_length() - 1] = (e, rests)
                done |= left
        waiting = [e for e in waiting if template.contains[e] & variables & ~done]
        if done == before:
            break
    return found


def reference_ports(edge: Edge, edges: list[Edge]) -> list[int]:
    """The port against which the edge's pressure drop is taken; none for the ground."""
    if edge.head is not None:
        return [edge.head]
    return [o.tail for o in edges if o.hub == edge.hub != GROUND and o is not edge][-1:]


def _classify(template: Template, edge: Edge, edges: list[Edge]) -> None:
    inputs, stored = given_columns(template)
    driving = sum(1 << j for j in inputs)
    found = propagate(template, inputs + stored)
    flow = edge.tail + 1
    if flow in found:
        states = [j for j in members(found[flow][1]) if j in stored]
        states = [j for j in states if "." not in template.names[j]] or states
        forced = [j for j in states if template.size + j not in found and _has_rate(template, j)]
        edge.kind, edge.carrier = (INERTIAL, forced[0]) if forced else (PRESCRIBED, None)
        edge.driven = not forced and bool(found[flow][1] & driving)
        return
    found = propagate(template, inputs + stored + reference_ports(edge, edges))
    if edge.tail in found and flow not in found:
        edge.kind = IDEAL
        edge.carrier = next(
            (j for j in members(found[edge.tail][1]) if _has_rate(template, j)), None
        )
        edge.driven = edge.head is not None and bool(found[edge.tail][1] & driving)


def _has_rate(template: Template, column: int) -> bool:
    return any(
        contains >> template.size + column & 1 for contains in template.contains[: template.count]
    )
