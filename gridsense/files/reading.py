"""Opening input files: size limits, text encodings and JSON."""

import codecs
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from gridsense.errors import GridsenseError, InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 2**30

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

_paths_read: ContextVar[list[Path] | None] = ContextVar("paths_read", default=None)


def is_file(path: PathLike) -> bool:
    """Whether `path` names a file. Text that cannot be a path names none."""
    try:
        return Path(path).is_file()
    except (OSError, ValueError):
        return False


@contextmanager
def recording_reads() -> Iterator[list[Path]]:
    """The files that are read whole inside the block, such as those that a script includes."""
    paths: list[Path] = []
    token = _paths_read.set(paths)
    try:
        yield paths
    finally:
        _paths_read.reset(token)


def record_read(path: PathLike) -> None:
    paths = _paths_read.get()
    if paths is not None:
        paths.append(Path(path).absolute())


def read_bytes(path: PathLike) -> bytes:
    """The content of a file that is within the size limit."""
    file = Path(path)
    record_read(file)
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file.")
        with file.open("rb") as stream:
            too_large = file.stat().st_size > MAX_FILE_BYTES
            data = b"" if too_large else stream.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB. Cut it down.")
    if not data.strip():
        raise InputError(f"{path} is empty. Check that it was saved in full.")
    return data


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zeros of UTF-16, show."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) <= len(head) // 4:
        return None
    zeros_come_second = head[1::2].count(0) > head[::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"


def decode(data: bytes, place: str) -> tuple[str, bool]:
    """The text with plain newlines, and whether its code page had to be guessed."""
    encoding = marked_encoding(data)
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(f"{place} is damaged or is not text. Save it again as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
        guessed = True
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{place} is a binary file where text was expected. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n"), guessed


def read_text(path: PathLike) -> str:
    """The text of a file in any usual encoding."""
    return decode(read_bytes(path), str(path))[0]


def parse_json(text: str, place: str) -> Any:
    """The value of a JSON text."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{place}, line {error.lineno}: this is not valid JSON ({error.msg}). Save the file again."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{place} is nested too deeply or holds an absurd number. Save it again.") from None


@contextmanager
def foreign_reader(place: str, what: str, mend: str) -> Iterator[None]:
    """Turn whatever another library raises on a bad file into our own error."""
    try:
        yield
    except GridsenseError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise InputError(f"{place} cannot be read as {what} ({cause}). {mend}") from error
