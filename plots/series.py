"""Variables against time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter

from ..components import ModelError
from ..components.support.types import Array
from ..solvers import Comparison, Result
from .canvas import axes, legend, literal
from .units import shared_unit, unit_for

MOST_LABELS = 20
_OURS = "heatloop series"


def plot_series(
    result: Result,
    *names: str | Iterable[str],
    unit: str | None = None,
    time_unit: str | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw variables that have the same unit against time.

    Up to 20 lines get a legend. Axes that already show a unit keep it, so that several runs can
    be drawn in one figure.

    Args:
        result: The result of `simulate`.
        *names: Names of variables, patterns such as `"consumer*.q"`, or lists of them. A vector
            gives a line for each entry.
        unit: The unit to show, such as "kPa" or "l/s". By default it suits the values: bar,
            m3/h, kW and so on.
        time_unit: "s", "min", "h" or "d". By default it suits the length of the run.
        ax: The matplotlib axes to draw on. By default, those of a new pyplot figure.
        **style: Keywords for matplotlib's `Axes.plot`, such as `linestyle` or `label`.

    Returns:
        The axes.

    Raises:
        ModelError: If no name is given or one is unknown, if the variables have different units,
            or if they do not fit `unit` or the unit that the axes already show.
    """
    if not isinstance(result, Result):
        raise ModelError(f"plot_series() takes the result of simulate(), not {result!r}.")
    chosen, si = _chosen(result, names)
    series = [(name, result[name], style) for name in chosen]
    return _draw(ax, result.t, series, si, unit, time_unit)


def plot_comparison(
    comparison: Comparison,
    *names: str | Iterable[str],
    difference: bool = False,
    unit: str | None = None,
    time_unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the DAE's variables as broad lines, and the ODE's as thin lines on top of them.

    Args:
        comparison: The result of `compare`.
        *names: Names of variables, patterns, or lists of them. By default, the variable in which
            the two forms differ most.
        difference: Whether to draw the ODE's values minus the DAE's instead.
        unit: The unit to show, such as "kPa" or "l/s". By default it suits the values.
        time_unit: "s", "min", "h" or "d". By default it suits the length of the run.
        ax: The matplotlib axes to draw on. By default, those of a new pyplot figure.

    Returns:
        The axes.

    Raises:
        ModelError: If a name is unknown, if the variables have different units, or if they do
            not fit `unit` or the unit that the axes already show.
    """
    if not isinstance(comparison, Comparison):
        raise ModelError(f"plot_comparison() takes the result of compare(), not {comparison!r}.")
    dae, ode = comparison.dae, comparison.ode
    first, second = comparison.labels
    chosen, si = _chosen(ode, names or [comparison.worst])
    series: list[tuple[str, Array, dict[str, Any]]] = []
    for k, name in enumerate(chosen):
        if difference:
            series.append((name, ode[name] - dae[name], {}))
        else:
            series.append(
                (f"{name}, {first}", dae[name], {"color": f"C{k}", "lw": 5, "alpha": 0.3})
            )
            series.append((f"{name}, {second}", ode[name], {"color": f"C{k}", "lw": 1.2}))
    si = "K" if difference and si == "degC" else si
    ax = _draw(ax, ode.t, series, si, unit, time_unit)
    ax.set_title(
        f"{second} minus {first}" if difference else f"{first} (broad) and {second} (thin)"
    )
    return ax


def _chosen(result: Result, names: Iterable[Any]) -> tuple[list[str], str]:
    groups = ([n] if isinstance(n, str) or not isinstance(n, Iterable) else n for n in names)
    patterns = [getattr(name, "name", name) for group in groups for name in group]
    chosen = result.select(*patterns)
    if not chosen:
        raise ModelError("Name the variables to plot, such as 'pipe.q' or '*.q'.")
    return chosen, shared_unit({n: result.unit(n) for n in chosen}, "Give each unit its own axes.")


def _draw(
    ax: Axes | None,
    t: Array,
    series: list[tuple[str, Array, dict[str, Any]]],
    si: str,
    unit: str | None,
    time_unit: str | None,
) -> Axes:
    labels = (ax.get_xlabel(), ax.get_ylabel()) if isinstance(ax, Axes) else ("", "")
    x = unit_for("s", t, time_unit, labels[0])
    y = unit_for(si, [values for _, values, _ in series], unit, labels[1])
    ax = axes(ax)
    earlier = _lines(ax)
    for given, label in zip((x, y), labels, strict=True):
        has_unit = label.endswith(")") or label == "value"
        if earlier and has_unit and not label.endswith((given.label, f"({given.symbol})")):
            raise ModelError(f"These axes show {label}, so they cannot also show {given.label}.")
    if len(series) > 10 and not ax.lines:
        pairs = colormaps["tab20"](np.arange(20))
        ax.set_prop_cycle(color=[*pairs[::2], *pairs[1::2]])
    usual = {"linewidth": 0.7} if len(series) > MOST_LABELS else {}
    for name, values, style in series:
        style = {"label": literal(name), **({} if "lw" in style else usual), **style}
        ax.plot(t / x.size, np.divide(values, y.size), gid=_OURS, **style)
    ax.set(xlabel=x.label, ylabel=literal(y.label), xmargin=0)
    if isinstance(ticks := ax.yaxis.get_major_formatter(), ScalarFormatter):
        ticks.set_useOffset(False)
    ax.grid(alpha=0.3)
    if len(lines := _lines(ax)) <= MOST_LABELS:
        legend(ax, lines)
    elif stale := ax.get_legend():
        stale.remove()
    return ax


def _lines(ax: Axes) -> list[Line2D]:
    return [line for line in ax.lines if line.get_gid() == _OURS]
