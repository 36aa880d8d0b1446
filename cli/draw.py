"""`heatloop plot`."""

from __future__ import annotations

from argparse import Namespace
from collections import defaultdict

from matplotlib.figure import Figure

from ..components import ModelError
from ..components.language.cell_count import BYTES_TO_SOLVE
from ..formats import read_result
from ..plots import plot_network, plot_pressure, plot_series, plot_tree
from ..solvers import Result, steady_state
from .job import load, prepare_output, refuse_unused, simulated

_OF_A_RUN = "until", "every", "start", "rtol", "step", "resolution", "no_inertia"


def plot(options: Namespace) -> None:
    if options.series or options.tree or options.pressure:
        refuse_unused(options, ["parts"], "except on the coloured map")
    if options.series or options.tree:
        refuse_unused(options, ["at"], "on this kind of plot")
    prepare_output(options)
    figure = _series(options) if options.series else _still(options)
    figure.savefig(options.out, dpi=150)
    print(f"wrote {options.out}")


def _still(options: Namespace) -> Figure:
    refuse_unused(options, _OF_A_RUN, "without --series")
    is_solved = not options.tree and options.color != "none"
    net = load(options, BYTES_TO_SOLVE if is_solved else 0)
    figure = Figure(figsize=(9, 5 if options.pressure else 7), layout="constrained")
    ax = figure.subplots()
    if options.tree:
        plot_tree(net, ax=ax)
    elif options.color == "none":
        plot_network(net, ax=ax)
    else:
        ode = net.assemble().reduce()
        state = steady_state(ode, t=options.at or 0.0)
        if options.pressure:
            plot_pressure(ode, state, options.pressure, ax=ax)
        else:
            plot_network(ode, state, options.color, parts=options.parts or "*", ax=ax)
    return figure


def _series(options: Namespace) -> Figure:
    """A panel for each unit."""
    if options.file.suffix.lower() == ".npz":
        refuse_unused(options, ["set", *_OF_A_RUN], "on a saved result")
        result = read_result(options.file)
        if not isinstance(result, Result):
            raise ModelError(f"'{options.file}' holds a steady state, which has no time series.")
    else:
        net = load(options)
        result = simulated(net, options, options.series)
    panels: dict[str, list[str]] = defaultdict(list)
    for name in result.select(*options.series):
        panels[result.unit(name)].append(name)
    figure = Figure(figsize=(9, 1.8 + 2.6 * len(panels)), layout="constrained")
    stack = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for ax, names in zip(stack, panels.values(), strict=True):
        plot_series(result, names, ax=ax).label_outer()
    return figure
