"""Output files appear whole or not at all, and never in place of an input."""

import os
import secrets
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gridsense.errors import InputError
from gridsense.files.reading import is_folder
from gridsense.files.tracking import PathLike, watching_inputs

#: A file's bytes, or for one too large to hold, what writes them.
Content = bytes | Callable[[BinaryIO], None]

_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def check_destination(path: PathLike, suffixes: Sequence[str]) -> str:
    """The lower-case suffix of a file that can be written. Call it before long work."""
    file = Path(path)
    if file.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: end its name with {' or '.join(suffixes)}.")
    if not is_folder(file.parent):
        raise InputError(f"Cannot write {path}: there is no folder {file.parent}. Create it first.")
    try:
        with suppress(FileNotFoundError):
            _check_that_it_may_be_replaced(file)
        check_folder(file.resolve().parent)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    return file.suffix.lower()


def _check_that_it_may_be_replaced(file: Path) -> None:
    mode = file.stat().st_mode
    if not stat.S_ISREG(mode):
        what = "a folder" if stat.S_ISDIR(mode) else "not an ordinary file"
        raise InputError(f"Cannot write {file}: it is {what}. Choose another name.")
    if _is_read_only(file):
        raise InputError(f"Cannot write {file}: it is read-only. Choose another name, or make it writable.")


def _is_read_only(path: Path) -> bool:
    """An administrator could write anyway, but the mark says that its owner wants it kept."""
    return not path.stat().st_mode & _WRITABLE or not os.access(path, os.W_OK)


def check_folder(folder: Path) -> None:
    """Raise an OSError unless a new file can be made in the folder."""
    if os.name == "posix" and _is_read_only(folder):  # Windows marks many folders so, and means nothing by it
        raise PermissionError(None, f"the folder {folder} is read-only")
    scratch = _scratch_in(folder)
    scratch.touch(exist_ok=False)
    scratch.unlink()


def _scratch_in(folder: Path) -> Path:
    return folder / f".gridsense-{secrets.token_hex(6)}.tmp"


def check_not_an_input(output: PathLike, inputs: Iterable[Path], shown: str) -> None:
    """Refuse an output that is one of the inputs, by whatever name or link. Messages call it `shown`."""
    for path in inputs:
        try:
            is_the_same = path.samefile(output)
        except (OSError, ValueError):
            continue
        if is_the_same:
            raise InputError(f"{shown} would overwrite an input of this study. Choose another name.")


@contextmanager
def sparing_inputs(output: PathLike, shown: str) -> Iterator[None]:
    """Stop the work inside the block as soon as it comes to read this output."""
    with watching_inputs(lambda path: check_not_an_input(output, [path], shown)):
        yield


def write_atomically(path: PathLike, data: Content) -> None:
    """Write beside the destination and rename, so that a failure leaves the old file as it was."""
    file = Path(path).resolve()
    scratch = _scratch_in(file.parent)
    try:
        with scratch.open("xb") as stream:
            if callable(data):
                data(stream)
            else:
                stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if file.exists():
            shutil.copymode(file, scratch)
        scratch.replace(file)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Close it in other programs, or choose another place."
        ) from None
    finally:
        with suppress(OSError):
            scratch.unlink()
