"""Read the XML parts of a zip archive as streams, with work in proportion to the archive's size."""

from __future__ import annotations

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias
from xml.parsers import expat

from ..components import ModelError
from ..components.support.files import check_expansion
from ..components.support.memory import HOW_TO_RAISE, raised

Attributes: TypeAlias = dict[str, str]
StartHandler: TypeAlias = Callable[[str, str, Attributes], None]
"""Takes an element's tag, its parent's tag, and its attributes. Tags have no prefix."""
EndHandler: TypeAlias = Callable[[str, str, str], None]
"""Takes an element's tag, its parent's tag, and its text."""

FREE_ELEMENTS, ELEMENTS_PER_BYTE = 500_000, 2
"""An archive may have the first number of elements, and the second for each of its bytes. A cell
has two or three elements and its own address, which does not compress below about 2.5 bytes."""

_CHUNK = 2**20
"""The bytes that are parsed at a time. Excel's longest text is a tenth of this, so a whole chunk
without an element is damage. It must be refused, since expat parses an open tag again each time."""

_OUT_OF_MEMORY = expat.errors.codes[expat.errors.XML_ERROR_NO_MEMORY]


class XmlParts:
    """The parts of an open archive. The limits apply to the sum of all that is read of them."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive, self._path = archive, path
        self._max_elements = raised(FREE_ELEMENTS + ELEMENTS_PER_BYTE * path.stat().st_size)
        self._elements = self._bytes = 0

    def parse(self, part: str, on_start: StartHandler | None, on_end: EndHandler | None) -> None:
        """Call the handlers at the start and at the end of each element of a part."""
        open_tags = [""]
        text: list[str] = []

        def start(name: str, attributes: Attributes) -> None:
            self._elements += 1
            tag = name.rpartition(":")[2]
            if on_start:
                on_start(tag, open_tags[-1], attributes)
            open_tags.append(tag)
            text.clear()

        def end(name: str) -> None:
            tag = open_tags.pop()
            if on_end:
                on_end(tag, open_tags[-1], "".join(text))
            text.clear()

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = text.append
        parser.StartDoctypeDeclHandler = _refuse_document_type
        try:
            self._feed(part, parser)
        except expat.ExpatError as error:
            if error.code == _OUT_OF_MEMORY:
                raise MemoryError from None
            raise

    def elements(self, part: str, *wanted: str) -> dict[str, list[Attributes]]:
        """The attributes, without prefixes, of the elements that are named as "parent/tag"."""
        found: dict[str, list[Attributes]] = {key: [] for key in wanted}

        def start(tag: str, parent: str, attributes: Attributes) -> None:
            if (key := f"{parent}/{tag}") in found:
                found[key].append({name.rpartition(":")[2]: v for name, v in attributes.items()})

        self.parse(part, start, None)
        return found

    def _feed(self, part: str, parser: Any) -> None:
        with self._archive.open(part) as file:
            while chunk := file.read(_CHUNK):
                self._bytes += len(chunk)
                check_expansion(self._bytes, self._path)
                before = self._elements
                parser.Parse(chunk)
                if len(chunk) == _CHUNK and self._elements == before:
                    raise ModelError(f"'{self._path}' has a cell or a tag over the limit of 1 MB.")
                if self._elements > self._max_elements:
                    raise ModelError(
                        f"'{self._path}' has more cells, styles and other elements than the limit "
                        f"of {self._max_elements:,} for a file of its size. {HOW_TO_RAISE}"
                    )
        parser.Parse(b"", True)


def _refuse_document_type(*declaration: Any) -> None:
    """No spreadsheet writes one, and its entities could multiply the text without bound."""
    raise ValueError(declaration)
