"""Each case of the validation: its figures with their tolerances, and its plot."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..components.support.errors import redirected_warnings
from ..plots import plot_network
from ..solvers import simulate, steady_state
from . import destest, measured_pipes, random_heat, verbier, verbier_heat

NewFigure = Callable[[str, float], Figure]
"""Gives the figure to draw on, from its name and its height."""

AGREEING = "AixLib_Plug_Flow", "Buildings_Library_Dynamic_Pipe", "IBPSA_Library_Plug_Flow"
"""Of DESTEST's four results for the week, the three that agree with each other."""

CONVERGED = 0.01
"""In K. Two grids agree if their temperatures differ by less than a sensor resolves."""

FINE_CELL_LENGTH = 0.5
"""In m, for DESTEST: a quarter of the default."""

WEEK_CONVERGED = 0.5
"""In percent: a third of the spread of the other tools' losses."""


class Row(NamedTuple):
    """A figure with its tolerance. One without a tolerance is only for information."""

    name: str
    value: float
    low: float = -np.inf
    high: float = np.inf
    shape: str = ".3f"

    @property
    def met(self) -> bool:
        return bool(self.low <= self.value <= self.high)

    @property
    def verdict(self) -> str:
        if not self.met:
            return "NOT MET"
        return "met" if self.tolerance else ""

    @property
    def tolerance(self) -> str:
        if self.high == np.inf:
            return ""
        if not self.low:
            return f"at most {self.high:g}"
        if self.low == -self.high:
            return f"within {self.high:g} of 0"
        return f"{self.low:{self.shape}} to {self.high:{self.shape}}"


def graz(folder: Path, figure: NewFigure) -> list[Row]:
    """The tolerance is the 0.233 K of IBPSA's pipe, rounded up. heatloop does not beat it."""
    tables = measured_pipes.refine(measured_pipes.graz, folder)
    return _pipe("Graz", tables, 0.24, figure("graz", 4.5))


def liege(folder: Path, figure: NewFigure) -> list[Row]:
    """The tolerance is the error of IBPSA's pipe."""
    tables = measured_pipes.refine(measured_pipes.liege, folder)
    return _pipe("Liège", tables, 0.60, figure("liege", 4.5))


def _pipe(name: str, tables: dict[str, Any], tolerance: float, figure: Figure) -> list[Row]:
    """Only the finest grid is held to the tolerance, and the one before it must agree with it."""
    *coarser, finest = tables
    _draw_pipe(name, tables, figure)
    errors = {grid: measured_pipes.rmse(table) for grid, table in tables.items()}
    rows = [Row(f"{name} pipe: converged outlet RMSE (K)", errors[finest], 0, tolerance)]
    rows += [Row(f"  RMSE with {grid}", error) for grid, error in errors.items()]
    for grid, error in measured_pipes.grid_errors(tables).items():
        limits = (0, CONVERGED) if grid == coarser[-1] else (-np.inf, np.inf)
        rows.append(Row(f"  {grid} against {finest}, RMS", error, *limits))
    return rows


def _draw_pipe(name: str, tables: dict[str, Any], figure: Figure) -> None:
    finest, table = list(tables.items())[-1]
    default = tables["default cells"]
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    top.plot(table.inlet, color="0.6", label="inlet, measured")
    top.plot(table.measured, color="C0", linewidth=4, alpha=0.4, label="outlet, measured")
    top.plot(table.heatloop, color="C3", linewidth=1.2, label=f"outlet, heatloop with {finest}")
    top.set(title=f"The {name} pipe", ylabel="temperature (°C)", xmargin=0)
    top.legend(frameon=False)
    bottom.plot(default.heatloop - default.measured, "k:", linewidth=1, label="default cells")
    bottom.plot(table.heatloop - table.measured, color="C3", linewidth=1, label=finest)
    bottom.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.95))
    bottom.set(xlabel="time (s)", ylabel="error (K)", xmargin=0)
    bottom.grid(alpha=0.3)


def verbier_steady(folder: Path, figure: NewFigure) -> list[Row]:
    tables = verbier.read(folder)
    table = verbier_heat.inlets(tables)
    supply = table.drop(["HS0", "HS1"])
    left, right = figure("verbier", 3.8).subplots(1, 2)
    left.axline((75, 75), slope=1, color="0.6", linewidth=1)
    left.plot(supply.measured, supply.heatloop, ".")
    left.set(title="Supply at the substations", xlabel="measured (°C)", ylabel="heatloop (°C)")
    right.hist(supply.heatloop - supply.measured, bins=40)
    right.set(xlabel="heatloop minus measured (K)", ylabel="substations")
    ax = figure("verbier_map", 5.2).subplots()
    coarse = verbier_heat.build(tables, walls=False, cells=1).assemble().reduce()
    coarse_state = steady_state(coarse)
    plot_network(coarse, coarse_state, "T", limits=(30, 82), ax=ax)
    change = (table.heatloop - [coarse_state[f"{name}.T_a"] for name in table.index]).abs().max()
    errors = verbier_heat.errors(table).items()
    rows = [
        Row(f"Verbier: {name} (K)", error, -most, most, "+.2f")
        if "deviation" not in name
        else Row(f"Verbier: {name} (K)", error, 0, most, ".2f")
        for (name, error), most in zip(errors, (0.4, 0.3, 0.1, 1.2, 3, 3), strict=True)
    ]
    return [*rows, Row("  largest change with one cell a pipe (K)", change, 0, CONVERGED, ".1e")]


def destest_steady(folder: Path, figure: NewFigure) -> list[Row]:
    ours = destest.steady(folder, FINE_CELL_LENGTH)
    paths = sorted(path for path in (folder / "results_ce0").iterdir() if path.suffix == ".csv")
    # The tools name their columns differently, but keep the exercise's order.
    others = np.array([pd.read_csv(path).iloc[-1, [18, 2, 10, 11]] for path in paths], float)
    others /= [1e3, 1e3, 1, 1]
    rows = []
    panels = figure("destest_steady", 3.6).subplots(len(ours))
    for ax, (name, value), theirs in zip(panels, ours.items(), others.T, strict=True):
        ax.plot(theirs, 0 * theirs, "o", color="0.5", alpha=0.6, label="other tools")
        ax.plot(value, 0, "D", color="C3", label="heatloop")
        ax.set_yticks([0], [name])
        rows.append(Row(f"DESTEST 70 °C: {name}", value, theirs.min(), theirs.max(), ".2f"))
    panels[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return rows


def destest_week(folder: Path, figure: NewFigure) -> list[Row]:
    """The figures are those of the fine grid. The default grid shows how little they change."""
    tools = [pd.read_csv(folder / f"results_ce1_50C/{name}_Network_1.csv") for name in AGREEING]
    run, default = destest.week(folder, FINE_CELL_LENGTH), destest.week(folder)
    on_default_grid = {"heat": default.energy.produced, "loss": default.energy.lost}
    loss = sum(run[name] for name in run.select("*.loss"))
    quantities = [
        ("heat", "MWh", 3.6e9, 0.01, run.energy.produced, run["plant.heat"], "Qheat_injection_W"),
        ("loss", "kWh", 3.6e6, 0.03, run.energy.lost, loss, "Qheat_losses_W"),
    ]
    rows = []
    panels = figure("destest_week", 4.8).subplots(2, sharex=True)
    for ax, (name, unit, size, share, energy, power, column) in zip(
        panels, quantities, strict=True
    ):
        for label, tool in zip(AGREEING, tools, strict=True):
            ax.plot(tool.Datetime / 86400, tool[column] / 1e3, lw=0.8, label=label.split("_")[0])
        ax.plot(run.t / 86400, power / 1e3, "k", linewidth=0.8, label="heatloop")
        ax.set(ylabel=f"{name} (kW)", xmargin=0)
        totals = [np.trapezoid(tool[column], tool.Datetime) / size for tool in tools]
        near_all = max(totals) * (1 - share), min(totals) * (1 + share)
        shape = ".3f" if unit == "MWh" else ".1f"
        rows.append(Row(f"DESTEST week: {name} ({unit})", energy / size, *near_all, shape))
        change = 100 * (on_default_grid[name] / energy - 1)
        limits = -WEEK_CONVERGED, WEEK_CONVERGED
        rows.append(Row("  change with default cells (%)", change, *limits, "+.2f"))
    panels[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    panels[1].set_xlabel("time (d)")
    return rows


def random_networks(seeds: int) -> list[Row]:
    """The largest errors of all the networks, each run as a DAE and as an ODE."""
    closures, excursions = [], []
    for seed in range(seeds):
        dae = random_heat.build(seed).assemble()
        for model in dae, dae.reduce():
            with redirected_warnings(lambda *_: None):  # they stop and reverse on purpose
                run = simulate(model, t_eval=random_heat.TIMES)
            closures.append(run.energy.closure)
            excursions.append(random_heat.excursion(run))
    return [
        Row(f"{seeds} random networks: energy balance", np.max(closures), 0, 1e-5, ".1e"),
        Row(f"{seeds} random networks: beyond the inputs (K)", np.max(excursions), 0, 0.1),
    ]


CASES = {
    graz: "pipe_graz",
    liege: "pipe_liege",
    verbier_steady: "verbier",
    destest_steady: "destest",
    destest_week: "destest",
}
"""Each case that needs data, and its folder."""
