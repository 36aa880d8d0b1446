"""The size of a network in cells, which is known before anything is traced or allocated.

A number such as `cells=10_000` costs a few bytes in a file, and 100 MB in a model. Here a *cell* is
an entry of a component's longest vector variable, such as a pipe's cell or a tank's layer.
"""

from __future__ import annotations

from collections.abc import Iterable

from ..support.errors import ModelError
from ..support.memory import HOW_TO_RAISE, check_memory, raised
from .component import Component
from .fields import Variable

MAX_CELLS = 4_000_000
"""As many as 20,000 pipes have, the streets of 10,000 consumers, at the most cells by default."""

MAX_TRACED_CELLS = 100_000
"""Limits the sum of the different numbers of cells, because each is traced on its own, which takes
about 1 ms for each cell. The default numbers, from 1 to 200, sum to 20,100."""

# Lower bounds in bytes, so that nothing is refused that could fit. A row of pipes without walls was
# measured at 2,000 to assemble, at 10,000 up to the steady state, and at 11,000 more if traced.
BYTES_TO_ASSEMBLE, BYTES_TO_SOLVE, _BYTES_TO_TRACE = 1_800, 8_000, 8_000

_REMEDY = "Give the pipes fewer `cells`, or the tanks fewer `layers`."


class CellCount:
    """Counts the cells of components as they are added."""

    def __init__(self, thermal: bool, components: Iterable[object] = ()) -> None:
        self.total = self._components = 0
        self._thermal = thermal
        self._different: set[int] = set()
        self._largest: Component | None = None
        self._most = 0
        self.add(components)

    def add(self, parts: Iterable[object]) -> None:
        """Count those of the parts that are components."""
        for part in parts:
            if isinstance(part, Component):
                cells = self._cells_of(part)
                self._components += 1
                self.total += cells
                self._different.add(cells)
                if cells > self._most:
                    self._largest, self._most = part, cells

    def _cells_of(self, component: Component) -> int:
        sizes = (
            field.length(component) or 0
            for field in component.fields.values()
            if isinstance(field, Variable) and (self._thermal or not field.thermal)
        )
        return max(sizes, default=0)

    def check_limits(self) -> None:
        """Raise `ModelError` if there are more cells than a file may ask for."""
        for count, limit, what in (
            (self.total, raised(MAX_CELLS), "The network has at least"),
            (sum(self._different), raised(MAX_TRACED_CELLS), "The different sizes of parts sum to"),
        ):
            if count > limit:
                raise ModelError(
                    f"{what} {count:,} cells and layers, over the limit of {limit:,}. "
                    f"{self._advice()} {HOW_TO_RAISE}"
                )

    def check_memory(self, bytes_per_cell: int) -> None:
        """Raise `OutOfMemory` if the cells cannot fit, at one of the `BYTES_TO_...` for each."""
        # A component without cells takes more than one cell does.
        size = bytes_per_cell * max(self.total, self._components)
        size += _BYTES_TO_TRACE * sum(self._different)
        subject = f"the network's {self.total:,} cells and layers in {self._components:,} parts"
        check_memory(size, subject, self._advice())

    def _advice(self) -> str:
        return f"'{self._largest.path}' has {self._most:,}. {_REMEDY}" if self._largest else ""
