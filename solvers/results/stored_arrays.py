"""Read an .npz file that may be damaged, or may claim to hold more than it does.

`numpy.load` allocates whatever an array's header states. It also stops reading there, so that a
header with too small a shape escapes the archive's checksum. Here the caller says which shape it
expects, and the header must agree with that and with the stored size before anything is read.
"""

from __future__ import annotations

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ...components import ModelError
from ...components.support.files import check_expansion, zip_archive
from ...components.support.memory import check_memory
from ...components.support.types import Array

_HEADER_READERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}


class DamagedArchive(Exception):
    """The file is not the archive that its reader expects."""


class StoredArrays:
    """The arrays of an open archive, by name."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self.archive, self._path = archive, path

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self.archive.namelist()

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of an array, which is not read."""
        return self._header(name)[0]

    def text(self, name: str) -> str:
        """The text that an array of one string holds."""
        shape, dtype = self._header(name)
        if shape or dtype.kind not in "SU":
            raise DamagedArchive(name)
        check_expansion(dtype.itemsize, self._path)
        text: str | bytes = self._read(name).item()
        return text.decode() if isinstance(text, bytes) else text

    def numbers(self, name: str, shape: tuple[int, ...]) -> Array:
        """An array of floating-point numbers, which must have this shape."""
        stored_shape, dtype = self._header(name)
        if stored_shape != shape or dtype.kind != "f":
            raise DamagedArchive(name)
        check_memory(dtype.itemsize * math.prod(shape), f"the values in '{self._path}'")
        return np.asarray(self._read(name), float)

    def _header(self, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
        entry = self.archive.getinfo(f"{name}.npy")
        with self.archive.open(entry) as file:
            shape, _, dtype = _HEADER_READERS[npy.read_magic(file)](file)
            if file.tell() + dtype.itemsize * math.prod(shape) != entry.file_size:
                raise DamagedArchive(name)
        return shape, dtype

    def _read(self, name: str) -> Any:
        with self.archive.open(f"{name}.npy") as file:
            return npy.read_array(file, allow_pickle=False)


@contextmanager
def stored_arrays(path: Path) -> Iterator[StoredArrays]:
    """Open an archive. Any failure to make sense of it in the `with` block is a `DamagedArchive`.

    A `ModelError`, a `MemoryError` and a `FileNotFoundError` are no damage, and pass as they are.
    """
    try:
        with zip_archive(path) as archive:
            yield StoredArrays(archive, path)
    except (ModelError, MemoryError, FileNotFoundError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy's parser raise a dozen different classes
        raise DamagedArchive(path) from error


def typed_entries(value: Any, container: type, *kinds: type) -> Any:
    """A list or a dictionary from JSON, after a check of it and of the `kinds` of its entries."""
    if not isinstance(value, list | dict) or type(value) is not container:
        raise DamagedArchive(container)
    entries = value.values() if isinstance(value, dict) else value
    if kinds and not set(map(type, entries)) <= set(kinds):
        raise DamagedArchive(kinds)
    return value
