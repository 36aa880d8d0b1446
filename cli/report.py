"""Results as short tables in an engineer's units."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from ..network import Network
from ..network.display import text
from ..plots.units import unit_for
from ..solvers import Result, Snapshot

Solved = Result | Snapshot


def shown(value: float, si: str, among: Any = None) -> str:
    """A value with its unit, which suits the values that it stands `among`."""
    unit = unit_for(si, value if among is None else among)
    return f"{value / unit.size + 0:.5g} {unit.symbol}".strip()


def variables(result: Solved, names: list[str]) -> str:
    """A row for each variable: its value, or in a run its least, greatest and last."""
    is_run = isinstance(result, Result)
    rows = [["", "least", "greatest", "at the end"]] * is_run
    for name in result.select(*names):
        series = np.atleast_1d(result[name])
        values = [series.min(), series.max(), series[-1]] if is_run else series
        rows.append([name, *(shown(value, result.unit(name), series) for value in values)])
    return text(rows, "<>>>" if is_run else "<>")


def overview(net: Network, result: Solved) -> str:
    """The extremes with their places, and the energy balance."""
    rows = []
    ports = [name[:-2] for name in result if name.endswith(".p") and f"{name[:-1]}q" in result]
    quantities = {"p": "pressure", "q": "flow"} | ({"T": "temperature"} if net.thermal else {})
    for local, quantity in quantities.items() if ports else ():
        table = np.array([np.atleast_1d(result[f"{port}.{local}"]) for port in ports])
        extremes = {"lowest": table.argmin(), "highest": table.argmax()}
        if local == "q":
            table = np.abs(table)
            extremes = {"largest": table.argmax()}
        for word, index in extremes.items():
            row, column = divmod(int(index), table.shape[1])
            value = shown(table[row, column], result.unit(f"{ports[row]}.{local}"))
            when = f", t = {shown(result.t[column], 's')}" if isinstance(result, Result) else ""
            rows.append([f"{word} {quantity}", value, f"at {ports[row]}{when}"])
    energy = asdict(result.energy)
    pumped, si = energy.pop("pumped"), "J" if isinstance(result, Result) else "W"
    del energy["moved"]  # it is no account, but the scale of the balance's error
    largest = max(map(abs, energy.values()))
    for account, value in energy.items():
        if abs(value) > 1e-6 * largest:
            rows.append([f"heat {account}", shown(value, si, largest), ""])
    return text([*rows, ["pumping", shown(pumped, si), ""]], "<><")
