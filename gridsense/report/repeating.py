"""The command that repeats a study."""

import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

from gridsense.arguments import InMemory
from gridsense.errors import listing
from gridsense.question.options import flag

_WIDTH_ON_PAPER = 76


class Repeat(NamedTuple):
    """The command's arguments, each with its flag; or else why there is none."""

    parts: list[str]
    why_not: str = ""

    @property
    def line(self) -> str:
        return " ".join(self.parts)

    @property
    def on_paper(self) -> str:
        """With its own line breaks, since one that the printer makes would end the command."""
        lines = self.parts[:1]
        for part in self.parts[1:]:
            if len(lines[-1]) + len(part) < _WIDTH_ON_PAPER:
                lines[-1] += f" {part}"
                continue
            lines[-1] += " "
            # Outside quotes, a word may go on after a backslash.
            step = len(part) if "'" in part else _WIDTH_ON_PAPER
            lines += [part[start : start + step] for start in range(0, len(part), step)]
        return "\\\n".join(lines)


def _each(value: object) -> list[object]:
    """The values of an option that may be given several times."""
    return value if isinstance(value, list) else [value]


def _typed(name: str, value: object) -> str:
    if value is True:
        return flag(name)
    return shlex.join([flag(name), str(value).removesuffix(".0") if isinstance(value, float) else str(value)])


def repeat_of(command: str, inputs: Mapping[str, Any]) -> Repeat:
    objects = [name for name, value in inputs.items() if any(isinstance(item, InMemory) for item in _each(value))]
    options = {name: value for name, value in inputs.items() if name not in objects}
    words = [options.pop(name) for name in ("case", "grids") if name in options] + options.pop("layouts", [])
    parts = [*map(shlex.quote, map(str, words))]
    parts += [_typed(name, item) for name, value in options.items() for item in _each(value)]
    if not objects:
        return Repeat([f"gridsense {command}", *parts])
    why_not = f"There is no command that repeats this study, as Python gave it objects for: {listing(objects)}."
    return Repeat([], f"{why_not} Its other arguments were: {' '.join(parts)}" if parts else why_not)
