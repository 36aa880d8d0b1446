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
MOST_ROWS = 24
_DETAIL = re.compile(r"\]$|\.([a-d]|ab|top|bottom|sense)\.(p|q|T|T_in|T_out)$")
"""Names of cells and of the usual ports' variables. This only orders what is shown."""


def text(rows: Rows, align: str) -> str:
    """Columns, each aligned by its "<" or ">" in `align`."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (zip(row, align, widths, strict=True) for row in rows)
    return "\n".join("  ".join(f"{c:{a}{w}}" for c, a, w in row).rstrip() for row in cells)


def html(title: str, rows: Rows, align: str) -> str:
    """The same as a table under a title, all of it escaped."""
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
        (f"{len(names):,}", key, listing(names, 12, quote=False))
        for key, names in groups.items()
        if names
    ]


def value_rows(snapshot: Any) -> Rows:
    """The first variables with their values, those of cells and ports last."""
    own = [*islice((name for name in snapshot if not _DETAIL.search(name)), MOST_ROWS)]
    names = own + [*islice(filter(_DETAIL.search, snapshot), MOST_ROWS - len(own))]
    try:
        rows = [(name, f"{snapshot[name] + 0:.6g}", snapshot.unit(name)) for name in names]
    except SolverError:  # the point at which a run failed may have no consistent values
        rows = [(name, "?", snapshot.unit(name)) for name in names]
    more = len(snapshot) - len(rows)
    return rows + [(f"and {more:,} more", "", "")] * (more > 0)


def run_rows(names: Iterable[str], stats: dict[str, float]) -> Rows:
    """What a run holds and what it cost. No variable is computed for this."""
    first = [*islice((name for name in names if not _DETAIL.search(name)), 9)]
    rows = [("variables", ", ".join([*first[:8], "..."][: len(first)]))] if first else []
    costs = [f"{stats[key]:,.0f} {key}" for key in ("steps", "evaluations") if key in stats]
    costs += [f"{stats['seconds']:.3g} s"] if "seconds" in stats else []
    return rows + [("solver", ", ".join(costs))] * bool(costs)
