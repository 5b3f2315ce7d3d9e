"""SHA-256 digests of files, which tell whether an input has changed."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from gridsense.files.reading import in_any_case, is_file, is_folder


def file_digest(path: Path) -> str:
    """The SHA-256 of a file, or of the files of a CGMES model in a folder; or '' if there is none to read.

    A missing file is sought in any letter case, as a script's would be.
    """
    found = in_any_case(path)
    if found is None:
        return ""
    try:
        if is_folder(found):
            parts = sorted(part for part in found.rglob("*") if part.suffix.lower() in (".xml", ".zip"))
            return content_digest(filter(is_file, parts))
        if not is_file(found):
            return ""
        with found.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


def content_digest(paths: Iterable[Path]) -> str:
    """One SHA-256 for what some files hold, whatever they are called. It is a single file's own, and '' for none."""
    digests = list(map(file_digest, paths))
    return text_digest(" ".join(digests)) if len(digests) > 1 else "".join(digests)


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()
