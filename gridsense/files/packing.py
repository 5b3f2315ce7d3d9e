"""Files that come zipped or gzipped. What a file is, is told by its content."""

import gzip
import io
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from gridsense.errors import InputError
from gridsense.files.reading import MAX_UNPACKED_BYTES, foreign_reader

MAX_DEPTH = 3
MAX_MEMBERS = 20_000

_OF_A_WORKBOOK = ("[Content_Types].xml", "xl/", "mimetype")
_CHUNK_BYTES = 2**22
_MOST_BYTES_IN_MEMORY = 2**25


class Member(NamedTuple):
    """A file that is not packed, open at its start. Messages call it `place`."""

    file: IO[bytes]
    place: str
    #: Without their suffixes: its own name, then those of what it was packed in.
    names: tuple[str, ...]

    def head(self, size: int) -> bytes:
        head = self.file.read(size)
        self.file.seek(0)
        return head

    @property
    def size(self) -> int:
        size = self.file.seek(0, io.SEEK_END)
        self.file.seek(0)
        return size


def members(file: IO[bytes], place: str) -> Iterator[Member]:
    """The file itself, or each file that is packed in it. One is open at a time."""
    return _Unpacker(place).members(Member(file, place, (_stem(Path(place).name),)), depth=0)


def _stem(name: str) -> str:
    return PurePosixPath(name.removesuffix(".gz").replace("\\", "/")).stem


class _Unpacker:
    """Counts all that is unpacked towards one limit."""

    def __init__(self, place: str) -> None:
        self._place = place
        self._bytes = 0
        self._count = 0

    def members(self, outer: Member, depth: int) -> Iterator[Member]:
        head = outer.head(4)
        is_gzipped = head.startswith(b"\x1f\x8b")
        archive = _archive_of(outer) if head == b"PK\x03\x04" else None
        if not is_gzipped and archive is None:
            yield outer
            return
        if depth == MAX_DEPTH:
            raise InputError(f"{outer.place} is packed more than the limit of {MAX_DEPTH} times. Unpack it.")
        if archive is None:
            with self._copy_of(gzip.GzipFile(fileobj=outer.file), outer.place) as file:
                yield from self.members(outer._replace(file=file), depth + 1)
            return
        parts = [part for part in archive.infolist() if not part.is_dir() and not _is_hidden(part.filename)]
        self._count += len(parts)
        self._check_limits(bytes_ahead=sum(part.file_size for part in parts))
        if not parts:
            raise InputError(f"{outer.place} is an empty zip. Pack the files again.")
        for part in sorted(parts, key=lambda own: own.filename):
            place = f"{outer.place}, {part.filename}"
            with foreign_reader(place, "part of a zip", "Pack it again, with no password."):
                packed = archive.open(part)
            with self._copy_of(packed, place) as file:
                yield from self.members(Member(file, place, (_stem(part.filename), *outer.names)), depth + 1)

    @contextmanager
    def _copy_of(self, packed: IO[bytes] | gzip.GzipFile, place: str) -> Iterator[IO[bytes]]:
        """The content in a temporary file, which a reader can go back in."""
        with tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY) as file:
            with foreign_reader(place, "a packed file", "Download it again."), packed:
                while chunk := packed.read(_CHUNK_BYTES):
                    self._bytes += file.write(chunk)
                    self._check_limits()
            file.seek(0)
            yield file

    def _check_limits(self, bytes_ahead: int = 0) -> None:
        if self._bytes + bytes_ahead > MAX_UNPACKED_BYTES or self._count > MAX_MEMBERS:
            raise InputError(
                f"{self._place} unpacks to over {MAX_UNPACKED_BYTES // 2**30} GiB or {MAX_MEMBERS:,} files. "
                "Unpack it first."
            )


def _archive_of(member: Member) -> zipfile.ZipFile | None:
    """The zip, unless it is a workbook or is damaged. The reader of workbooks says what is wrong with it."""
    try:
        archive = zipfile.ZipFile(member.file)
    except zipfile.BadZipFile:
        archive = None
    member.file.seek(0)
    if archive is None or any(name.startswith(_OF_A_WORKBOOK) for name in archive.namelist()):
        return None
    return archive


def _is_hidden(name: str) -> bool:
    return name.startswith("__MACOSX") or PurePosixPath(name).name.startswith(".")
