"""Split a line of OpenDSS into its parameters, and write parameters that can be read in only that way."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from gridsense.errors import InputError

_CLOSING = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"""\s*
    (?: (?P<comment> ! | // )
      | "(?P<double> [^"]* )"?
      | '(?P<single> [^']* )'?
      | \((?P<round> [^)]* )\)?
      | \[(?P<square> [^\]]* )\]?
      | \{(?P<curly> [^}]* )\}?
      | (?P<bare> (?: (?!//) [^\s,=!] )* )
    )
    \s* (?P<separator> [,=]? )""",
    re.VERBOSE,
)
#: For each group of `_TOKEN` that can hold a token's text, the mark that opens it.
_OPENING = {"double": '"', "single": "'", "round": "(", "square": "[", "curly": "{", "bare": ""}
#: A value that can be written without quotes.
_BARE = re.compile(r"""(?!["'(\[{])((?!//)[^\s,=!])+""")
_CONTROLS = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]")


class Parameter(NamedTuple):
    """A value on a line. `name` is '' where it has none, and `quote` is the mark that opened it."""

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
        """An opening quote that the value cannot close. A variable may have brought any mark into it."""
        for quote in (self.quote or '"', *_CLOSING):
            if _CLOSING[quote] not in self.value:
                return quote
        raise InputError(f"the value '{self.value[:30]}' holds every kind of quote; take some out.")


def _tokens(line: str) -> Iterator[tuple[str, str, str]]:
    """Each token's text, its opening quote, and the comma or equals sign after it."""
    position = 0
    while position < len(line):
        match = _TOKEN.match(line, position)
        if match is None or match["comment"]:
            return
        group = next(group for group in _OPENING if match[group] is not None)
        yield match[group], _OPENING[group], match["separator"]
        position = match.end()


def parameters(line: str) -> list[Parameter]:
    """The parameters on a line. A comment ends the line, and a quote that is left open runs to its end."""
    found = []
    tokens = _tokens(_CONTROLS.sub(" ", line).strip())
    for text, quote, separator in tokens:
        if separator == "=":
            value, value_quote, _ = next(tokens, ("", "", ""))
            found.append(Parameter(text, value, value_quote))
        else:
            found.append(Parameter("", text, quote))
    return found


def statements(text: str) -> Iterator[tuple[int, list[Parameter]]]:
    """The lines that say something, with their numbers. A block comment takes the lines that it is on."""
    is_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        if is_comment or line.lstrip().startswith("/*"):
            is_comment = "*/" not in line
            continue
        found = parameters(re.sub(r"^\s*~", "~ ", line))  # ~ needs no space after it
        if found and (found[0].name or found[0].value):
            yield number, found
