"""CGMES 2.4.15 and 3.0, as a zip, nested zips or a folder."""

from pathlib import Path

from gridsense.files.reading import is_folder
from gridsense.formats.reader import Opened, Reader


class CgmesReader(Reader):
    description = "a CGMES .zip or folder"
    suffixes = (".zip", ".xml")

    def open_file(self, path: Path, place: str) -> Opened:
        from gridsense.formats.cgmes.files import read_model
        from gridsense.formats.cgmes.network import best_reading

        return Opened(path.resolve().name, best_reading(read_model(path, place)))

    def open_name(self, text: str) -> Opened | None:
        return self.open_file(Path(text), text) if is_folder(text) else None
