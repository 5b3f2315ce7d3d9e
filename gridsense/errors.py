"""The exceptions that gridsense raises, and helpers that word them."""

import difflib
import math
import numbers
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

#: How a message marks an option: `time_limit`, or with a value `solver=auto`. `question/spelling.py` spells it out.
MENTION = re.compile(r"`([a-z_]+)(?:=([\w+]+))?`")

_PROBLEMS_SHOWN = 50


def mention(option: str) -> str:
    return f"`{option}`"


class GridsenseError(Exception):
    """Base of every error that gridsense raises on purpose.

    Attributes:
        options: The keywords of the options that the message names, such as `["gap", "time_limit"]`.

    Examples:
        >>> try:
        ...     gs.place("ieee14", m=4, time_limit=-1)
        ... except gs.GridsenseError as error:
        ...     print(error.options)
        ['time_limit']
    """

    def __init__(self, message: str = "", *details: object) -> None:
        super().__init__(message, *details)
        self.options = list(dict.fromkeys(match[1] for match in MENTION.finditer(str(message))))

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker's error is rebuilt from its message and attributes, whatever its constructor takes."""
        return type(self).__new__, (type(self), *self.args), vars(self)


class InputError(GridsenseError, ValueError):
    """A file or an argument is wrong. The message names the cause, the place and the mend. It is a `ValueError` too."""


class NothingFedError(InputError):
    """No branch in service leaves a source."""


class UnobservableError(InputError):
    """The measurements do not determine every voltage.

    Attributes:
        buses: The buses whose voltage they leave open.
        islands: Lists of buses. Within each, they do determine the flows.
    """

    def __init__(
        self, message: str, buses: Sequence[int | str] = (), islands: Sequence[Sequence[int | str]] = ()
    ) -> None:
        super().__init__(message)
        self.buses = list(buses)
        self.islands = list(map(list, islands))


class NumericalError(GridsenseError, ArithmeticError):
    """A computation did not converge, or could not reach the accuracy that its result would claim."""


@contextmanager
def ending_errors_with(hint: str) -> Iterator[None]:
    """Add a sentence to any error of ours inside the block."""
    try:
        yield
    except GridsenseError as error:
        error.args = (f"{error} {hint}".rstrip(),)
        raise


def raise_problems(place: str, problems: Sequence[str], mend: str = "") -> None:
    """Raise one error that lists all of a file's problems, if it has any, and then the `mend` of them all."""
    if len(problems) == 1:
        raise InputError(f"{place}: {problems[0]} {mend}".rstrip())
    if problems:
        lines = [f"{place} has {len(problems)} problems:", *problems[:_PROBLEMS_SHOWN]]
        if len(problems) > _PROBLEMS_SHOWN:
            lines.append(f"and {len(problems) - _PROBLEMS_SHOWN} more.")
        listed = "\n  ".join(lines)
        raise InputError(f"{listed}\n{mend}".rstrip())


def refuse_unused(given: Container[str], options: Iterable[str], reason: str) -> None:
    """Refuse any of these options that was given, so that nobody believes that it changed the result."""
    unused = [mention(name) for name in options if name in given]
    if unused:
        raise InputError(f"{' and '.join(unused)} would have no effect: {reason}")


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Join items with commas, cutting a long list short."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - limit:,} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def plural(noun: str, number: int) -> str:
    """The noun as it goes with this number: 'bus' or 'buses'."""
    if number == 1:
        return noun
    return f"{noun}es" if noun.endswith(("s", "ch")) else f"{noun}s"


def counted(number: int, noun: str) -> str:
    """'1 bus', '2 buses'."""
    return f"{number:,} {plural(noun, number)}"


def layout_called(name: str) -> str:
    """'the layout ours' within a sentence, but 'layout 1' for a name that says what it is."""
    return name if name.lower().startswith("layout") else f"the layout {name}"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """' Did you mean ...?' when some choice is close to `word`, otherwise nothing."""
    close = difflib.get_close_matches(word.lower()[:100], list(choices), n=3, cutoff=0.7)
    return f" Did you mean {' or '.join(close)}?" if close else ""


def check_choice(name: str, value: object, choices: Sequence[str]) -> str:
    """The choice that `value` spells, in any letter case."""
    word = str(value).strip().lower()
    if word not in choices:
        raise InputError(f"{name} '{value}' is not known.{suggestion(word, choices)} Use one of: {', '.join(choices)}.")
    return word


def check_number(name: str, value: Any, *, positive: bool = False, most: float = 1e100) -> float:
    """`value` as a finite float that is not negative."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if value < 0 or (positive and value == 0):
        raise InputError(f"{name} must be {'above 0' if positive else '0 or more'}, not {float(value):g}.")
    if float(value) > most:
        raise InputError(f"{name} must be at most {most:g}, not {float(value):g}.")
    return float(value)


def check_count(name: str, value: Any, *, least: int = 1, most: int = 10**18) -> int:
    """`value` as a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    if int(value) > most:
        raise InputError(f"{name} must be at most {most:,}, not {int(value):,}.")
    return int(value)
