"""Read a network from whichever kind of file holds it, and write the native one."""

from __future__ import annotations

import os
from pathlib import Path

from ..components import ModelError
from ..components.support.files import replacing
from ..components.support.memory import needing_memory
from ..network import Network
from .from_tables import from_tables
from .limits import check_network
from .native_read import from_native
from .native_write import FORMAT, to_native
from .pandapipes import from_pandapipes, is_pandapipes
from .sheets import TEXT_TABLES, WORKBOOKS, read_folder
from .text import parse_json, read_text

_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
_KINDS = "a folder of CSV tables, an .xlsx workbook, or a JSON file from heatloop or pandapipes"


def read_network(path: str | os.PathLike[str], *, encoding: str | None = None) -> Network:
    """Read a network from tables, or from heatloop or pandapipes JSON.

    Reading never imports or runs code that a file names. The manual's page "Files" describes
    the formats.

    Args:
        path: A folder of CSV tables, an .xlsx workbook, or a JSON file.
        encoding: The code page of text that is not Unicode, such as "cp1250". The default is
            Windows-1252.

    Returns:
        A `Network` of built-in parts, in SI units. It is not yet assembled.

    Raises:
        ModelError: If the file is missing, is of another kind, or contains an error. The message
            gives the file, the row, the column and the cause. Also if the file asks for more than
            the manual's limits. If memory runs out, the error is a `MemoryError` too.

    Warns:
        ModelWarning: If something in the file is left out, such as an unknown column.
    """
    with needing_memory(f"reading '{path}'"):
        net = _read(Path(path), encoding)
        check_network(net, f"'{path}'")
    return net


def _read(path: Path, encoding: str | None) -> Network:
    suffix = path.suffix.lower()
    if not os.path.exists(path):
        raise ModelError(f"There is no file or folder '{path}'.")
    if path.is_dir():
        return from_tables(read_folder(path, encoding), f"'{path}'")
    if suffix in WORKBOOKS:
        from .workbook import read_workbook  # importing openpyxl takes a third of a second

        return from_tables(read_workbook(path), f"'{path}'")
    if suffix in TEXT_TABLES:
        raise ModelError(f"'{path}' is one table. Name the folder that holds it: '{path.parent}'.")
    if suffix in _OTHER_SPREADSHEETS:
        raise ModelError(f"Cannot read '{path}'. Save it as an .xlsx workbook.")
    if suffix == ".npz":
        raise ModelError(f"'{path}' is not a network. If it is a result, use read_result.")
    return _from_json(read_text(path, encoding), f"'{path}'")


def _from_json(text: str, where: str) -> Network:
    document = parse_json(text, where)
    if isinstance(document, dict) and document.get("format") == FORMAT:
        return from_native(document, where)
    if is_pandapipes(document):
        return from_pandapipes(document, where)
    raise ModelError(f"{where} is not a network. Give {_KINDS}.")


def write_network(net: Network, path: str | os.PathLike[str]) -> None:
    """Save a network as JSON, from which `read_network` restores it exactly.

    An existing file is replaced only when the new one is complete.

    Args:
        net: A `Network` of built-in parts and signals.
        path: The file to write, usually with the suffix .json.

    Raises:
        ModelError: If a part or a signal is of your own class or contains a Python function, if
            the suffix is that of a table or a result, or if the file cannot be written.
    """
    if not isinstance(net, Network):
        raise ModelError(f"write_network takes a Network and then a path, not {net!r}.")
    path = Path(path)
    if path.suffix.lower() in (*TEXT_TABLES, *WORKBOOKS, *_OTHER_SPREADSHEETS, ".npz"):
        raise ModelError(f"A network is saved as JSON. Name it '{path.with_suffix('.json')}'.")
    with needing_memory(f"writing '{path}'"):
        data = to_native(net).encode(errors="backslashreplace")
    with replacing(path) as file:
        file.write(data)
