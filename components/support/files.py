"""What heatloop's files share: atomic replacement, a version, and the checks of a zip archive."""

from __future__ import annotations

import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from .errors import ModelError
from .memory import HOW_TO_RAISE, raised

FREE_UNPACKED_BYTES, MAX_EXPANSION = 32 * 2**20, 100
"""The text in an archive may unpack to the first size, or to the second times the archive's size.
A workbook's tables shrink by a factor of about 10, and its empty formatted rows by about 50."""


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file atomically, so that a failure leaves the previous file as it was.

    Args:
        path: The file to create or to replace. A symbolic link is followed.

    Yields:
        A temporary binary file in the same folder. It replaces `path` when the `with` block ends
        without an error.

    Raises:
        ModelError: If the file cannot be written.
    """
    target = Path(os.path.realpath(path))
    draft = target.parent / f".heatloop-{secrets.token_hex(8)}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise ModelError(f"Cannot write '{path}': it is not an ordinary file.")
        if not target.parent.is_dir():
            raise ModelError(f"Cannot write '{path}': there is no folder '{path.parent}'.")
        if target.exists() and not os.access(target, os.W_OK):
            raise ModelError(f"Cannot write '{path}': it is read-only.")
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise ModelError(f"Cannot write '{path}': {error.strerror or error}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def zip_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open a zip archive whose members can be read in pieces of a bounded size.

    Args:
        path: A workbook or an .npz file.

    Yields:
        The archive. Reading a member to its end compares its checksum.

    Raises:
        zipfile.BadZipFile: If it is no archive, or has a method of compression that neither
            spreadsheets nor NumPy use. Python would unpack such a member all at once.
    """
    if path.exists() and not path.is_file():  # reading a named pipe would wait for ever
        raise zipfile.BadZipFile(path)
    with zipfile.ZipFile(path) as archive:
        methods = {member.compress_type for member in archive.infolist()}
        if not methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise zipfile.BadZipFile(path)
        yield archive


def check_expansion(size: int, path: Path) -> None:
    """Check that the text from an archive is in proportion to the archive.

    Args:
        size: The size of the unpacked text in bytes.
        path: The archive.

    Raises:
        ModelError: If the text is too long.
    """
    limit = raised(max(FREE_UNPACKED_BYTES, MAX_EXPANSION * path.stat().st_size))
    if size > limit:
        raise ModelError(
            f"'{path}' unpacks to more text than the limit of {limit / 2**20:,.0f} MB for a file "
            f"of its size. {HOW_TO_RAISE}"
        )


def check_version(version: Any, newest: int, where: str) -> None:
    """Check that this release can read a file.

    Args:
        version: The version of the format, as read from the file.
        newest: The newest version that this release reads.
        where: The name of the file, for the message.

    Raises:
        ModelError: If the version is not a number from 1, or is greater than `newest`.
    """
    if type(version) not in (int, float) or not version >= 1:
        raise ModelError(f"{where}: the 'version' must be a number from 1, not {version!r}.")
    if version > newest:
        raise ModelError(
            f"{where} is in version {version} of its format, from a newer heatloop. This one reads "
            f"up to version {newest}. Upgrade heatloop to open it."
        )
