"""The one place where bytes become text: UTF-8, UTF-16 or UTF-32, with a mark or without, or else Windows-1252."""

import codecs
import io
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import IO

from gridsense.errors import InputError

WINDOWS = "cp1252"

_CHUNK_BYTES = 2**22


def encoding_of(file: IO[bytes], place: str) -> str:
    """The encoding of a whole file, which is left at its start. Its first letter beyond ASCII may come late."""
    encoding: str = json.detect_encoding(file.read(4))
    file.seek(0)
    try:
        for _ in codecs.iterdecode(iter(partial(file.read, _CHUNK_BYTES), b""), encoding):
            pass
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{place} is damaged or is not text. Save it again as UTF-8.") from None
        encoding = WINDOWS
    file.seek(0)
    return encoding


@contextmanager
def open_text(file: IO[bytes], encoding: str) -> Iterator[IO[str]]:
    """The file as text with plain newlines. It stays open afterwards."""
    text = io.TextIOWrapper(file, encoding, errors="replace")
    try:
        yield text
    finally:
        if not file.closed:
            text.detach()


def decode(data: bytes, place: str, stray_zeros: int = 0) -> tuple[str, str]:
    """The text of a whole file, and its encoding. So many `stray_zeros` are taken for spaces."""
    file = io.BytesIO(data)
    encoding = encoding_of(file, place)
    with open_text(file, encoding) as text:
        return checked_text(text.read(), place, stray_zeros), encoding


def checked_text(text: str, place: str, stray_zeros: int = 0) -> str:
    """The text without the marks that some programs put at its ends. Binary data is refused."""
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if text.count("\x00") > stray_zeros:
        raise InputError(f"{place} is a binary file where text was expected. Save it as UTF-8 text.")
    return text.replace("\x00", " ")


def glimpse(head: bytes) -> str:
    """A file's first bytes as text, to tell its format by. Letters beyond ASCII may be lost."""
    return head.decode(json.detect_encoding(head), errors="replace")


def xml_chunks(chunks: Iterator[bytes]) -> Iterable[bytes | str]:
    """The chunks, as text if the file declares an encoding other than Unicode's: expat knows no other wide one."""
    first = next(chunks, b"").lstrip()
    declared = re.match(r"""<\?xml[^>]*encoding\s*=\s*["'](?!utf)([\w-]+)""", glimpse(first[:200]), re.IGNORECASE)
    if declared is None or b"\0" in first[:4]:
        return chain([first], chunks)
    b"a".decode(declared[1])  # raises for a codec that is not for text
    return codecs.iterdecode(chain([first], chunks), declared[1])
