"""How an option is declared: its kind, which checks a value, and its words in --help."""

import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gridsense.arguments import BySite, InMemory, is_path
from gridsense.errors import InputError, check_choice, check_count, check_number
from gridsense.files.numbers import typed_number


class Checker:
    """Checks an option's value. This one takes any file, name or object, which is looked into when it is read."""

    #: Whether the command line takes the option several times.
    repeats = False

    def checked(self, name: str, value: Any) -> object:
        """The value as the question holds it. The command line gives text."""
        return tuple(value) if isinstance(value, list | Iterator) else value

    def gathered(self, values: tuple[str, ...]) -> object:
        """The one value of an option that `repeats`."""
        return ",".join(values)


class Switch(Checker):
    def checked(self, name: str, value: Any) -> bool:
        return bool(value)


class SiteList(Checker):
    repeats = True


class Sources(Checker):
    """One file or name, or several."""

    repeats = True

    def gathered(self, values: tuple[str, ...]) -> object:
        return values[0] if len(values) == 1 else values


def several(value: Any) -> tuple[Any, ...]:
    """The files or names that an option of `Sources` holds."""
    if value is None:
        return ()
    return value if isinstance(value, tuple) else (value,)


_HEADING_AND_ROLE = re.compile(r"(.*?)=([^,=]*)(?:,|$)", re.DOTALL)


def roles_in(written: Any) -> dict[str, str]:
    """The role of each heading, from a dict or from HEADING=ROLE,... A heading may hold commas."""
    pairs = written.items() if isinstance(written, Mapping) else _HEADING_AND_ROLE.findall(written or "")
    return {str(heading).strip(): str(role).strip() for heading, role in pairs}


class Roles(Checker):
    repeats = True

    def checked(self, name: str, value: Any) -> str | None:
        is_whole = isinstance(value, Mapping) or (isinstance(value, str) and not _HEADING_AND_ROLE.sub("", value))
        roles = roles_in(value) if is_whole else {}
        if not is_whole or not all(re.fullmatch("[^,=]+", role) for role in roles.values()):
            raise InputError(f"{name} takes pairs of a heading and its role, as Fecha=date,Vertido=export kWh.")
        return ",".join(f"{heading}={role}" for heading, role in roles.items()) or None


class Moment(Checker):
    """A date, perhaps with a time of day."""

    def checked(self, name: str, value: Any) -> str:
        import numpy as np  # here, so that --help stays quick

        from gridsense.files.times import AmbiguousDatesError, read_times

        text = str(value).strip()
        try:
            is_a_time = not np.isnat(read_times([text]).wall[0])
        except AmbiguousDatesError:
            is_a_time = False
        if not is_a_time:
            raise InputError(
                f"{name}: '{text[:40]}' is not clearly a date; write it as 2026-01-31 or 2026-01-31T17:45."
            )
        return text


@dataclass(frozen=True)
class Duration(Checker):
    """A length of time, up to a month, or else the `word`."""

    may_be_zero: bool = False
    word: str | None = None

    def checked(self, name: str, value: Any) -> str:
        from gridsense.files.timing import read_duration, typed_time

        text = str(value)
        if text.strip().lower() == self.word:
            return self.word
        try:
            return typed_time(read_duration(text, self.may_be_zero))
        except InputError as error:
            or_the_word = f" Or write {self.word}." if self.word else ""
            raise InputError(f"{name}: {error}{or_the_word}") from None


@dataclass(frozen=True)
class Number(Checker):
    """A number within limits. `per_cent` is what 1 % is worth, where the number may be typed as a percentage."""

    per_cent: float | None = None
    is_money: bool = False
    positive: bool = False
    least: float = 0.0
    most: float = 1e100

    def checked(self, name: str, value: Any) -> float:
        try:
            number = typed_number(value, self.per_cent, self.is_money) if isinstance(value, str) else value
        except ValueError as error:
            raise InputError(f"{name}: {error}.") from None
        number = check_number(name, number, positive=self.positive, most=self.most)
        if number < self.least:
            raise InputError(f"{name} must be at least {self.least:g}, not {number:g}.")
        return number


class NumberBySite(Number):
    """One number, or one for each site."""

    def checked(self, name: str, value: Any) -> Any:
        if isinstance(value, BySite):
            return value
        if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
            return super().checked(name, value.item() if hasattr(value, "item") else value)
        if getattr(value, "ndim", 1) != 1 or isinstance(value, set | frozenset):
            raise InputError(f"{name} takes a number, or one for each site as a list, a dict or a series.")
        is_named = hasattr(value, "items")
        pairs = list(value.items() if hasattr(value, "items") else enumerate(value))
        figures = [Number.checked(self, f"{name} at site {site}", figure) for site, figure in pairs]
        return BySite(tuple(figures), tuple(str(site) for site, _ in pairs) if is_named else None)


@dataclass(frozen=True)
class Share(Number):
    per_cent: float | None = 0.01
    may_be_whole: bool = True
    largest: float = 1.0

    def checked(self, name: str, value: Any) -> float:
        number = super().checked(name, value)
        if number > self.largest or (number == 1 and not self.may_be_whole):
            limit = f"up to {self.largest:g}" if self.may_be_whole else "under 1"
            may_be_per_cent = number / 100 <= self.largest and "%" not in str(value)
            if may_be_per_cent:
                raise InputError(
                    f"{name} is a fraction {limit}, not {number:g}: write {number / 100:g} for {number:g} %."
                )
            raise InputError(
                f"{name} is a fraction {limit}, which is {100 * self.largest:g} %, not {value}. Give less."
            )
        return number


@dataclass(frozen=True)
class Count(Checker):
    least: int = 1
    most: int = 10**18

    def checked(self, name: str, value: Any) -> int:
        if isinstance(value, str):
            try:
                number = int(value) if value.isdecimal() else typed_number(value, is_whole=True)
                value = int(number) if number == int(number) else number
            except (ValueError, OverflowError):
                raise InputError(f"{name}: '{value[:40]}' is not a valid integer.") from None
        return check_count(name, value, least=self.least, most=self.most)


@dataclass(frozen=True)
class Choice(Checker):
    choices: Sequence[str]

    def checked(self, name: str, value: Any) -> object:
        return check_choice(name, value, self.choices)


class NameOrObject(Choice):
    """One of the names, or in Python an object, which is looked into when the study starts."""

    def checked(self, name: str, value: Any) -> object:
        return super().checked(name, value) if isinstance(value, str) else value


class Choices(NameOrObject):
    repeats = True

    def checked(self, name: str, value: Any) -> tuple[object, ...]:
        if isinstance(value, str):
            value = value.split(",")
        chosen = value if isinstance(value, Iterable) else [value]
        return tuple(dict.fromkeys(NameOrObject.checked(self, name, own) for own in chosen))


@dataclass(frozen=True)
class Option:
    """An option's checker and its words in --help. `flags` replace the flag that its name gives.

    One whose `flags` are None is only for Python.
    """

    kind: Checker
    panel: str
    metavar: str
    help: str
    flags: Sequence[str] | None
    #: What else the keyword takes.
    in_python: str


def option(
    kind: Checker,
    panel: str = "",
    metavar: str = "",
    help: str = "",
    flags: Sequence[str] | None = (),
    default: object = None,
    in_python: str = "",
) -> Any:
    """A field of a question: a keyword in Python, and under `panel` a flag of the command."""
    default = False if isinstance(kind, Switch) else default
    return field(default=default, metadata={"option": Option(kind, panel, metavar, help, flags, in_python)})


def flag(name: str) -> str:
    """An option as the command line spells it."""
    return "-m" if name == "m" else "--" + name.replace("_", "-")


def as_typed(value: object) -> object:
    """An argument as a command line would give it."""
    if is_path(value):
        return os.fspath(value)
    if isinstance(value, bool):
        return value
    if isinstance(value, BySite):
        return InMemory("<a figure for each site>")
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, list | tuple | range) and all(isinstance(item, str | numbers.Integral) for item in value):
        return ",".join(f'"{item}"' if re.search("[,;]", str(item)) else str(item) for item in value)
    return InMemory(f"<{type(value).__name__}>")


def _limit_parts(written: str) -> list[str]:
    """The one or two numbers in a typed band, which may have decimal commas."""
    parts = re.split(r"\s*(?:;|\.\.|-|:|\bto\b)\s*|\s+(?!%)", written.strip().lstrip("±+-/"))
    if len(parts) == 1 or written.count(",") == 1:
        parts = written.split(",")
    parts[-1] = parts[-1].lstrip("±+-/")
    return parts


def _per_unit(part: object) -> float:
    text = str(part).replace(",", ".")
    number = float(text.rstrip("% "))
    return number / 100 if "%" in text else number


def limits_of(written: Any) -> tuple[float, float] | None:
    """The low and the high limit in pu, from two voltages in pu or in %, or from a band such as 5% around 1 pu."""
    if written is None:
        return None
    try:
        parts = _limit_parts(written) if isinstance(written, str) else written
        values = [_per_unit(part) for part in parts]
        is_a_band = len(values) == 1 and values[0] < 0.5
        low, high = (1 - values[0], 1 + values[0]) if is_a_band else values
    except (TypeError, ValueError):
        low = high = 0.0
    if not 0 < low < high < 2:
        raise InputError(f"`limits` must be a low and a high voltage in pu, as 0.95,1.05, not {str(written)[:40]}.")
    return low, high


class VoltageLimits(Checker):
    def checked(self, name: str, value: Any) -> str:
        return "{!r},{!r}".format(*limits_of(value) or ())
