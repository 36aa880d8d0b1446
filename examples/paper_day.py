"""Run the paper's day in both forms, and write its figures and its results."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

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
    figures: dict[str, tuple[str, str, dict[str, float]]] = {
        "q_ch": ("Chord flows", "flow (m³/h)", {f"{c}.q": 3600 for c in chords}),
        "V_hot": ("Hot water in the tanks", "volume (m³)", {f"tank{k}.V_hot": 1 for k in tanks}),
        "u_ch": ("Lift of the chords' pumps", "lift (bar)", {f"{c}.lift": 1e-5 for c in chords}),
        "u_pr": (
            "Lift of the producers' pumps",
            "lift (bar)",
            {f"producer{k}.lift": 1e-5 for k in tanks},
        ),
        "theta": (
            "Estimates of the producers' friction θ",
            "estimate / true value",
            {f"control{k}.x_b": 1 / paper.producer_constants(k)[1] for k in tanks},
        ),
    }
    paths, columns = [], [f"producer{k}.q" for k in tanks]
    for stem, (title, label, factors) in figures.items():
        figure = Figure(figsize=(9, 4.6), layout="constrained")
        axes = figure.subplots()
        axes.set_prop_cycle(color=colormaps["tab20" if len(factors) > 10 else "tab10"](range(20)))
        for name, factor in factors.items():
            style = "--" if name.startswith("return") else "-"
            axes.plot(result.t / 3600, factor * result[name], style, label=name.split(".")[0])
        axes.set(title=title, xlabel="time (h)", ylabel=label, xlim=(0, 24), xticks=range(0, 25, 3))
        axes.grid(alpha=0.3)
        figure.legend(loc="outside right center", fontsize="small", frameon=False)
        paths.append(folder / f"{stem}.png")
        figure.savefig(paths[-1], dpi=120)
        columns += factors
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
