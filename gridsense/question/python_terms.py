"""Messages are written with the command's flags. A caller in Python reads them with keywords instead."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

from gridsense.errors import GridsenseError
from gridsense.question.options import Checker, Switch, flag
from gridsense.question.questions import PRESETS, TARGETS, Question
from gridsense.solver_table import SOLVERS

_WORDS = (
    *SOLVERS,
    *TARGETS,
    *PRESETS,
    "learn",
    "pu",
    "pmu",
    "injection",
    "full",
    "feeder",
    "forecasts",
    "net",
    "case",
    "matpower14",
)
_VALUE = rf"\d+(?:\.\d+)?(?:(?:min|h|d|s)\b)?|'[^']*'|(?:{'|'.join(_WORDS)})\b"
_FLAG_AND_VALUE = re.compile(rf"(?<![\w'/-])(-m|--[a-z]+(?:-[a-z]+)*)(?![\w-])(?: ({_VALUE}))?")


def _keywords(question: type[Question] = Question) -> dict[str, tuple[str, Checker]]:
    """For each flag of this question and of those derived from it, its keyword and its checker."""
    found = {flag(item.name): (item.name, item.metadata["option"].kind) for item in fields(question) if item.metadata}
    for narrower in question.__subclasses__():
        found |= _keywords(narrower)
    return found


def _as_keyword(match: re.Match[str]) -> str:
    keyword = _keywords().get(match[1])
    if keyword is None:
        return match[0]
    name, kind = keyword
    value = match[2] or ""
    if isinstance(kind, Switch):
        return f"{name}=True {value}".rstrip()
    is_text = value[:1].isalpha() or value[-1:].isalpha()
    return f"{name}={value!r}" if is_text else f"{name}={value}"


def with_keywords(message: str) -> str:
    """The message with keywords for flags, and functions for commands."""
    message = _FLAG_AND_VALUE.sub(_as_keyword, message)
    message = message.replace("a file after ", "").replace(" goes after ", " goes in ")
    return re.sub(r"'gridsense (\w+)'", r"gridsense.\1()", message)


@contextmanager
def in_python_terms() -> Iterator[None]:
    """Reword any error of gridsense's own for a caller in Python."""
    try:
        yield
    except GridsenseError as error:
        error.args = (with_keywords(str(error)),)
        raise
