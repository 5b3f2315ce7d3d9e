"""The user's names as the engine gets them: with no mark that could make a path of one.

The engine names its files after elements. It is sent nothing that writes, and this is the second lock.
Wire sizes such as 4/0 are common in names, so the marks are escaped and not refused.
"""

import re

_ESCAPES = {"%": "%25", "/": "%2f", "\\": "%5c", ":": "%3a"}
_MARKS = {escape: mark for mark, escape in _ESCAPES.items()}
_NUMBER_OR_OPERATION = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?|[-+*/^|]|[a-z]+\d*", re.IGNORECASE)


def escaped(name: str) -> str:
    return re.sub(r"[%/\\:]", lambda mark: _ESCAPES[mark[0]], name)


def unescaped(text: str) -> str:
    return re.sub("%(25|2f|5c|3a)", lambda escape: _MARKS[escape[0].lower()], text, flags=re.IGNORECASE)


def escaped_value(value: str) -> str:
    """Any value may be a name, but for arithmetic, whose / must stay."""
    words = value.replace(",", " ").split()
    is_arithmetic = "/" in words[2:] and all(map(_NUMBER_OR_OPERATION.fullmatch, words))
    return value if is_arithmetic else escaped(value)
