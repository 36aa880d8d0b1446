"""What all the files that heatloop writes share: atomic replacement and a version."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from .errors import ModelError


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
