"""pandapower nets: `.json` and `.xlsx` files, nets in memory, and SimBench's grids."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridsense.files.reading import is_file, is_folder
from gridsense.formats.reader import Opened, Reader

if TYPE_CHECKING:
    from gridsense.formats.pandapower.controllers import Controllers

_SIMBENCH_CODE = re.compile(r"\d-[A-Za-z_]+-[\w.]+-[\w.]*-\d-(?:no_)?sw", re.IGNORECASE)


def _opened(name: str, place: str, net: Any, controllers: "Controllers | None" = None) -> Opened:
    """A file's `controllers` are read apart from its net."""
    from gridsense.formats.pandapower.checks import unknown_table_notes
    from gridsense.formats.pandapower.net import PandapowerCase

    return Opened(name, PandapowerCase(net, place, controllers), unknown_table_notes(net))


class PandapowerReader(Reader):
    description = "pandapower's .json or .xlsx"
    suffixes = (".json", ".xlsx")

    def open_file(self, path: Path, place: str) -> Opened:
        from gridsense.formats.pandapower.files import read_excel_net, read_json_net

        read_net = read_json_net if path.suffix.lower() == ".json" else read_excel_net
        return _opened(path.name, place, *read_net(path))

    def open_name(self, text: str) -> Opened | None:
        if _SIMBENCH_CODE.fullmatch(text):
            from gridsense.formats.pandapower.files import read_simbench_net

            return _opened(text, text, read_simbench_net(text))
        if not text.isidentifier() or is_file(text) or is_folder(text):
            return None
        from gridsense.formats.pandapower.named import named_net

        net = named_net(text)
        return None if net is None else _opened(text, text, net)

    def names(self) -> Iterable[str]:
        from gridsense.formats.pandapower.named import net_makers

        return net_makers()

    def open_object(self, case: Mapping[str, object]) -> Opened:
        name = str(case.get("name") or "pandapower net")
        return _opened(name, name, case)
