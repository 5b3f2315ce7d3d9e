"""The user's names as the engine gets them: with no mark that could make a path of one.

The engine names its files after elements. It is sent nothing that writes, and this is the second lock.
Wire sizes such as 4/0 are common in names, so the marks are escaped and not refused.
"""

import re

_ESCAPES = {"%": "%25", "/": "%2f", "\\": "%5c", ":": "%3a"}
_MARKS = {escape: mark for mark, escape in _ESCAPES.items()}
_NUMBER_OR_OPERATION = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?|[-+*/^|]|[a-z]+\d*", re.IGNORECASE)


def escaped(name: str) -> str:
    """The name as the engine gets it, such as 4%2f0 for 4/0."""
    return re.sub(r"[%/\\:]", lambda mark: _ESCAPES[mark[0]], name)


def unescaped(text: str) -> str:
    """The engine's text with the user's own names in it."""
    return re.sub("%(25|2f|5c|3a)", lambda escape: _MARKS[escape[0].lower()], text, flags=re.IGNORECASE)


def escaped_value(value: str) -> str:
    """The value, escaped as it may be a name. Arithmetic such as (1 3 /) stays as it is, to keep its /."""
    words = value.replace(",", " ").split()
    is_arithmetic = "/" in words[2:] and all(map(_NUMBER_OR_OPERATION.fullmatch, words))
    return value if is_arithmetic else escaped(value)
