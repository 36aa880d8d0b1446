"""Reading text and JSON as people save them, within limits."""

from __future__ import annotations

import codecs
import json
import os
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ..components import ModelError
from ..components.support.errors import warn
from ..components.support.memory import HOW_TO_RAISE, raised

MAX_BYTES = 256 * 2**20
MAX_DEPTH = 100

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What other code pages look like when they are read as Windows-1252: bytes that it lacks, runs of
# accented letters, a sign inside a word, or an accented capital after a small letter.
_NOT_WESTERN = re.compile(
    "[\ufffd‚ƒ†‡ˆ‰¤¦¨¬¯¸]|[À-ÿ]{4}|(?![à-ÿ]{3})[¡-ÿ]{3}"
    "|[A-Za-z][„”¡-¬®±²³¶¹-¿][a-z]|[£¥][a-zà-ÿ]|[a-z][ŠŒŽŸÀ-ÖÙ-Þ]"
)
_JSON_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def check_file(path: Path, most: int | None = None) -> None:
    """Refuse what is missing, not an ordinary file, or larger than `most` bytes."""
    try:
        size, ordinary = path.stat().st_size, path.is_file()
    except FileNotFoundError:
        raise ModelError(f"There is no file '{path}'.") from None
    except OSError as error:
        raise ModelError(f"Cannot read '{path}': {error.strerror}.") from None
    if not ordinary:
        raise ModelError(f"'{path}' is {'a folder, ' * path.is_dir()}not a file.")
    _check_size(size, most, f"'{path}' has")


def check_unpacked(archive: zipfile.ZipFile, path: Path, most: int | None = None) -> None:
    """Refuse a zip archive that holds more than `most` bytes. No member reads past its size."""
    size = sum(member.file_size for member in archive.infolist())
    _check_size(size, most, f"'{path}' unpacks to")


def _check_size(size: int, most: int | None, subject: str) -> None:
    limit = raised(most or MAX_BYTES)
    if size > limit:
        raise ModelError(
            f"{subject} {size / 2**20:,.0f} MB, over the limit of {limit / 2**20:,.0f} MB. "
            f"{HOW_TO_RAISE}"
        )


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """A file's text. It is UTF-8, -16 or -32, or else in `encoding`, by default Windows-1252."""
    path = Path(path)
    check_file(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ModelError(f"Cannot read '{path}': {error.strerror}.") from None
    padded = _decode(data, encoding, path).lstrip("\ufeff")
    text = padded.rstrip("\0\x1a")
    if "\0" in text:
        raise ModelError(f"'{path}' is not a text file.")
    if text and padded.endswith("\0\0"):  # a single one only marks the end of a string in C
        warn(f"'{path}' ends in zero bytes, as a file does after a crash. Check that it is whole.")
    return text


def _decode(data: bytes, encoding: str | None, path: Path) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), _unmarked(data))
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise ModelError(
                f"'{path}' starts as {marked.upper()} text, but is damaged at byte {error.start}."
            ) from None
    if b"\0" in data:
        raise ModelError(f"'{path}' is not a text file.")
    if encoding:
        try:
            return data.decode(encoding)
        except (LookupError, UnicodeError) as error:
            raise ModelError(f"Cannot read '{path}' as {encoding}: {error}.") from None
    text = data.decode("cp1252", errors="replace")
    if odd := _NOT_WESTERN.search(text):
        line = text.count("\n", 0, odd.start()) + 1
        near = text[max(odd.start() - 10, 0) : odd.end() + 10]
        raise ModelError(
            f"'{path}', line {line}: the text near {near!r} is neither UTF-8 nor Western European. "
            "Save the file as UTF-8, or name its code page, as in encoding='cp1250'."
        )
    return text


def _unmarked(data: bytes) -> str | None:
    """UTF-16 without a byte-order mark: in Latin text every other byte is zero."""
    even, odd = data[:400:2], data[1:400:2]
    if 2 * odd.count(0) > len(odd) and not even.count(0):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and not odd.count(0):
        return "utf-16-be"
    return None


def parse_json(text: str, where: str) -> Any:
    """The value of JSON text. Errors begin with `where`, the name of the file or of a part."""
    if not text.strip():
        raise ModelError(f"{where} is empty.")
    if _depth(text) > MAX_DEPTH:
        raise ModelError(f"{where} is nested deeper than the limit of {MAX_DEPTH} levels.")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping = dict(pairs)
        if len(mapping) < len(pairs):
            twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise ModelError(f"{where} has the key '{twice}' twice in one object. Remove one.")
        return mapping

    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        cut = " The file seems to be cut off." * (error.pos >= len(text.rstrip()))
        raise ModelError(
            f"{where}, line {error.lineno}, column {error.colno}: not valid JSON "
            f"({error.msg}).{cut}"
        ) from None
    except ModelError:
        raise
    except ValueError:
        raise ModelError(f"{where} has a number with thousands of digits.") from None


def _depth(text: str) -> int:
    outside = _JSON_STRING.sub(b"", text.encode(errors="replace"))
    brackets = np.frombuffer(outside.translate(None, _NOT_BRACKETS), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    return int(steps.cumsum(dtype=np.int32).max(initial=0))
