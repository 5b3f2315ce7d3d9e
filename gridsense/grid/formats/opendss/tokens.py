"""Split a line of OpenDSS into its parameters, and write parameters that can be read in only that way."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from gridsense.errors import InputError

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"""\s*(?:(!|//)|"([^"]*)"?|'([^']*)'?|\(([^)]*)\)?|\[([^\]]*)\]?|\{([^}]*)\}?|((?:(?!//)[^\s,=!])*))\s*([,=]?)"""
)
_BARE = re.compile(r"""(?!["'(\[{])((?!//)[^\s,=!])+""")
_QUOTES = ("", "", *_CLOSING, "")
_CONTROLS = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]")


class Parameter(NamedTuple):
    """`name` is '' where the value has none, and `quote` is the mark that opened the value."""

    name: str
    value: str
    quote: str = ""

    def __str__(self) -> str:
        text = self.value
        if self.quote or not _BARE.fullmatch(text):
            quote = self._safe_quote()
            text = f"{quote}{text}{_CLOSING[quote]}"
        return f"{self.name}={text}" if self.name else text

    def _safe_quote(self) -> str:
        """One that the value cannot close. A variable may have brought any mark into it."""
        for quote in (self.quote or '"', *_CLOSING):
            if _CLOSING[quote] not in self.value:
                return quote
        raise InputError(f"the value '{self.value[:30]}' holds every kind of quote; take some out.")


def _tokens(line: str) -> Iterator[tuple[str, str, str]]:
    """Each one's text, its opening quote, and the comma or equals sign after it."""
    position = 0
    while position < len(line) and (match := _TOKEN.match(line, position)) and not match[1]:
        group = next(group for group in range(2, 8) if match[group] is not None)
        yield match[group], _QUOTES[group], match[8]
        position = match.end()


def parameters(line: str) -> list[Parameter]:
    """A comment ends the line, and a quote that is left open runs to its end."""
    found = []
    tokens = _tokens(_CONTROLS.sub(" ", line).strip())
    for text, quote, after in tokens:
        if after == "=":
            found.append(Parameter(text, *next(tokens, ("", ""))[:2]))
        else:
            found.append(Parameter("", text, quote))
    return found


def statements(text: str) -> Iterator[tuple[int, list[Parameter]]]:
    """The lines that say something, with their numbers. A block comment takes the lines that it is on."""
    is_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        is_comment = is_comment or line.lstrip().startswith("/*")
        if is_comment:
            is_comment = "*/" not in line
        elif (found := parameters(re.sub(r"^\s*~", "~ ", line))) and (found[0].name or found[0].value):
            yield number, found
