"""Spell the options that a message mentions: as flags for the command line, or as keywords for Python.

Messages mark an option as `time_limit`, one with a value as `solver=auto`, and a command as `cover()`.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

from gridsense.errors import MENTION, GridsenseError
from gridsense.notes import reworded
from gridsense.question.options import Checker, Switch, flag
from gridsense.question.questions import Question

_COMMAND = re.compile(r"`([a-z]+)\(\)`")
_WITH_A_FIGURE = re.compile(rf"{MENTION.pattern}(?: (\d+(?:\.\d+)?(?:(?:min|h|d|s)\b)?|'[^']*'))?")


def _checkers(question: type[Question]) -> dict[str, Checker]:
    """Of the options of this question, and of those derived from it."""
    found = {item.name: item.metadata["option"].kind for item in fields(question) if item.metadata}
    for narrower in question.__subclasses__():
        found |= _checkers(narrower)
    return found


_CHECKERS = _checkers(Question)


def _as_flag(match: re.Match[str]) -> str:
    name, value = match.groups()
    return f"{flag(name)} {value or ''}".rstrip() if name in _CHECKERS else match[0]


def _as_keyword(match: re.Match[str]) -> str:
    name, word, figure = match.groups(default="")
    if name not in _CHECKERS:
        return match[0]
    if isinstance(_CHECKERS[name], Switch):
        return f"{name}=True {figure}".rstrip()
    if word:
        return f"{name}={word!r} {figure}".rstrip()
    return f"{name}={figure!r}" if figure[-1:].isalpha() else f"{name}={figure}"


def with_flags(message: str) -> str:
    """The message as the command prints it. Notes have flags in Python too, so that both give the same JSON."""
    text = MENTION.sub(_as_flag, message)
    text = _COMMAND.sub(r"'gridsense \1'", text)
    return reworded(message, text)


def with_keywords(message: str) -> str:
    return _COMMAND.sub(r"gridsense.\1()", _WITH_A_FIGURE.sub(_as_keyword, message))


@contextmanager
def in_python_terms() -> Iterator[None]:
    """Reword any error of gridsense's own for a caller in Python."""
    try:
        yield
    except GridsenseError as error:
        error.args = (with_keywords(str(error)),)
        raise
