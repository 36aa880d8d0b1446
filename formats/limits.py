"""Limits on the network that a file describes, where a few bytes can ask for gigabytes."""

from __future__ import annotations

from ..components import ModelError
from ..components.language.cell_count import CellCount
from ..components.support.memory import HOW_TO_RAISE, raised
from ..network import Network

MAX_NAME_LENGTH = 1000
"""A name is repeated in those of all the parts, variables and cells below it."""


def check_name(name: str) -> None:
    """Refuse a dotted name that is too long."""
    # Most names are short, and need not wait for the environment to be read.
    if len(name) > MAX_NAME_LENGTH and len(name) > (limit := raised(MAX_NAME_LENGTH)):
        raise ModelError(
            f"The name '{name[:40]}...' has {len(name):,} characters, over the limit of "
            f"{limit:,}. {HOW_TO_RAISE}"
        )


def check_network(net: Network, where: str) -> None:
    """Refuse a network with too many cells or too long a name. `where` is its file."""
    try:
        for name, _ in net.walk():
            check_name(name)
        CellCount(net.thermal, (part for _, part in net.walk())).check_limits()
    except ModelError as error:
        raise ModelError(f"{where}: {error}") from None
