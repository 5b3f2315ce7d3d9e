"""The files that a script names, found as Windows would find them, and read within a limit."""

import re
from pathlib import Path

from gridsense.errors import InputError
from gridsense.files.reading import in_any_case, is_file, is_folder, read_bytes
from gridsense.files.text import decode
from gridsense.files.tracking import record_inputs

MAX_FILES = 20_000
MAX_BYTES = 128 * 2**20


def find(folder: Path, written: str, wants_a_folder: bool = False) -> Path | None:
    """The file or folder that a script names, in any letter case, or None."""
    for sought in _ways_to_seek(folder, written):
        path = in_any_case(sought) or sought
        if is_folder(path) if wants_a_folder else is_file(path):
            return path
        if wants_a_folder:
            record_inputs(sought)
    return None


def _ways_to_seek(folder: Path, written: str) -> list[Path]:
    """Where it may be. A full path from another machine is sought by its last parts."""
    parts = [part for part in re.split(r"[\\/]+", written.strip()[:1000]) if part]
    is_full = re.match(r"[A-Za-z]:|[\\/]", written.strip())
    if not is_full:
        return [folder.joinpath(*parts)]
    ways = [folder.joinpath(*parts[start:]) for start in range(len(parts))]
    return [Path(written), *ways] if Path(written).is_absolute() else ways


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
        record_inputs(path)
        return read_bytes(path) if path.stat().st_size else b""

    def text(self, path: Path) -> str:
        return decode(self.data(path), str(path), stray_zeros=4)[0]  # some exporters leave a few
