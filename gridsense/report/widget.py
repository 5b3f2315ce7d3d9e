"""The view on which layouts are tried, as a Jupyter widget whose layouts Python can read."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import anywidget
import traitlets

from gridsense.meters.meter import Meter
from gridsense.report.notebook import Frame


class LayoutView(anywidget.AnyWidget):
    """It serves as a layout: that which is on view."""

    _esm = (Path(__file__).parent / "templates" / "widget.js").read_text("utf-8")
    _page = traitlets.Unicode().tag(sync=True)
    _height = traitlets.Int().tag(sync=True)
    _layouts = traitlets.Dict().tag(sync=True)

    def __init__(self, frame: Frame, is_priced: bool) -> None:
        super().__init__(_page=frame.page, _height=frame.height, _layouts={"shown": frame.shown, "kept": []})
        self._sites = frame.sites
        self._is_priced = is_priced

    def _meters_at(self, sites: Sequence[int]) -> list[Meter]:
        return [self._sites[site] for site in sites]

    @property
    def meters(self) -> list[Meter]:
        return self._meters_at(self._layouts["shown"])

    @property
    def buses(self) -> list[Any]:
        return [meter.bus for meter in self.meters]

    @property
    def cost(self) -> float | None:
        return sum(meter.cost for meter in self.meters) if self._is_priced else None

    @property
    def kept(self) -> dict[str, list[Meter]]:
        """The kept layouts by name. Namesakes are numbered."""
        found: dict[str, list[Meter]] = {}
        for number, layout in enumerate(self._layouts["kept"], 1):
            name = layout["name"]
            found[f"{name} ({number})" if name in found else name] = self._meters_at(layout["sites"])
        return found

    def __repr__(self) -> str:
        return f"<A view with {len(self.meters)} meters. To see it, run this cell in Jupyter.>"
