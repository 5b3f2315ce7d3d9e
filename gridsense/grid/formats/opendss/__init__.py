"""OpenDSS scripts."""

import re
from pathlib import Path

from gridsense.errors import InputError
from gridsense.grid.formats.reader import Opened, Reader

_TEST_FEEDER = re.compile(r"ieee[ _-]?(4|13|34|37|123|342|8500)", re.IGNORECASE)


class OpenDssReader(Reader):
    description = "OpenDSS's .dss"
    suffixes = (".dss",)

    def open_file(self, path: Path, place: str) -> Opened:
        from gridsense.grid.formats.opendss.case import OpenDssCase

        return Opened(path.name, OpenDssCase(path, place))

    def open_name(self, text: str) -> None:
        """Open nothing, but tell someone who names an IEEE test feeder where to get it."""
        if match := _TEST_FEEDER.fullmatch(text):
            raise InputError(
                f"The IEEE {match[1]}-node test feeder does not come with gridsense. It is published at "
                "https://cmte.ieee.org/pes-testfeeders/resources/, and for OpenDSS under IEEETestCases in "
                "https://github.com/dss-extensions/electricdss-tst. Download its folder, and give the path of its "
                "master .dss file as the case."
            )
