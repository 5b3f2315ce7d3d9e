"""What Jupyter shows of a result or a study."""

import base64
from collections.abc import Sequence
from typing import Any, NamedTuple

from gridsense.errors import InputError
from gridsense.meters.meter import Meter
from gridsense.outcomes import ComparisonOutcome, ErrorOutcome, Outcome, PlacementOutcome, ScoreOutcome
from gridsense.outcomes.what_if import WhatIfMaker
from gridsense.report import pages
from gridsense.report.summaries import summarise

_MOST_ROWS = 60
_MOST_NODES = 3000
_FRAME_WIDTH = 900
_FRAME_TOOLS_HEIGHT = 520
_MOST_DIAGRAM_HEIGHT = 560
_PICTURE_DPI = 60


class Frame(NamedTuple):
    """A page within a notebook. It is empty for a grid that would take too long to draw."""

    page: str = ""
    height: int = 0
    #: The meters that it offers, and the positions among them of those that it starts with.
    sites: Sequence[Meter] = ()
    shown: Sequence[int] = ()
    #: For where the page cannot run, in base 64.
    picture: str = ""


def _frame(result: ErrorOutcome, make_model: WhatIfMaker | None) -> Frame | None:
    from gridsense.report.network_page import network_parts

    grid = result.context.grid
    if grid is None:
        return None
    if grid.node_count > _MOST_NODES:
        return Frame()
    parts = network_parts(result, make_model, pages.NOTEBOOK_ENTRIES)
    drawing = parts["diagram"]["drawing"]
    height = round(min(_FRAME_WIDTH * drawing.height / drawing.width, _MOST_DIAGRAM_HEIGHT)) + _FRAME_TOOLS_HEIGHT
    page = pages.with_scripts("network.html", context=result.context, in_a_notebook=True, **parts)
    return Frame(page, height, parts["sites"], parts["shown"])


def _frame_with_a_picture(result: ErrorOutcome, make_model: WhatIfMaker | None) -> Frame | None:
    from gridsense.report.plots import picture_bytes

    frame = _frame(result, make_model)
    if frame is None or not frame.page:
        return frame
    return frame._replace(picture=base64.b64encode(picture_bytes(result, "diagram", "png", _PICTURE_DPI)).decode())


def notebook_html(result: Outcome) -> str:
    frame = None
    if isinstance(result, PlacementOutcome | ComparisonOutcome | ScoreOutcome):
        frame = _frame_with_a_picture(result, result.what_if)
    template = pages.templates().get_template("notebook.html")
    return template.render(result=result, summary=summarise(result), most_rows=_MOST_ROWS, frame=frame)


def study_html(title: str, today: ErrorOutcome, make_model: WhatIfMaker) -> str | None:
    frame = _frame_with_a_picture(today, make_model)
    if frame is None:
        return None
    template = pages.templates().get_template("study.html")
    return template.render(title=title, cautions=today.context.cautions, frame=frame)


def widget(result: ErrorOutcome, make_model: WhatIfMaker | None) -> Any:
    try:
        from gridsense.report.widget import LayoutView
    except ImportError:
        raise InputError(
            "A widget needs the package anywidget. In the clone, run: pip install '.[notebooks]'"
        ) from None
    frame = _frame(result, make_model)
    if frame is None:
        raise InputError("A widget draws a grid, and this study has none. Score layouts with Study.score.")
    if not frame.sites:
        raise InputError("This study is too large to try layouts in a notebook. Narrow it with `candidates`.")
    return LayoutView(frame, result.context.priced)
