"""Run the paper's day in both forms, and write its figures and its results."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..plots import plot_series
from ..solvers import Comparison, Result, compare
from . import paper


def run() -> Comparison:
    dae = paper.build().assemble()
    ode = dae.reduce()
    times = np.linspace(0, paper.DAY, 2881)
    return compare(dae, ode, t_eval=times, start=paper.start(ode), rtol=1e-8)


def write(result: Result, folder: Path) -> list[Path]:
    """The paper's four figures, the estimates of theta, and results.csv."""
    folder.mkdir(parents=True, exist_ok=True)
    chords, tanks = list(paper.chord_flows()), list(paper.TANKS)
    figures = {
        "q_ch": ("Chord flows", [f"{chord}.q" for chord in chords]),
        "V_hot": ("Hot water in the tanks", [f"tank{k}.V_hot" for k in tanks]),
        "u_ch": ("Lift of the chords' pumps", [f"{chord}.lift" for chord in chords]),
        "u_pr": ("Lift of the producers' pumps", [f"producer{k}.lift" for k in tanks]),
        "theta": ("Estimates of the producers' friction θ", [f"control{k}.x_b" for k in tanks]),
    }
    paths, columns = [], [f"producer{k}.q" for k in tanks]
    for stem, (title, names) in figures.items():
        figure = Figure(figsize=(9, 4.6), layout="constrained")
        axes = plot_series(result, [n for n in names if "return" not in n], ax=figure.subplots())
        if mirrored := [name for name in names if "return" in name]:
            plot_series(result, mirrored, ax=axes, linestyle="--")
        if stem == "theta":
            for k in tanks:
                axes.axhline(paper.producer_constants(k)[1], color=f"C{k - 1}", linestyle=":")
            axes.set_ylabel("θ (Pa s²/m⁶); dotted: the true value")
        axes.set(title=title, xticks=range(0, 25, 3))
        paths.append(folder / f"{stem}.png")
        figure.savefig(paths[-1], dpi=120)
        columns += names
    paths.append(folder / "results.csv")
    result.to_dataframe(columns).to_csv(paths[-1])
    return paths


def main(folder: Path = Path("out")) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    print("The paper's day: 3 producers with tanks and 9 consumers, as a DAE and as an ODE.\n")
    comparison = run()
    print(comparison, end="\n\n")
    for path in write(comparison.ode, folder):
        print(f"wrote {path}")


if __name__ == "__main__":
    main()
