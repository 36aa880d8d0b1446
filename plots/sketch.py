"""The lines, symbols and arrows of a network's drawing."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from ..components.support.types import Array
from .canvas import literal
from .positions import positions
from .topology import GROUND, STILL, Topology

SIZE = (8, 6)
_MARKERS = "osD^vPXh<>p*"


class Sketch:
    """`ends` has a row (tail, head) of points for each link.

    Links between the same two places run side by side, each keeping to the right of its flow.
    """

    def __init__(self, topology: Topology, flows: Array | None = None) -> None:
        self.topology, links = topology, topology.links
        self.xy = positions(topology)
        self.flows = np.ones(len(links)) if flows is None else flows
        self.ends = self.xy[[(k.tail, k.tail if k.head == GROUND else k.head) for k in links]]
        self.extent = float(np.ptp(self.ends, axis=(0, 1)).max()) or 1.0
        self.weight = float(np.clip((60 / len(links)) ** 0.3, 0.3, 1))
        """How heavy lines and symbols are: 1 in a small network."""
        self._bundles: dict[Any, list[int]] = defaultdict(list)
        for k, (a, b) in enumerate(self.ends.tolist()):
            self._bundles[tuple(min(a, b)), tuple(max(a, b))].append(k)
        self._fan_out()

    def _fan_out(self) -> None:
        for (a, b), members in self._bundles.items():
            if a == b:
                right = np.array([0.0, 2.2])
            else:
                right = np.array([b[1] - a[1], a[0] - b[0]]) / math.dist(a, b)
            members.sort(key=lambda k: (tuple(self.ends[k, 0]) == a) == (self.flows[k] >= 0))
            for rank, k in enumerate(members):
                offset = rank - (len(members) - 1) / 2
                self.ends[k] += right * offset * 0.014 * self.weight * self.extent

    def lines(self, ax: Axes, segments: Any, width: float = 1, **style: Any) -> LineCollection:
        lines = LineCollection(segments, linewidths=3.2 * self.weight * width, **style)
        lines.set_capstyle("round")
        ax.add_collection(lines)
        return lines

    def symbols(self, ax: Axes, faces: Any) -> list[Line2D]:
        """A marker for each part but pipes, with a shape for its class. Gives the legend's keys."""
        kinds: dict[str, list[int]] = defaultdict(list)
        for k, link in enumerate(self.topology.links):
            if not link.is_pipe:
                kinds[type(link.part).__name__].append(k)
        keys = []
        by_number = sorted(kinds.items(), key=lambda item: (-len(item[1]), item[0]))
        for marker, (kind, members) in zip(cycle(_MARKERS), by_number):
            links = self.topology.links  # those that meet in a hub have one symbol
            members = list({(links[k].part.name, *self.middle(k)): k for k in members}.values())
            size = 9 * (self.weight if len(members) > 8 else max(self.weight, 0.8))
            x, y = np.transpose([self.middle(k) for k in members])
            colors = [faces[k] for k in members]
            ax.scatter(x, y, size**2, colors, marker=marker, ec="0.15", lw=0.6, zorder=4, gid=kind)
            keys.append(Line2D([], [], ls="", marker=marker, mfc="w", mec="0.15", label=kind))
        return keys

    def middle(self, k: int) -> Array:
        """Where the part of link `k` stands."""
        head = self.topology.links[k].head
        is_hub = head != GROUND and head not in self.topology.port
        return np.asarray(self.xy[head] if is_hub else self.ends[k].mean(axis=0))

    def arrows(self, ax: Axes, pressure: Callable[[int], float]) -> None:
        """The direction of flow, in the longest links first, as far as there is room.

        Where two arrows side by side would blur, the link at the higher `pressure` has the one.
        """
        steps = (self.ends[:, 1] - self.ends[:, 0]) * np.sign(self.flows)[:, None]
        lengths = np.hypot(*steps.T)
        room, crowded = 0.06 * self.extent, self.weight < 0.7
        groups = self._bundles.values()
        shown = [max(g, key=pressure) for g in groups] if crowded else range(len(steps))
        chosen: dict[Any, tuple[Array, Array]] = {}
        for k in sorted(shown, key=lambda k: -lengths[k]):
            if lengths[k] > 0 and abs(self.flows[k]) > STILL:
                is_pipe = self.topology.links[k].is_pipe
                if is_pipe or lengths[k] > 2 * room:
                    at = self.ends[k].mean(axis=0) + steps[k] * (0.15 if is_pipe else 0.28)
                    heading = steps[k] / lengths[k]
                    chosen.setdefault(tuple(at // room) if crowded else k, (at, heading))
        if chosen:
            at, heading = np.transpose(list(chosen.values()), (1, 2, 0))
            size = 0.14 * self.weight**0.25
            ax.quiver(
                *at,
                *heading,
                angles="xy",
                pivot="middle",
                units="inches",
                scale=1 / size,
                width=size / 5,
                headwidth=3.6,
                headlength=5,
                headaxislength=4,
                color="0.1",
                edgecolor="w",
                linewidth=0.3,
                zorder=6,
            )

    def name(self, ax: Axes, names: dict[int, str]) -> None:
        """Write a name beside each of these links. Those close together share a label."""
        spots: dict[int, list[int]] = defaultdict(list)
        named = list(names)
        at = np.reshape([self.middle(k) for k in named], (-1, 2)) / self.extent / [0.07, 0.03]
        for k, point in zip(named, at, strict=True):
            close = np.flatnonzero((np.abs(at - point) < 1).all(axis=1))
            spots[next((named[j] for j in close if named[j] in spots), k)].append(k)
        for members in spots.values():
            ax.annotate(
                "\n".join(dict.fromkeys(literal(names[k]) for k in members)),
                tuple(np.mean([self.middle(k) for k in members], axis=0)),
                xytext=(7, 6),
                textcoords="offset points",
                fontsize="x-small",
                bbox={"fc": "w", "ec": "none", "alpha": 0.7, "pad": 0.5},
                zorder=5,
            )

    def frame(self, ax: Axes) -> None:
        ax.update_datalim(self.ends.reshape(-1, 2))
        ax.set_aspect("equal", "datalim")
        ax.margins(0.06)
        ax.autoscale_view()
        ax.set_axis_off()
