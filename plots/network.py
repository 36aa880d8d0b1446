"""A network as a map: coloured by a variable, or as its spanning tree."""

from __future__ import annotations

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D

from ..components import ModelError, Parameter
from ..components.support.errors import UnknownName
from ..components.support.messages import suggestion
from ..components.support.types import Array
from ..network import DAE, ODE, Model, Network
from ..solvers import Result, Snapshot
from .canvas import axes, legend, literal
from .reading import Reading
from .sketch import SIZE, Sketch
from .topology import Link, Topology
from .units import Unit, shared_unit, unit_for

MOST_NAMES = 30
_PLAIN, _CHORD = "0.72", "tab:red"
_COLD_TO_HOT = ListedColormap(colormaps["turbo"](np.linspace(0.1, 0.9, 256)))
"""Without the dark ends, on which arrows would not show."""


def plot_network(
    network: Network | Model,
    result: Result | Snapshot | None = None,
    color: str | Mapping[str, float] | None = None,
    *,
    t: float | None = None,
    parts: str = "*",
    unit: str | None = None,
    limits: tuple[float, float] | None = None,
    cmap: Any = None,
    names: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the network as a map, at its `coordinates` or else with an automatic layout.

    Args:
        network: A `Network` or a model. Without a result, it may be ill posed.
        result: A run or a steady state of this network. It adds arrows for the flow.
        color: What the colours show. `"q"` is the magnitude of the flow, and is the default with
            a result. `"p"` and `"T"` are the pressure and the temperature along each pipe. Any
            other variable or parameter, such as `"dp"` or `"diameter"`, colours the components
            that have it; the others are grey or white. A mapping gives your own value for each
            component's name.
        t: The time of a run to show, in s. By default, its end.
        parts: Only components whose names match this pattern, such as `"house*"`, are coloured.
        unit: The unit of the colour bar, such as "kPa". By default it suits the values. If
            `color` is a mapping, it is only a label.
        limits: The lowest and the highest value of the colour bar, in the unit that it shows.
        cmap: A matplotlib colour map, or its name.
        names: Whether to write the components' names. By default, they are written for up to 30
            components.
        ax: The matplotlib axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes.

    Raises:
        ModelError: If no component matches `parts` or has a value of `color`, if the values have
            different units or do not fit `unit`, or if `t` is outside the run.
    """
    topology = Topology(network)
    reading = None if result is None else Reading(result, t)
    sketch = Sketch(topology, None if reading is None else topology.flows(reading))
    color = "q" if color is None and reading is not None else color
    values: dict[int, Array] = {}
    if color is not None:
        values, scale = _values(topology, reading, color, parts, unit)
    ax, ends = axes(ax, SIZE), sketch.ends
    plain = [k for k in range(len(ends)) if k not in values]
    sketch.lines(ax, ends[plain], color=_PLAIN if values else "0.45", gid="plain")
    faces: list[Any] = ["w"] * len(ends)
    if values:
        cuts = [np.linspace(ends[k, 0], ends[k, 1], len(v) + 1) for k, v in values.items()]
        segments = np.concatenate([np.stack([cut[:-1], cut[1:]], axis=1) for cut in cuts])
        cells = np.concatenate(list(values.values()))
        lines = sketch.lines(
            ax,
            segments,
            array=cells,
            norm=Normalize(*limits or _span(cells)),
            cmap=cmap or _COLD_TO_HOT,
            gid="coloured",
        )
        low, high = lines.get_clim()
        beyond = ["neither", "min", "max", "both"][(cells.min() < low) + 2 * (cells.max() > high)]
        bar = ax.figure.colorbar(lines, ax=ax, extend=beyond, shrink=0.7, aspect=30)
        bar.set_label(literal(scale.label))
        bar.formatter.set_useOffset(False)  # type: ignore[attr-defined]
        for k, cells in values.items():
            faces[k] = lines.cmap(lines.norm(cells.mean()))
    legend(ax, sketch.symbols(ax, faces), below=True)
    if reading is not None:
        pressures = [f"{link.port}.p" for link in topology.links]
        sketch.arrows(ax, lambda k: reading[pressures[k]] if pressures[k] in reading else 0)
        if reading.t is not None:
            clock = unit_for("s", reading.t)
            ax.set_title(f"t = {reading.t / clock.size:.4g} {clock.symbol}")
    if len(topology.links) <= MOST_NAMES if names is None else names:
        sketch.name(ax, {k: link.part.name for k, link in enumerate(topology.links)})
    sketch.frame(ax)
    return ax


def plot_tree(model: Network | Model, *, names: bool | None = None, ax: Axes | None = None) -> Axes:
    """Draw the spanning tree of the reduction and its chords, each of which closes one loop.

    Chords whose flow is a state are red. Those with a prescribed flow or without inertia are blue.

    Args:
        model: A `Network` or a model. It is assembled and reduced if necessary.
        names: Whether to write the chords' names. By default, they are written if at most 30
            chords are states.
        ax: The matplotlib axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes.

    Raises:
        ModelError: If the network cannot be assembled or reduced.
    """
    model = model.assemble() if isinstance(model, Network) else model
    model = model.reduce() if isinstance(model, DAE) else model
    topology = Topology(model)
    assert isinstance(model, ODE)
    flat, links = model.formulation.flat_dae, topology.links
    chords = set(model.chords)
    states = {flat.root[flat.variables.slot(name)] for name in model.states}
    groups: dict[str, list[int]] = {"tree": [], "chords that are states": [], "other chords": []}
    tree, free, other = groups.values()
    for k, link in enumerate(links):
        is_state = flat.root[flat.variables.slot(link.flow)] in states
        (tree if link.flow not in chords else free if is_state else other).append(k)
    ax, sketch = axes(ax, SIZE), Sketch(topology)
    faces, keys = ["w"] * len(links), []
    for (label, members), color in zip(groups.items(), ("0.6", _CHORD, "tab:blue"), strict=True):
        if members:
            width = 0.6 if members is tree else 0.9 / sketch.weight**0.7
            sketch.lines(ax, sketch.ends[members], width, color=color, gid=label)
            keys.append(Line2D([], [], color=color, lw=2, label=f"{label} ({len(members):,})"))
        for k in members:
            faces[k] = "w" if members is tree else color
    legend(ax, keys + sketch.symbols(ax, faces), below=True)
    if len(free) <= MOST_NAMES if names is None else names:
        named = free + other if names or len(links) <= MOST_NAMES else free
        sketch.name(ax, {k: links[k].part.name for k in named})
    sketch.frame(ax)
    return ax


def _span(values: Array) -> tuple[float, float]:
    """The range of the colours: never so narrow that they would show mere rounding."""
    low, high = np.nanmin(values), np.nanmax(values)
    margin = max(1e-4 * max(abs(low), abs(high)) - (high - low), 0) / 2
    return float(low - margin), float(high + margin)


def _values(
    topology: Topology, reading: Reading | None, color: Any, parts: str, unit: str | None
) -> tuple[dict[int, Array], Unit]:
    """The values along each coloured link from tail to head, and the unit that they are in."""
    known = {link.part.name for link in topology.links}
    links = {k: x for k, x in enumerate(topology.links) if fnmatchcase(x.part.name, parts)}
    if not links:
        raise UnknownName(f"No component matches '{parts}'. {suggestion(parts, sorted(known))}")
    if not isinstance(color, str):
        if not hasattr(color, "items"):
            raise ModelError(
                f"`color` is a variable such as 'q', or {{name: value}}, not {color!r}."
            )
        given = {name: Parameter().checked(v, f"color['{name}']") for name, v in color.items()}
        for name in given.keys() - known:
            raise UnknownName(f"The network has no '{name}'. {suggestion(str(name), known)}")
        chosen = {k: x.part.name for k, x in links.items() if x.part.name in given}
        return {k: np.array([given[n]]) for k, n in chosen.items()}, Unit("value", unit or "", 1)
    values, units = {}, {}
    for k, link in links.items():
        if (found := _along(topology, link, reading, color)) and len(found[0]):
            values[k], units[f"{link.part.name}.{color}"] = found
    if not values:
        fields = {"p", *(name for link in links.values() for name in link.part.fields)}
        if color in fields | {"T"}:
            advice = "Pass a result as well." if reading is None else "The result does not hold it."
        else:
            advice = suggestion(color, sorted(fields))
        raise UnknownName(f"No component has a value of '{color}' to colour by. {advice}")
    si = shared_unit(units, "Choose the components with `parts`.")
    scale = unit_for(si, np.concatenate(list(values.values())), unit)
    scale = scale if color in ("q", "p", "T") else scale._replace(quantity=color)
    return {k: cells / scale.size for k, cells in values.items()}, scale


def _along(
    topology: Topology, link: Link, reading: Reading | None, local: str
) -> tuple[Array, str] | None:
    field, name = link.part.fields.get(local), f"{link.part.name}.{local}"
    if isinstance(field, Parameter) and (reading is None or name not in reading):
        value = field.value(link.part)
        return (np.array([value]), field.unit) if isinstance(value, float) else None
    if reading is None:
        return None
    if local == "q":
        return np.abs([link.flow_in(reading)]), "m3/s"
    if name in reading and (link.is_pipe or local != "T"):
        if len(cells := reading.cells(name)):
            return cells, reading.result.unit(name)
    ends = [f"{port}.{local}" for port in (link.port, topology.port.get(link.head, link.port))]
    if all(end in reading for end in ends):
        first, last = (reading[end] for end in ends)
        return np.linspace(first, last, 5 if first != last else 1), reading.result.unit(ends[0])
    return None
