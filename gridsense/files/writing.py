"""Output files appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Sequence
from pathlib import Path

from gridsense.errors import InputError
from gridsense.files.reading import PathLike


def check_destination(path: PathLike, suffixes: Sequence[str]) -> str:
    """The lower-case suffix of a file that can be written. Call it before long work."""
    file = Path(path)
    if file.suffix.lower() not in suffixes:
        raise InputError(f"Cannot write {path}: end its name with {' or '.join(suffixes)}.")
    if not file.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {file.parent}. Create it first.")
    if file.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Choose another name.")
    return file.suffix.lower()


def write_atomically(path: PathLike, data: bytes) -> None:
    """Write beside the destination and rename, so that a failure leaves the old file as it was."""
    file = Path(path).resolve()
    scratch = file.with_name(f".gridsense-{secrets.token_hex(6)}.tmp")
    try:
        with scratch.open("xb") as stream:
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
        if scratch.exists():
            scratch.unlink()
