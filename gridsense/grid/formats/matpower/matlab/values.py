"""MATLAB's values and subscripts.

A number is a two-dimensional array of floats or booleans, a struct is a dict, a cell array is a flat
list that knows its shape, and a string is a str. No value is ever changed in place, so assignment needs no copy.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.grid.formats.matpower.matlab.syntax import MatlabError

MAX_ELEMENTS = 20_000_000

Subscript = Floats | None  # None is the bare colon


class Cells(list[Any]):
    """A cell array, or the rows of a matrix of characters, with the size that MATLAB gives it."""

    def __init__(self, items: Iterable[Any], shape: tuple[int, ...]) -> None:
        super().__init__(items)
        self.shape = shape

    @classmethod
    def vector(cls, items: list[Any], is_row: bool) -> "Cells":
        return cls(items, (1, len(items)) if is_row else (len(items), 1))


def shape(value: Any) -> tuple[int, ...]:
    """What `size` gives."""
    if isinstance(value, str):
        return (1, len(value)) if value else (0, 0)
    if isinstance(value, dict):
        return 1, 1
    return value.shape if isinstance(value, Cells) else matrix(value).shape


def matrix(value: Any) -> Floats:
    """`value` as a matrix of numbers or booleans."""
    if isinstance(value, str | dict | list):
        raise MatlabError("a number or a matrix is needed here")
    return np.atleast_2d(value)


def numbers(value: Any) -> Floats:
    """`value` as a matrix of floats."""
    return matrix(value).astype(float, copy=False)


def scalar(value: Any) -> float:
    """`value` as one finite number."""
    array = numbers(value)
    if array.size != 1 or not np.isfinite(array).all():
        raise MatlabError("a single finite number is needed here")
    return float(array[0, 0])


def check_size(*extents: float) -> None:
    """Refuse a matrix past the limit before it is made."""
    if not np.prod([max(float(extent), 1.0) for extent in extents]) <= MAX_ELEMENTS:
        raise MatlabError(f"the matrix would be past the limit of {MAX_ELEMENTS:,} elements")


def join(pieces: list[Floats], axis: int) -> Floats:
    """Concatenate, dropping empty pieces as MATLAB does."""
    pieces = [piece for piece in pieces if piece.size]
    check_size(sum(piece.size for piece in pieces))
    if len({piece.shape[1 - axis] for piece in pieces}) > 1:
        raise MatlabError("the pieces of this matrix do not fit together")
    return np.concatenate(pieces, axis=axis) if pieces else np.zeros((0, 0))


def positions(subscript: Subscript, extent: int, *, may_grow: bool = False) -> Indices:
    """The zero-based positions that a subscript selects."""
    if subscript is None:
        return np.arange(extent)
    flat = subscript.ravel(order="F")
    if flat.dtype == bool:
        flat = np.flatnonzero(flat) + 1
    if not np.all((flat >= 1) & (flat <= MAX_ELEMENTS) & (flat == np.floor(flat))):
        raise MatlabError("a subscript must be a whole number from 1 up")
    if not may_grow and flat.size and flat.max() > extent:
        raise MatlabError(f"subscript {flat.max():g} is past the end, {extent}")
    return flat.astype(np.intp) - 1


def select(array: Floats, subscripts: list[Subscript]) -> Floats:
    """`array(subscripts)`."""
    if len(subscripts) == 2:
        rows, columns = map(positions, subscripts, array.shape)
        check_size(len(rows), len(columns))
        return array[np.ix_(rows, columns)]
    (subscript,) = subscripts
    chosen = array.ravel(order="F")[positions(subscript, array.size)]
    if subscript is None:
        return chosen[:, None]
    if array.size > 1 and 1 in array.shape and 1 in subscript.shape:
        return chosen[None, :] if array.shape[0] == 1 else chosen[:, None]
    if subscript.dtype == bool:
        return chosen[None, :] if subscript.shape[0] == 1 else chosen[:, None]
    return chosen.reshape(subscript.shape, order="F")


def replace(array: Floats, subscripts: list[Subscript], value: Floats) -> Floats:
    """A copy of `array` after `array(subscripts) = value`."""
    kind = np.result_type(array, value) if array.size else value.dtype
    if len(subscripts) == 1:
        where = positions(subscripts[0], array.size, may_grow=min(array.shape) <= 1)
        if value.size not in (1, len(where)):
            raise MatlabError(f"{value.size} values cannot fill {len(where)} places")
        flat = np.zeros(max(array.size, where.max(initial=-1) + 1), kind)
        flat[: array.size] = array.ravel(order="F")
        flat[where] = value.ravel(order="F")
        if flat.size == array.size:
            return flat.reshape(array.shape, order="F")
        return flat[:, None] if array.shape[0] > 1 else flat[None, :]
    extents = array.shape if any(array.shape) else value.shape
    rows, columns = (positions(s, extent, may_grow=True) for s, extent in zip(subscripts, extents, strict=True))
    block = (len(rows), len(columns))
    if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in block if n != 1]:
        raise MatlabError(f"a {value.shape[0]} by {value.shape[1]} value cannot fill {block[0]} by {block[1]} places")
    extent = np.maximum(array.shape, (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1))
    check_size(*extent)
    check_size(*block)
    grown = np.zeros(extent, kind)
    grown[: array.shape[0], : array.shape[1]] = array
    grown[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(block)
    return grown


def delete(array: Floats, subscripts: list[Subscript]) -> Floats:
    """A copy of `array` after `array(subscripts) = []`."""
    if len(subscripts) == 1 and 1 in array.shape:
        axis = 1 if array.shape[0] == 1 else 0
        return np.delete(array, positions(subscripts[0], array.size), axis)
    if len(subscripts) == 2:
        for axis in (0, 1):
            if subscripts[1 - axis] is None:
                return np.delete(array, positions(subscripts[axis], array.shape[axis]), axis)
    raise MatlabError("only whole rows or columns can be deleted")
