"""Making and saving matplotlib figures."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from gridsense.report.names import shortened

NewFigure = Callable[..., Figure]

DPI = 160
_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def literal(text: object, longest: int = 90) -> str:
    """Text that matplotlib shows as it is: no mathematics between dollar signs, and no control codes."""
    words = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))
    return shortened(words, longest).replace("$", r"\$")


def figure_bytes(figure: Any, kind: str, dpi: int = DPI) -> bytes:
    """PNG, SVG or PDF. The same figure gives the same bytes."""
    stream = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "gridsense"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the box in its place says as much
        figure.savefig(stream, format=kind, dpi=dpi, facecolor="white", metadata=_UNDATED[kind])
    return stream.getvalue()
