"""The files that a script names, found as Windows would find them, and read within a limit."""

import re
from pathlib import Path

from gridsense.errors import InputError
from gridsense.files.reading import decode, is_file, marked_encoding, read_bytes

MAX_FILES = 20_000
MAX_BYTES = 128 * 2**20


def _followed(folder: Path, parts: list[str]) -> Path | None:
    for part in parts:
        try:
            if not (folder / part).exists():
                part = min(entry.name for entry in folder.iterdir() if entry.name.casefold() == part.casefold())
        except (OSError, ValueError):
            return None
        folder = folder / part
    return folder


def find(folder: Path, written: str, is_folder: bool = False) -> Path | None:
    """In any letter case. A full path from another machine is sought by its last parts."""
    parts = [part for part in re.split(r"[\\/]+", written.strip()[:1000]) if part]
    is_full = bool(re.match(r"[A-Za-z]:|[\\/]", written.strip()))
    trials = [(folder, parts[start:]) for start in range(len(parts) if is_full else 1)]
    if is_full and Path(written).is_absolute():
        trials.insert(0, (Path(Path(written).anchor), list(Path(written).parts[1:])))
    found = (_followed(*trial) for trial in trials)
    return next((path for path in found if path and (path.is_dir() if is_folder else is_file(path))), None)


class Files:
    """Counts all that is read, as a file may be named any number of times."""

    def __init__(self) -> None:
        self._count = self._bytes = 0

    def data(self, path: Path) -> bytes:
        self._count = self._count + 1
        self._bytes = self._bytes + path.stat().st_size
        if self._count > MAX_FILES or self._bytes > MAX_BYTES:
            raise InputError(
                f"the script reads more than the limit of {MAX_FILES:,} files or {MAX_BYTES // 2**20} MiB in all; "
                "leave out what the feeder does not need."
            )
        return read_bytes(path) if path.stat().st_size else b""

    def text(self, path: Path) -> str:
        data = self.data(path)
        if marked_encoding(data) is None and data.count(0) < 5:  # some exporters leave a stray zero byte
            data = data.replace(b"\0", b" ")
        return decode(data, str(path))[0]
