"""Vet the parameters of a command: spell out their names, and replace any file by the numbers that it holds."""

import math
import operator
import re
from collections.abc import Iterator

import numpy as np

from gridsense.errors import InputError
from gridsense.formats.opendss.names import escaped_value
from gridsense.formats.opendss.paths import Files, find
from gridsense.formats.opendss.tokens import Parameter, parameters
from gridsense.formats.opendss.vocabulary import OLD_NAMES, RETIRED_PROPERTIES, spelt_out, words
from gridsense.notes import Unused

_SEPARATOR = re.compile(r"\s*,\s*|\s+")
_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def with_full_names(
    given: list[Parameter], listed: str, owner: str, unused: Unused | None = None
) -> Iterator[Parameter]:
    """The parameters that have a value, each with its full name among the `listed` properties of the `owner`.

    A value with no name is for the property after the previous one. A retired property is counted as `unused`.
    """
    names = words(listed)
    position = -1
    for item in given:
        if item.name:
            name = spelt_out(item.name, listed) or _present_name(item.name, listed, owner)
            if unused is not None and (name or item.name.lower()) in words(RETIRED_PROPERTIES.get(owner, "")):
                unused.add("property", f"{owner}.{name or item.name.lower()}")
                position = names.index(name) if name else position
                continue
            if name is None:
                raise InputError(f"{owner} has no property '{item.name[:30]}'; correct it.")
            position = names.index(name)
        else:
            position += 1
        if not item.value.strip():
            continue
        if position >= len(names):
            raise InputError(f"{owner} has no property for the value '{item.value[:30]}'; name it, or drop it.")
        name = names[position]
        yield item._replace(name=OLD_NAMES.get(owner, {}).get(name, name))


def _present_name(written: str, listed: str, owner: str) -> str | None:
    """The name that this engine has for a property of another version, or None."""
    old = written.lower()
    return OLD_NAMES.get(owner, {}).get(old) or spelt_out(old.replace("pct", "%"), listed)


def vetted(item: Parameter, files: Files) -> Parameter:
    """The parameter as the engine may get it.

    The engine reads a value again, as a list, where `file=` would open a file. So that file is read here instead.
    """
    if "=" in item.value:
        return number_list(item.name, numbers_in_file(item, files))
    if "@" in item.value and re.search(r"(?<![\w.])@", item.value):
        raise InputError(f"the variable in '{item.value[:30]}' is not set; set it with Var.")
    return item._replace(value=escaped_value(item.value))


def first_columns(item: Parameter, width: int, files: Files, count: int = 0) -> list[list[float]]:
    """The first columns of the file that a parameter such as `csvfile` gives: `count` rows, or all if that is 0."""
    rows = _rows(item.name, item.value, files, width)[: count or None]
    return [_column(rows, column, item.value) for column in range(width)]


def numbers_in(value: str) -> list[float]:
    """The numbers of a list that is written in the script."""
    try:
        return [float(word) for word in value.replace(",", " ").replace("|", " ").split()]
    except ValueError:
        raise InputError(f"'{value[:30]}' is not a list of numbers; correct it.") from None


def number_in(value: str) -> float:
    """A number that is written in the script, plainly or as arithmetic such as (1 60 /)."""
    stack: list[float] = []
    try:
        for word in value.replace(",", " ").split():
            if word in _OPERATIONS:
                last = stack.pop()
                stack.append(_OPERATIONS[word](stack.pop(), last))
            elif word.lower() == "sqrt":
                stack.append(math.sqrt(stack.pop()))
            else:
                stack.append(float(word))
        if math.isfinite(stack[-1]):
            return stack[-1]
    except (ValueError, IndexError, ZeroDivisionError):
        pass
    raise InputError(f"'{value[:30]}' is not a number; correct it.")


def is_yes(value: str) -> bool:
    """Whether the engine takes this value as true: it goes by the first letter."""
    return value[:1].lower() in ("y", "t")


def number_list(name: str, numbers: list[float]) -> Parameter:
    """A property that holds these numbers."""
    return Parameter(name, " ".join(map(repr, numbers)), "[")


def numbers_in_file(item: Parameter, files: Files, count: int = 0) -> list[float]:
    """The numbers that a value such as `(file=loads.csv, column=2, header=yes)` stands for: `count`, or else all."""
    file, *more = parameters(item.value) or [Parameter("", "")]
    if spelt_out(file.name, "file sngfile dblfile") is None:
        raise InputError(f"the value '{item.value[:30]}' of {item.name} cannot be read; look for an open quote.")
    options = {spelt_out(option.name, "column header"): option.value.lower() for option in more}
    rows = _rows(file.name.lower(), file.value, files)
    if is_yes(options.get("header", "no")):
        rows = rows[1:]
    written_column = options.get("column", "1")
    column = int(written_column) - 1 if re.fullmatch(r"[0-9]{1,4}", written_column) else 0
    return _column(rows[: count or None], column, file.value)


def _rows(file_kind: str, written: str, files: Files, width: int = 1) -> list[list[str]]:
    """A file's cells. A `file_kind` of sngfile or dblfile, however shortened, has rows of `width` binary floats."""
    path = find(files.folder, written)
    if path is None:
        raise InputError(f"there is no file '{written[:200]}' in {files.folder}; correct the path, or add the file.")
    if file_kind.startswith(("s", "d")):
        data = files.data(path)
        size = 4 if file_kind.startswith("s") else 8
        numbers = np.frombuffer(data, f"<f{size}", len(data) // size)
        return [list(map(repr, row)) for row in numbers[: len(numbers) // width * width].reshape(-1, width).tolist()]
    lines = map(str.strip, files.text(path).splitlines())
    return [_SEPARATOR.split(line) for line in lines if line]


def _column(rows: list[list[str]], column: int, written: str) -> list[float]:
    try:
        return [float(row[column].strip("\"'")) for row in rows]
    except (ValueError, IndexError):
        raise InputError(f"{written[:200]} does not have a number in every row; correct it.") from None
