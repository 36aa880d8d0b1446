"""How networks, models and results show themselves, as text and in a notebook."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice
from typing import Any

from ..components import Component, SolverError
from ..components.support.messages import listing

Rows = Sequence[Sequence[str]]
"""A table, as rows of cells."""

MOST_ROWS = 24
"""How many variables the table of a snapshot shows."""

_MOST_MODEL_NAMES = 12
"""How many states, chords, inputs or parameters the table of a model names."""

_MOST_RUN_NAMES = 8
"""How many variables the table of a run names."""

_DETAIL = re.compile(r"\]$|\.([a-d]|ab|top|bottom|sense)\.(p|q|T|T_in|T_out)$")
"""Matches the names of cells and of the usual ports' variables, which are shown last."""


def text(rows: Rows, align: str) -> str:
    """A table as plain text. `align` has "<" (left) or ">" (right) for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: Sequence[str]) -> str:
        cells = zip(row, align, widths, strict=True)
        return "  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip()

    return "\n".join(map(line, rows))


def html(title: str, rows: Rows, align: str) -> str:
    """The same table as HTML, under a title. All text is escaped."""
    sides = ["left" if mark == "<" else "right" for mark in align]

    def line(row: Sequence[str]) -> str:
        cells = zip(sides, map(_escaped, row), strict=True)
        return "".join(f'<td style="text-align:{side}">{cell}</td>' for side, cell in cells)

    body = "".join(f"<tr>{line(row)}</tr>" for row in rows)
    # The classes keep Jupyter from reading a name between dollar signs as mathematics.
    head = f'<div class="tex2jax_ignore mathjax_ignore"><b>{_escaped(title.strip("<>"))}</b>'
    return f"{head}<table>{body}</table></div>"


def _escaped(cell: str) -> str:
    return escape(cell).replace("$", "<span>$</span>")


def network_rows(network: Any) -> Rows:
    """Each class of component, with its number and the first names."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for name, part in network.walk():
        if isinstance(part, Component):
            kinds[type(part).__name__].append(name)
    ordered = sorted(kinds.items(), key=lambda item: -len(item[1]))
    return [(f"{len(names):,}", kind, listing(names, quote=False)) for kind, names in ordered]


def model_rows(model: Any) -> Rows:
    """The states, and what was left symbolic."""
    groups = {
        key: getattr(model, key, None) for key in ("states", "chords", "inputs", "parameters")
    }
    return [
        (f"{len(names):,}", key, listing(names, _MOST_MODEL_NAMES, quote=False))
        for key, names in groups.items()
        if names
    ]


def value_rows(snapshot: Any) -> Rows:
    """The first variables with their values, those of cells and ports last."""
    names = _first_main_names(snapshot, MOST_ROWS)
    names += islice(filter(_DETAIL.search, snapshot), MOST_ROWS - len(names))
    try:
        # Adding 0 turns -0.0 into 0.0.
        rows = [(name, f"{snapshot[name] + 0:.6g}", snapshot.unit(name)) for name in names]
    except SolverError:  # the point at which a run failed may have no consistent values
        rows = [(name, "?", snapshot.unit(name)) for name in names]
    if omitted := len(snapshot) - len(rows):
        rows.append((f"and {omitted:,} more", "", ""))
    return rows


def run_rows(names: Iterable[str], stats: dict[str, float]) -> Rows:
    """The first variables of a run, and what the run cost. No variable is computed for this."""
    rows = []
    shown = _first_main_names(names, _MOST_RUN_NAMES + 1)
    if len(shown) > _MOST_RUN_NAMES:
        shown[-1] = "..."
    if shown:
        rows.append(("variables", ", ".join(shown)))
    costs = [f"{stats[key]:,.0f} {key}" for key in ("steps", "evaluations") if key in stats]
    if "seconds" in stats:
        costs.append(f"{stats['seconds']:.3g} s")
    if costs:
        rows.append(("solver", ", ".join(costs)))
    return rows


def _first_main_names(names: Iterable[str], count: int) -> list[str]:
    """The first names that are not those of cells or ports."""
    return list(islice((name for name in names if not _DETAIL.search(name)), count))
