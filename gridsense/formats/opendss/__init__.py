"""OpenDSS scripts."""

import re
from pathlib import Path

from gridsense.errors import InputError
from gridsense.files.reading import first_text, is_file
from gridsense.formats.reader import Opened, Reader

_TEST_FEEDER = re.compile(r"ieee[ _-]?(4|13|34|37|123|342|8500)", re.IGNORECASE)
_SCRIPT_LINE = re.compile(r"""^\W*(new\s+["']?(object\s*=\s*)?\w+\.|redirect\s|compile\s)""", re.IGNORECASE)


def _is_script_in_text_file(path: Path) -> bool:
    """Whether this is a .txt file with a command of OpenDSS near its start."""
    if path.suffix.lower() != ".txt" or not is_file(path):
        return False
    return any(map(_SCRIPT_LINE.match, first_text(path, 2**16).splitlines()))


class OpenDssReader(Reader):
    description = "OpenDSS's .dss"
    suffixes = (".dss",)

    def open_file(self, path: Path, place: str) -> Opened:
        from gridsense.formats.opendss.case import OpenDssCase

        return Opened(path.name, OpenDssCase(path, place))

    def open_name(self, text: str) -> Opened | None:
        """A master file that ends in .txt. Someone who names an IEEE test feeder is told where to get it."""
        if _is_script_in_text_file(Path(text)):
            return self.open_file(Path(text), text)
        if match := _TEST_FEEDER.fullmatch(text):
            raise InputError(
                f"The IEEE {match[1]}-node test feeder does not come with gridsense. It is published at "
                "https://cmte.ieee.org/pes-testfeeders/resources/, and for OpenDSS under IEEETestCases in "
                "https://github.com/dss-extensions/electricdss-tst. Download its folder, and give the path of its "
                "master .dss file as the case."
            )
        return None
