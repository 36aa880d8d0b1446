"""Generated towns of growing size, and runs of growing length. Each runs in a new process."""

import ctypes
import gc
import itertools
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from timing import show, timed
from towns import generated

from heatloop.controllers import Steps
from heatloop.examples.verbier import OUTPUTS
from heatloop.solvers import simulate

STAGES = "assembling", "reducing", "running"


def memory(key):
    """The resident memory (VmRSS) or its peak (VmHWM) in MB, as Linux reports it."""
    status = Path("/proc/self/status")
    found = re.search(rf"{key}:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) / 1e3 if found else float("nan")


def staged(work):
    """Seconds, the MB by which the peak passed the memory at the start, that peak, the result."""
    reset = Path("/proc/self/clear_refs")
    gc.collect()
    if reset.exists():
        ctypes.CDLL(None).malloc_trim(0)  # or a stage could live unseen on memory freed before it
        reset.write_text("5")
    before = memory("VmRSS")
    seconds, result = timed(work)
    return (seconds, memory("VmHWM") - before, memory("VmHWM")), result


def day(model):
    result = simulate(model, t_eval=OUTPUTS, start="steady")
    return np.array([result[name] for name in result.select("supply*.q", "return*.q")])


def town(consumers, controlled):
    day(generated(10, controlled).assemble().reduce())  # loads the solvers' libraries
    net = generated(consumers, controlled)
    assembling, dae = staged(net.assemble)
    reducing, ode = staged(dae.reduce)
    return np.array([assembling, reducing, staged(lambda: day(ode))[0]])


def metered(consumers):
    """A day with heat and the three options: seconds, added MB and peak MB, with building."""

    def run(net):
        ode = net.assemble(resolution=300).reduce(inertia=False)
        return simulate(ode, t_eval=OUTPUTS[3::4], start="steady", step=900, keep=["house*.T_a"])

    simulate(generated(10, False, is_metered=True).assemble().reduce().compile(), t_end=60)
    net = generated(consumers, False, is_metered=True)
    return staged(lambda: run(net))[0]


def growth(values, unit):
    factors = (f"x{b / max(a, 1e-3):.1f}" for a, b in itertools.pairwise(values))
    return f"{', '.join(f'{value:.3g}' for value in values)} {unit} ({', '.join(factors)})"


def forms(consumers):
    day(generated(10, True).assemble().reduce())
    first, second = (generated(consumers, True).assemble() for _ in range(2))
    return timed(day, first)[0], timed(lambda: day(second.reduce()))[0]


def month(days):
    """100 houses, each with a new flow every 15 min; only the plant's flow is kept."""
    names = [f"house{k}.q" for k in range(100)]
    ode = generated(100, controlled=False).assemble(inputs=names).reduce()
    times, random = 900.0 * np.arange(96 * days), np.random.default_rng(0)
    inputs = {
        name: Steps(dict(zip(times, random.uniform(5e-5, 2e-4, len(times)), strict=True)))
        for name in names
    }
    simulate(ode, t_end=3600, inputs=inputs, keep=["plant.q"])
    return staged(lambda: simulate(ode, t_eval=times, inputs=inputs, keep=["plant.q"]))[0]


def apart(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def measure():
    for controlled in False, True:
        kind = "PI loops" if controlled else "prescribed flows"
        costs = [apart(town, n, controlled) for n in (100, 1000, 10_000)]
        yield f"Towns of 100, 1,000, 10,000 with {kind}: peak", f"{costs[-1][:, 2].max():.0f} MB"
        for k, stage in enumerate(STAGES):
            for j, unit in enumerate(("s", "MB")):
                yield f"  {stage}", growth([cost[k, j] for cost in costs], unit)
    seconds, added, peak = np.array([apart(metered, n) for n in (100, 1000, 10_000)]).T
    yield "Metered towns of 100, 1,000, 10,000 with heat: peak", f"{peak[-1]:.0f} MB"
    yield "  a day with building", growth(seconds, "s")
    yield "  a day with building", growth(added, "MB")
    for consumers in 100, 1000:
        dae, ode = apart(forms, consumers)
        yield (
            f"First day of {consumers:,} PI loops",
            f"DAE {dae:.2f} s, reducing and ODE {ode:.2f} s",
        )
    for days in 3, 30:
        seconds, megabytes, _ = apart(month, days)
        figure = f"{seconds:.1f} s, {seconds / days:.2f} s a day, {megabytes:.0f} MB"
        yield f"{days} days, 100 new inputs every 15 min", figure


if __name__ == "__main__":
    show(measure())
