"""PSS/E's RAW and RAWX files."""

from pathlib import Path

from gridsense.errors import ending_errors_with
from gridsense.files.reading import read_text
from gridsense.formats.reader import Opened, Reader


class PsseReader(Reader):
    description = "PSS/E's .raw or .rawx"
    suffixes = (".raw", ".rawx")

    def open_file(self, path: Path, place: str) -> Opened:
        from gridsense.formats.psse.network import case_of
        from gridsense.formats.psse.raw import RawReader
        from gridsense.formats.psse.rawx import rawx_records

        text = read_text(path)
        if text.lstrip().startswith("{"):
            return Opened(path.name, case_of(rawx_records(text, place), place))
        reader = RawReader(text, place)
        if reader.guessed_version is None:
            return Opened(path.name, case_of(reader.read(), place))
        hint = (
            f"The file was read as version {reader.guessed_version}, by its layout. If it is another, write that as "
            "the third field of its first line."
        )
        with ending_errors_with(hint):
            return Opened(path.name, case_of(reader.read(), place), hint=hint)
