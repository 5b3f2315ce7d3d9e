"""PSS/E's RAW and RAWX files."""

from pathlib import Path

from gridsense.files.reading import read_text
from gridsense.grid.formats.reader import Opened, Reader


class PsseReader(Reader):
    description = "PSS/E's .raw or .rawx"
    suffixes = (".raw", ".rawx")

    def open_file(self, path: Path, place: str) -> Opened:
        from gridsense.grid.formats.psse.network import case_of
        from gridsense.grid.formats.psse.raw import raw_records
        from gridsense.grid.formats.psse.rawx import rawx_records

        text = read_text(path)
        is_json = text.lstrip().startswith("{")
        records = rawx_records(text, place) if is_json else raw_records(text, place)
        return Opened(path.name, case_of(records, place))
