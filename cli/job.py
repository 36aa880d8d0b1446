"""What the commands share: the network that they read, and the settings of a run."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..components import Component, ModelError, SolverError
from ..components.language.cell_count import BYTES_TO_SOLVE, CellCount
from ..components.language.signal import Signal
from ..components.support.messages import suggestion
from ..formats import read_network
from ..network import DAE, ODE, Network
from ..solvers import Result, simulate

DAY = 86400.0
MOST_OUTPUTS = 10_000_000


def load(options: Namespace, bytes_per_cell: int = BYTES_TO_SOLVE) -> Network:
    """The network of FILE, with the values of `--set`, if memory suffices for the command."""
    net = read_network(options.file, encoding=options.encoding)
    for name, value in options.set:
        owner, _, local = name.rpartition(".")
        part = net[owner]
        valid = part.fields if isinstance(part, Component) else part.exposed() | part._settings()
        if local not in valid:
            raise ModelError(f"'{owner}' has no '{local}' to set. {suggestion(local, valid)}")
        setattr(part, local, value)
    if bytes_per_cell and not getattr(options, "resolution", None):  # that changes the cells
        CellCount(net.thermal, (part for _, part in net.walk())).check_memory(bytes_per_cell)
    return net


def both_forms(
    net: Network, options: Namespace, inputs: Iterable[str] = (), parameters: Iterable[str] = ()
) -> tuple[DAE, ODE]:
    """The DAE and its reduction, with `--resolution` and `--no-inertia`."""
    if not net.thermal:
        refuse_unused(options, ["resolution"], "on a network without heat")
    dae = net.assemble(inputs, parameters, resolution=options.resolution)
    return dae, dae.reduce(inertia=not options.no_inertia)


def prepare_output(options: Namespace) -> None:
    """Make sure before any long work that `--out` has a folder, and spares what is being read."""
    out: Path | None = options.out
    if out is None:
        return
    source, target = options.file.resolve(), out.resolve()
    if target == source or (target.parent == source and target.suffix.lower() == ".csv"):
        raise ModelError(f"Writing '{out}' would change '{options.file}'. Choose another --out.")
    if out.is_dir():
        raise ModelError(f"'{out}' is a folder. Give --out a file's name.")
    out.parent.mkdir(parents=True, exist_ok=True)


def refuse_unused(options: Namespace, flags: Iterable[str], when: str) -> None:
    for flag in flags:
        value = getattr(options, flag)
        if value is not None and value is not False and value != []:
            raise ModelError(f"--{flag.replace('_', '-')} has no effect {when}.")


def run_settings(net: Network, options: Namespace) -> dict[str, Any]:
    """The keywords for `simulate` and `compare`."""
    end = options.until or _last_breakpoint(net) or DAY
    settings = {"t_end": end, "start": None if options.start == "rest" else "steady"}
    settings["step"] = options.step
    if options.every:
        if end / options.every > MOST_OUTPUTS:
            raise ModelError(f"That is {end / options.every:,.0f} outputs. Raise --every.")
        steps = np.ceil(end / options.every * (1 - 1e-12))
        settings["t_eval"] = np.r_[options.every * np.arange(steps), end]
    return settings | ({} if options.rtol is None else {"rtol": options.rtol})


def simulated(net: Network, options: Namespace, names: list[str]) -> Result:
    """A run that keeps the `names`, or everything if there are none."""
    _, ode = both_forms(net, options)
    try:
        return simulate(ode, keep=names or None, **run_settings(net, options))
    except SolverError as error:
        if error.result is None and options.start != "rest":
            raise SolverError(f"{error} With --start rest, a run needs no steady state.") from None
        raise


def _last_breakpoint(net: Network) -> float:
    parts = (part for _, part in net.walk() if isinstance(part, Component))
    signals = {v for part in parts for v in part.given().values() if isinstance(v, Signal)}
    return max(
        (float(getattr(s, "times", s.breakpoints()).max(initial=0)) for s in signals), default=0
    )
