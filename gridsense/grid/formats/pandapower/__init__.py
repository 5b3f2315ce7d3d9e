"""pandapower nets: `.json` and `.xlsx` files, nets in memory, and SimBench's grids."""

import re
from collections.abc import Mapping, Sized
from pathlib import Path

from gridsense.grid.formats.reader import Opened, Reader

_SIMBENCH_CODE = re.compile(r"\d-[A-Za-z_]+-[\w.]+-[\w.]*-\d-(?:no_)?sw", re.IGNORECASE)
_CONTROLLER_NOTE = "Not modelled: the net's controllers; taps and set points stay as they are saved."


def _opened(name: str, place: str, net: object, has_controllers: bool) -> Opened:
    from gridsense.grid.formats.pandapower.net import PandapowerCase

    notes = [_CONTROLLER_NOTE] if has_controllers else []
    return Opened(name, PandapowerCase(net, place, has_controllers), notes)


class PandapowerReader(Reader):
    description = "pandapower's .json or .xlsx"
    suffixes = (".json", ".xlsx")

    def open_file(self, path: Path, place: str) -> Opened:
        from gridsense.grid.formats.pandapower.files import read_excel_net, read_json_net

        read_net = read_json_net if path.suffix.lower() == ".json" else read_excel_net
        net, has_controllers = read_net(path)
        return _opened(path.name, place, net, has_controllers)

    def open_name(self, text: str) -> Opened | None:
        if not _SIMBENCH_CODE.fullmatch(text):
            return None
        from gridsense.grid.formats.pandapower.files import read_simbench_net

        return _opened(text, text, read_simbench_net(text), has_controllers=False)

    def open_object(self, case: Mapping[str, object]) -> Opened:
        name = str(case.get("name") or "pandapower net")
        controllers = case.get("controller")
        has_controllers = isinstance(controllers, Sized) and len(controllers) > 0
        return _opened(name, name, case, has_controllers)
