"""MATLAB's values and subscripts.

A number is a two-dimensional array of floats or booleans, a struct is a dict, a cell array is a flat
list that knows its shape, and a string is a str. No value is ever changed in place, so assignment needs no copy.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.formats.matpower.matlab.syntax import MatlabError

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
        return vector(chosen, is_row=False)
    is_vector = array.size > 1 and 1 in array.shape
    if is_vector and 1 in subscript.shape:
        return vector(chosen, is_row=array.shape[0] == 1)
    if subscript.dtype == bool:
        return vector(chosen, is_row=subscript.shape[0] == 1)
    return chosen.reshape(subscript.shape, order="F")


def vector(flat: Floats, is_row: bool) -> Floats:
    """A flat array as a matrix of one row or of one column."""
    return flat[None, :] if is_row else flat[:, None]


def replace(array: Floats, subscripts: list[Subscript], value: Floats) -> Floats:
    """A copy of `array` after `array(subscripts) = value`. It grows with zeros where it must."""
    dtype = np.result_type(array, value) if array.size else value.dtype
    if len(subscripts) == 1:
        return _replace_elements(array, subscripts[0], value, dtype)
    return _replace_block(array, subscripts, value, dtype)


def _extent_needed(places: Indices) -> int:
    return places.max(initial=-1) + 1


def _replace_elements(array: Floats, subscript: Subscript, value: Floats, dtype: Any) -> Floats:
    places = positions(subscript, array.size, may_grow=min(array.shape) <= 1)
    if value.size not in (1, len(places)):
        raise MatlabError(f"{value.size} values cannot fill {len(places)} places")
    flat = np.zeros(max(array.size, _extent_needed(places)), dtype)
    flat[: array.size] = array.ravel(order="F")
    flat[places] = value.ravel(order="F")
    if flat.size == array.size:
        return flat.reshape(array.shape, order="F")
    return vector(flat, is_row=array.shape[0] <= 1)


def _replace_block(array: Floats, subscripts: list[Subscript], value: Floats, dtype: Any) -> Floats:
    # In an empty matrix, a bare colon takes its extent from the value.
    height, width = array.shape if any(array.shape) else value.shape
    rows = positions(subscripts[0], height, may_grow=True)
    columns = positions(subscripts[1], width, may_grow=True)
    block = (len(rows), len(columns))
    if value.size != 1 and _without_ones(value.shape) != _without_ones(block):
        raise MatlabError(f"a {value.shape[0]} by {value.shape[1]} value cannot fill {block[0]} by {block[1]} places")
    grown_shape = np.maximum(array.shape, (_extent_needed(rows), _extent_needed(columns)))
    check_size(*grown_shape)
    check_size(*block)
    grown = np.zeros(grown_shape, dtype)
    grown[: array.shape[0], : array.shape[1]] = array
    grown[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(block)
    return grown


def _without_ones(extents: tuple[int, ...]) -> list[int]:
    return [extent for extent in extents if extent != 1]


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
