"""Opening input files: finding them, limits of size, and JSON."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from gridsense.errors import GridsenseError, InputError
from gridsense.files.text import decode, glimpse
from gridsense.files.tracking import PathLike, record_inputs

MAX_FILE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 2**30


def is_file(path: PathLike) -> bool:
    """Whether `path` names a file. Text that cannot be a path names none.

    A miss is recorded as an input, since the study would go another way if the file were there.
    """
    is_there = os.path.isfile(path)  # noqa: PTH113 (it never raises)
    if not is_there and not is_folder(path):
        record_inputs(path)
    return is_there


def is_folder(path: PathLike) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 (it never raises)


def in_any_case(path: Path) -> Path | None:
    """The path as it is spelt on the disk, where Windows would find it; or None."""
    found = Path(path.anchor)
    for part in path.parts[bool(path.anchor) :]:
        try:
            if not (found / part).exists():
                part = min(entry.name for entry in found.iterdir() if entry.name.casefold() == part.casefold())
        except (OSError, ValueError):
            return None
        found = found / part
    return found


@contextmanager
def open_input(path: PathLike) -> Iterator[IO[bytes]]:
    """An input file, open for reading. Every reader starts here, so that no output replaces what it reads."""
    record_inputs(path)
    if is_folder(path):
        raise InputError(f"{path} is a folder. Give the path of a file.")
    try:
        with Path(path).open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None


def read_bytes(path: PathLike) -> bytes:
    """The content of a file that is within the size limit."""
    with open_input(path) as file:
        _check_limit(Path(path).stat().st_size, path)
        return checked_size(file.read(MAX_FILE_BYTES + 1), path)


def checked_size(data: bytes, place: PathLike) -> bytes:
    """The content of a file, unless it is empty or past the limit."""
    _check_limit(len(data), place)
    if not data.strip():
        raise InputError(f"{place} is empty. Check that it was saved in full.")
    return data


def _check_limit(size: int, place: PathLike) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{place} is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB. Cut it down.")


def read_text(path: PathLike) -> str:
    """The text of a file in any usual encoding."""
    return decode(read_bytes(path), str(path))[0]


def first_text(path: Path, size: int) -> str:
    """The start of a file, to tell its format by, or ''. That does not make it an input."""
    try:
        with path.open("rb") as file:
            return glimpse(file.read(size))
    except OSError:  # it says why when it is read
        return ""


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
