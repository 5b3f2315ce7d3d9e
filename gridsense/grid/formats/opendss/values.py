"""Vet the parameters of a command: spell out their names, and replace any file by the numbers that it holds."""

import re
from collections.abc import Iterator

import numpy as np

from gridsense.errors import InputError
from gridsense.grid.formats.opendss.names import escaped_value
from gridsense.grid.formats.opendss.paths import Files, find
from gridsense.grid.formats.opendss.tokens import Parameter, parameters
from gridsense.grid.formats.opendss.vocabulary import spelt_out, words


def with_full_names(given: list[Parameter], listed: str, owner: str) -> Iterator[Parameter]:
    """The parameters that have a value, each with its full name among the `listed` properties of the `owner`.

    A value with no name is for the property after the previous one.
    """
    names = words(listed)
    position = -1
    for item in given:
        if item.name:
            name = spelt_out(item.name, listed)
            if name is None:
                raise InputError(f"{owner} has no property '{item.name[:30]}'; correct it.")
            position = names.index(name)
        else:
            position += 1
        if not item.value.strip():
            continue
        if position >= len(names):
            raise InputError(f"{owner} has no property for the value '{item.value[:30]}'; name it, or drop it.")
        yield item._replace(name=names[position])


def vetted(item: Parameter, files: Files) -> Parameter:
    """The parameter as the engine may get it.

    The engine reads a value again, as a list, where `file=` would open a file. So that file is read here instead.
    """
    if "=" in item.value:
        return _number_list(item.name, _numbers_in_file(item, files))
    if "@" in item.value and re.search(r"(?<![\w.])@", item.value):
        raise InputError(f"the variable in '{item.value[:30]}' is not set; set it with Var.")
    return item._replace(value=escaped_value(item.value))


def last_columns(item: Parameter, names: tuple[str, ...], files: Files) -> list[Parameter]:
    """The last columns of the file that a parameter such as `csvfile` gives, as properties with these `names`."""
    rows = _rows(item.name, item.value, files)
    return [_number_list(name, _column(rows, column, item.value)) for column, name in enumerate(names, -len(names))]


def is_yes(value: str) -> bool:
    """Whether the engine takes this value as true: it goes by the first letter."""
    return value[:1].lower() in ("y", "t")


def _number_list(name: str, numbers: list[float]) -> Parameter:
    return Parameter(name, " ".join(map(repr, numbers)), "[")


def _numbers_in_file(item: Parameter, files: Files) -> list[float]:
    """The numbers that a value such as `(file=loads.csv, column=2, header=yes)` stands for."""
    file, *more = parameters(item.value) or [Parameter("", "")]
    if spelt_out(file.name, "file sngfile dblfile") is None:
        raise InputError(f"the value '{item.value[:30]}' of {item.name} cannot be read; look for an open quote.")
    options = {spelt_out(option.name, "column header"): option.value.lower() for option in more}
    rows = _rows(file.name.lower(), file.value, files)
    if is_yes(options.get("header", "no")):
        rows = rows[1:]
    written_column = options.get("column", "1")
    column = int(written_column) - 1 if re.fullmatch(r"[0-9]{1,4}", written_column) else 0
    return _column(rows, column, file.value)


def _rows(file_kind: str, written: str, files: Files) -> list[list[str]]:
    """A file's cells. A `file_kind` of sngfile or dblfile, however shortened, is one column of binary floats."""
    path = find(files.folder, written)
    if path is None:
        raise InputError(f"there is no file '{written[:200]}' in {files.folder}; correct the path, or add the file.")
    if file_kind.startswith(("s", "d")):
        data = files.data(path)
        size = 4 if file_kind.startswith("s") else 8
        numbers = np.frombuffer(data, f"<f{size}", len(data) // size)
        return [[repr(number)] for number in numbers.tolist()]
    lines = map(str.strip, files.text(path).splitlines())
    return [re.split(r"\s*,\s*|\s+", line) for line in lines if line]


def _column(rows: list[list[str]], column: int, written: str) -> list[float]:
    try:
        return [float(row[column]) for row in rows]
    except (ValueError, IndexError):
        raise InputError(f"{written[:200]} does not have a number in every row; correct it.") from None
