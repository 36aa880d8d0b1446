"""Explain an ill-posed network in the user's names, with the remedy."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...components import Held, ModelError, Variable
from ...components.support.messages import listing
from ..assembly.edge_types import IDEAL
from ..assembly.equation_text import equation_text
from ..assembly.flat_dae import CONSTANT, FlatDAE
from ..assembly.variable_index import Group
from ..symbolic.arrays import Ints
from .matching import Matching
from .spanning_tree import SpanningTree


def check_determined(flat: FlatDAE, tree: SpanningTree, matching: Matching) -> None:
    """Raise unless there is an equation for each unknown, and none to spare."""
    unbalanced = [group for group in flat.variables.groups if _surplus(flat, group)]
    if matching.perfect and not unbalanced:
        return
    over, under = matching.overdetermined(), matching.underdetermined()
    if unbalanced:
        raise ModelError(_unbalanced(flat, unbalanced[0], over, under))
    involved = set(owners(flat, over))
    message = _ideal_loop(flat, tree, involved) or _blocked_flow(flat, tree)
    if message is None:
        message = (
            f"The equations of {listing(owners(flat, over))} ask for too much:\n"
            f"{_shown(flat, over)}\n"
            f"Meanwhile nothing determines {listing(map(flat.name, under))}. Check what each "
            "input is wired to, and that every custom equation holds the variables it should."
        )
    raise ModelError(message)


def owners(flat: FlatDAE, equations: Iterable[int]) -> list[str]:
    """The components that the equations belong to; for those of nodes, what they join."""
    own: list[str] = []
    joined: list[str] = []
    for equation in equations:
        group, i, _ = flat.origin(equation)
        if group.components:
            own.append(flat.variables.components[group.components[i]].name)
        elif not own:
            joined += map(flat.variables.owner, group.slots[i])
    return list(dict.fromkeys(own or joined))


def _shown(flat: FlatDAE, equations: Ints, most: int = 6) -> str:
    lines = [equation_text(flat, e).split("  where")[0][:160] for e in equations[:most]]
    if len(equations) > most:
        lines.append(f"and {len(equations) - most} more")
    return "\n".join(f"    {line}" for line in lines)


def _surplus(flat: FlatDAE, group: Group) -> int:
    t = group.template
    own = sum(isinstance(f, Variable) and not isinstance(f, Held) for f in t.fields)
    from_nodes = len(t.ports) * (3 if flat.variables.netlist.thermal else 1)
    return int(t.count - (own - from_nodes))


def _unbalanced(flat: FlatDAE, group: Group, over: Ints, under: Ints) -> str:
    t, surplus = group.template, _surplus(flat, group)
    written = t.count - t.implied
    text = (
        f"{t.title} has {written} equation{'s' * (written != 1)}, {abs(surplus)} too "
        f"{'many' if surplus > 0 else 'few'}: it is {'over' if surplus > 0 else 'under'}"
        "-determined. A TwoPort needs one, and other components one for each port; add one for "
        "each Variable, and in a thermal network one for each port's T_out. "
    )
    if surplus > 0:
        mine = flat.equations_of(next(g for g, x in enumerate(flat.groups) if x is group))[0]
        clashing = mine[np.isin(mine, over) | ~flat.active[mine]]
        return text + f"Remove one of:\n{_shown(flat, clashing if len(clashing) else mine, 12)}"
    loose = group.slots[0][np.isin(flat.root[group.slots[0]], under)]
    names = sorted(map(flat.name, loose), key=lambda name: name.count("."))
    return text + (f"Add an equation for one of {listing(names)}." if names else "Add one.")


def _ideal_loop(flat: FlatDAE, tree: SpanningTree, involved: set[str]) -> str | None:
    graph = flat.graph
    for chord in np.flatnonzero(tree.is_chord & (graph.kind == IDEAL)):
        loop = sorted(tree.loop(int(chord)))
        names = [graph.name(edge) for edge in loop]
        if involved and involved.isdisjoint(names) and (graph.head[loop] > 0).all():
            continue
        ends = [edge for edge in loop if graph.head[edge] == 0]
        if not ends:
            return (
                f"{listing(names)} form a loop with no resistance or inertia, as ideal pumps in "
                "parallel do: each fixes the same pressure difference, and nothing shares out "
                "the flow. Put a pipe or valve in the loop, or use a CentrifugalPump."
            )
        sources = [f"'{graph.name(edge)}'{_pressure(flat, graph.port[edge])}" for edge in ends]
        between = [graph.name(edge) for edge in loop if edge not in ends]
        node = graph.ports[graph.node_of[graph.ports] == graph.tail[ends[0]]]
        port = min(node, key=lambda p: (p in graph.port[ends], flat.name(p)))
        return (
            f"{listing(sources, quote=False)} both fix the pressure at {graph.node_name(port)}"
            + (f", through {listing(between)}" if between else "")
            + ". Remove one, or put a pipe or valve between them."
        )
    return None


def _pressure(flat: FlatDAE, port: int) -> str:
    root = flat.root[port]
    return f" ({flat.value[root] / 1e5:.1f} bar)" if flat.status[root] == CONSTANT else ""


def _blocked_flow(flat: FlatDAE, tree: SpanningTree) -> str | None:
    for branch in tree.blocked:
        names = [flat.graph.name(edge) for edge in tree.cut(branch)]
        if len(names) == 1:
            return (
                f"'{names[0]}' prescribes a flow that has nowhere to go. Close its circuit, or "
                "connect a PressureSource or a tank on each side."
            )
        return (
            f"{listing(names)} all prescribe the flow through one part of the network, as flow "
            "sources in series do, and nothing sets the pressure between them. Replace one by a "
            "Pump or a Valve, or connect a PressureSource between them."
        )
    return None


def higher_index(flat: FlatDAE, equations: Ints, unknowns: Ints) -> ModelError:
    return ModelError(
        f"The equations of {listing(owners(flat, equations))} have a higher index than the "
        f"reduction can handle: {listing(map(flat.name, unknowns))} would need a constraint to be "
        f"differentiated twice, or the rate of a flow that has no inertia.\n"
        f"{_shown(flat, equations)}\n"
        "Prescribe a cause (a force, a lift or a flow) rather than its integral, or put a lag or "
        "a resistance in between."
    )
