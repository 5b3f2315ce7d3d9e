"""The files that a script names, found as Windows would find them, and read within a limit."""

import re
from pathlib import Path

from gridsense.errors import InputError
from gridsense.files.reading import decode, is_file, marked_encoding, read_bytes, record_read

MAX_FILES = 20_000
MAX_BYTES = 128 * 2**20


def _followed(folder: Path, parts: list[str]) -> Path | None:
    """The path that these parts lead to from the folder, in any letter case, or None."""
    for part in parts:
        try:
            if not (folder / part).exists():
                part = min(entry.name for entry in folder.iterdir() if entry.name.casefold() == part.casefold())
        except (OSError, ValueError):
            return None
        folder = folder / part
    return folder


def find(folder: Path, written: str, is_folder: bool = False) -> Path | None:
    """The file or folder that a script names, in any letter case, or None."""
    for start, parts in _ways_to_seek(folder, written):
        path = _followed(start, parts)
        if path is None:
            continue
        is_right_kind = path.is_dir() if is_folder else is_file(path)
        if is_right_kind:
            return path
    return None


def _ways_to_seek(folder: Path, written: str) -> list[tuple[Path, list[str]]]:
    """Each way's starting folder and parts. A full path from another machine is sought by its last parts."""
    parts = [part for part in re.split(r"[\\/]+", written.strip()[:1000]) if part]
    is_full = re.match(r"[A-Za-z]:|[\\/]", written.strip())
    if not is_full:
        return [(folder, parts)]
    ways = [(folder, parts[start:]) for start in range(len(parts))]
    as_written = Path(written)
    if as_written.is_absolute():
        ways.insert(0, (Path(as_written.anchor), list(as_written.parts[1:])))
    return ways


class Files:
    """Reads a script's files. All that is read counts towards a limit, as a file may be named any number of times."""

    def __init__(self, folder: Path) -> None:
        #: Where a relative path starts. The script's commands move it.
        self.folder = folder
        self._count = 0
        self._bytes = 0

    def data(self, path: Path) -> bytes:
        self._count += 1
        self._bytes += path.stat().st_size
        if self._count > MAX_FILES or self._bytes > MAX_BYTES:
            raise InputError(
                f"the script reads more than the limit of {MAX_FILES:,} files or {MAX_BYTES // 2**20} MiB in all; "
                "leave out what the feeder does not need."
            )
        record_read(path)
        return read_bytes(path) if path.stat().st_size else b""

    def text(self, path: Path) -> str:
        data = self.data(path)
        if marked_encoding(data) is None and data.count(0) < 5:  # some exporters leave a stray zero byte
            data = data.replace(b"\0", b" ")
        return decode(data, str(path))[0]
