"""Axes, legends and text, as all the plots want them."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..components import ModelError


def axes(ax: Axes | None, size: tuple[float, float] = (8, 4.2)) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ModelError(f"`ax` must be one matplotlib Axes, not {ax!r}.")
    return ax


def literal(name: str) -> str:
    """`name` such that matplotlib does not read it as mathematics."""
    return name.replace("$", r"\$")


def legend(ax: Axes, lines: Sequence[Line2D], below: bool = False) -> None:
    """A legend clear of the data. Passing the labels keeps those that begin with an underscore."""
    if lines:
        ax.legend(
            lines,
            [str(line.get_label()) for line in lines],
            loc="upper center" if below else "upper left",
            bbox_to_anchor=(0.5, 0) if below else (1, 1),
            ncols=4 if below else 1,
            fontsize="small",
            frameon=False,
        )
