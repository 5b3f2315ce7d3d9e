"""Find a model's XML files in a folder or in nested zips, and read them within limits of size."""

import io
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO

from gridsense.errors import InputError
from gridsense.files.reading import MAX_FILE_BYTES, MAX_UNPACKED_BYTES, foreign_reader, open_input
from gridsense.files.tracking import record_inputs
from gridsense.formats.cgmes.objects import Model
from gridsense.formats.cgmes.rdf import RdfParser

MAX_FILES = 2000
MAX_DEPTH = 3
MAX_OBJECTS = 5_000_000

_CHUNK_BYTES = 2**20


def _is_wanted(path: Path) -> bool:
    return path.suffix.lower() in (".xml", ".zip") and not path.name.startswith(".")


class _Loader:
    """Reads files into a model, and counts them and their bytes."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._files = 0
        self._bytes = 0

    def read(self, file: IO[bytes], name: str, depth: int = 0) -> None:
        """Read an XML file or a zip, which lies within `depth` other zips."""
        self._files += 1
        self._check_limits()
        if name.lower().endswith(".xml"):
            RdfParser(self._model, name).parse(self._chunks(file))
            return
        if depth >= MAX_DEPTH:
            raise InputError(f"{name} is nested more than the limit of {MAX_DEPTH} zips deep. Unpack it.")
        with foreign_reader(name, "a zip", "Pack it again, with no password."), zipfile.ZipFile(file) as archive:
            self._read_members(archive, name, depth)

    def _read_members(self, archive: zipfile.ZipFile, name: str, depth: int) -> None:
        members = [member for member in archive.infolist() if _is_wanted(Path(member.filename))]
        self._check_limits(bytes_ahead=sum(member.file_size for member in members))
        for member in sorted(members, key=lambda member: member.filename):
            is_zip = member.filename.lower().endswith(".zip")
            if is_zip and member.file_size > MAX_FILE_BYTES:
                raise InputError(f"{name} holds a zip over the limit of {MAX_FILE_BYTES // 2**20} MiB. Unpack it.")
            with archive.open(member) as stream:
                # A zip is read from its end, which a stream does not allow.
                file = io.BytesIO(b"".join(self._chunks(stream))) if is_zip else stream
                self.read(file, f"{name}, {member.filename}", depth + 1)

    def _chunks(self, file: IO[bytes]) -> Iterator[bytes]:
        while chunk := file.read(_CHUNK_BYTES):
            self._bytes += len(chunk)
            self._check_limits()
            yield chunk

    def _check_limits(self, bytes_ahead: int = 0) -> None:
        model = self._model
        if self._files > MAX_FILES or self._bytes + bytes_ahead > MAX_UNPACKED_BYTES or len(model.items) > MAX_OBJECTS:
            raise InputError(
                f"{model.place} is past the limit of {MAX_FILES:,} files, {MAX_UNPACKED_BYTES // 2**30} GiB unpacked "
                f"or {MAX_OBJECTS:,} objects. Give one model, without its dynamics."
            )


def read_model(path: Path, place: str) -> Model:
    """The model in an XML file, a zip or a folder."""
    model = Model(place)
    loader = _Loader(model)
    files = [path]
    if path.is_dir():
        record_inputs(path)  # a file that is added would change the model
        entries = list(islice(path.rglob("*"), 10 * MAX_FILES))
        files = sorted(entry for entry in entries if _is_wanted(entry) and entry.is_file())
    for file in files:
        name = place if file == path else str(Path(place) / file.relative_to(path))
        with foreign_reader(name, "a CGMES file", "Check the path and its permissions."), open_input(file) as opened:
            loader.read(opened, name)
    if not model.items:
        raise InputError(
            f"{place} holds no CGMES files. Give a zip or a folder with the EQ, SSH, TP and SV profiles, or the path "
            "of a case file in it."
        )
    return model
