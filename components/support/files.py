"""What all the files that heatloop writes share: atomic replacement and a version."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from .. import ModelError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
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
    if type(version) not in (int, float) or not version >= 1:
        raise ModelError(f"{where}: the 'version' must be a number from 1, not {version!r}.")
    if version > newest:
        raise ModelError(
            f"{where} is in version {version} of its format, from a newer heatloop. This one reads "
            f"up to version {newest}. Upgrade heatloop to open it."
        )
