"""pandapower nets: `.json` and `.xlsx` files, nets in memory, and SimBench's grids."""

import re
from collections.abc import Iterable, Mapping, Sized
from pathlib import Path
from typing import Any

from gridsense.files.reading import is_file, is_folder
from gridsense.formats.reader import Opened, Reader
from gridsense.notes import UnusedPart, explained

_SIMBENCH_CODE = re.compile(r"\d-[A-Za-z_]+-[\w.]+-[\w.]*-\d-(?:no_)?sw", re.IGNORECASE)
_CONTROLLER_NOTE = "Not modelled: the net's controllers; taps and set points stay as they are saved."


def _opened(name: str, place: str, net: Any, has_controllers: bool) -> Opened:
    from gridsense.formats.pandapower.checks import unknown_table_notes
    from gridsense.formats.pandapower.net import PandapowerCase

    case = PandapowerCase(net, place, has_controllers)
    notes = unknown_table_notes(net)
    if has_controllers:
        count = max(len(net.get("controller", ())), 1)  # a file's controllers are dropped unread
        notes.insert(0, explained(_CONTROLLER_NOTE, UnusedPart("table", "controller", count)))
    return Opened(name, case, notes)


class PandapowerReader(Reader):
    description = "pandapower's .json or .xlsx"
    suffixes = (".json", ".xlsx")

    def open_file(self, path: Path, place: str) -> Opened:
        from gridsense.formats.pandapower.files import read_excel_net, read_json_net

        read_net = read_json_net if path.suffix.lower() == ".json" else read_excel_net
        net, has_controllers = read_net(path)
        return _opened(path.name, place, net, has_controllers)

    def open_name(self, text: str) -> Opened | None:
        if _SIMBENCH_CODE.fullmatch(text):
            from gridsense.formats.pandapower.files import read_simbench_net

            return _opened(text, text, read_simbench_net(text), has_controllers=False)
        if not text.isidentifier() or is_file(text) or is_folder(text):
            return None
        from gridsense.formats.pandapower.named import named_net

        net = named_net(text)
        return None if net is None else _opened(text, text, net, has_controllers=len(net.controller) > 0)

    def names(self) -> Iterable[str]:
        from gridsense.formats.pandapower.named import net_makers

        return net_makers()

    def open_object(self, case: Mapping[str, object]) -> Opened:
        name = str(case.get("name") or "pandapower net")
        controllers = case.get("controller")
        has_controllers = isinstance(controllers, Sized) and len(controllers) > 0
        return _opened(name, name, case, has_controllers)
