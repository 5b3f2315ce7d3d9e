"""Short texts that change whenever an input does."""

import hashlib
import pickle
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any


def digest_of(path: Path) -> str:
    """The SHA-256 of a file, or of the files of a CGMES model in a folder; or '' if it cannot be read."""
    try:
        if not path.is_dir():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        parts = sorted(part for part in path.rglob("*") if part.suffix.lower() in (".xml", ".zip"))
    except OSError:
        return ""
    return key_of({part.relative_to(path).as_posix(): digest_of(part) for part in parts})


@cache
def code_digest() -> str:
    """The SHA-256 of gridsense's own source, which may change while its version number does not."""
    package = Path(__file__).parents[2]
    return key_of({file.relative_to(package).as_posix(): digest_of(file) for file in package.rglob("*.py")})


def key_of(options: Mapping[str, Any]) -> str:
    """The SHA-256 of some named values, whatever their order."""
    return hashlib.sha256(repr(sorted((name, _plain(value)) for name, value in options.items())).encode()).hexdigest()


def _plain(value: Any) -> str:
    """All of a value as text. An object that pickles in another way next time is only computed again."""
    if isinstance(value, str | int | float | Path):
        return repr(value)
    if isinstance(value, tuple):
        return repr(list(map(_plain, value)))
    if hasattr(value, "to_csv"):
        return value.to_csv()
    return hashlib.sha256(pickle.dumps(value)).hexdigest()
