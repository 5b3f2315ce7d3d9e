"""The operators, functions and MATPOWER constants that a case file may use. None has side effects."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gridsense.arrays import Floats
from gridsense.formats.matpower.matlab.syntax import MatlabError
from gridsense.formats.matpower.matlab.values import Cells, check_size, matrix, numbers, scalar, shape, vector


def _numbered(names: str, start: int = 1) -> dict[str, int]:
    """Consecutive numbers for these names."""
    return {name: number for number, name in enumerate(names.split(), start)}


# Each lists its names in the order that the MATPOWER function returns them, which is not column order.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": _numbered("CT_LABEL CT_PROB CT_TABLE")
    | _numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _numbered("CT_ROW CT_COL CT_CHGTYPE", 4)
    | _numbered("CT_REP CT_REL CT_ADD")
    | _numbered("CT_NEWVAL", 7)
    | _numbered("CT_TLOAD CT_TAREALOAD", 7)
    | _numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | _numbered("CT_TGENCOST CT_TAREAGENCOST", 9)
    | {"CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}
# idx_dcline returns these as one struct.
_DC_LINE_COLUMNS = _numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT"
)

PRINTING_COMMANDS = frozenset({"disp", "display", "fprintf", "printf", "warning", "clc"})

_ELEMENTWISE_OPERATORS: dict[str, Callable[..., Floats]] = {
    "+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "<": np.less, ">": np.greater, "<=": np.less_equal, ">=": np.greater_equal,
    "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip


def _elementwise(function: Callable[..., Floats], *values: Any) -> Floats:
    arrays = [numbers(value) for value in values]
    if len(arrays) != getattr(function, "nin", len(arrays)):
        raise TypeError  # a further argument would be NumPy's output array
    check_size(*np.broadcast_shapes(*(array.shape for array in arrays)))
    return function(*arrays)


def _range(start: float, step: float, stop: float) -> Floats:
    """`start:step:stop`."""
    count = 0
    if step:
        whole_steps = np.floor((stop - start) / step + 1e-10)
        count = max(whole_steps + 1, 0)
    check_size(count)
    return vector(start + step * np.arange(int(count)), is_row=True)


def operate(operator: str, operands: list[Any]) -> Any:
    """Apply a unary or binary operator, or make a range."""
    if operator == ":":
        start, *step, stop = map(scalar, operands)
        return _range(start, step[0] if step else 1.0, stop)
    if len(operands) == 1:
        return _unary(operator, operands[0])
    left, right = map(numbers, operands)
    return _binary(operator, left, right)


def _unary(operator: str, value: Any) -> Any:
    if operator == "()":
        return value
    if operator == "'":
        return Cells(value, value.shape[::-1]) if isinstance(value, Cells) else matrix(value).T
    if operator in ("~", "!"):
        return numbers(value) == 0
    sign = -1 if operator == "-" else 1
    return numbers(value) * sign


def _binary(operator: str, left: Floats, right: Floats) -> Floats:
    if operator == "*" and left.size != 1 and right.size != 1:
        check_size(left.shape[0], left.shape[1] / 10, right.shape[1])  # the work, of which ten times more is allowed
        check_size(left.shape[0], right.shape[1])
        return left @ right
    divides_by_matrix = operator == "/" and right.size != 1
    is_matrix_power = operator == "^" and left.size * right.size != 1
    if divides_by_matrix or is_matrix_power:
        raise MatlabError(f"'{operator}' between matrices is not supported; '.{operator}' works by element")
    if operator in ("*", "/", "^"):
        operator = "." + operator  # with a single number, the two forms are the same
    return _elementwise(_ELEMENTWISE_OPERATORS[operator], left, right)


def _asked_shape(extents: tuple[Any, ...]) -> tuple[int, int]:
    """The shape that the arguments of `zeros` and its like ask for. One size means a square, and none means 1 by 1."""
    sizes = []
    for extent in extents:
        sizes += [max(int(size), 0) for size in numbers(extent).ravel()[:3]]  # a third is enough to fail below
    if not sizes:
        sizes = [1, 1]
    elif len(sizes) == 1:
        sizes = [sizes[0], sizes[0]]
    rows, columns = sizes
    check_size(rows, columns)
    return rows, columns


def _filled(fill: float, *extents: Any) -> Floats:
    return np.full(_asked_shape(extents), fill)


def _repeat(value: Any, *extents: Any) -> Floats:
    repeats = _asked_shape(extents)
    check_size(*repeats, *matrix(value).shape)
    return np.tile(matrix(value), repeats)


def _axis(dimension: Any) -> int:
    """NumPy's axis for MATLAB's dimension."""
    number = int(scalar(dimension))
    if number not in (1, 2):
        raise ValueError("a matrix has two dimensions")
    return number - 1


def _reduce(function: Callable[..., Floats], value: Any, dimension: Any = None) -> Floats:
    """`sum` and its like. With no dimension they run along a single row, or else down the columns."""
    array = numbers(value)
    if dimension is not None:
        axis = _axis(dimension)
    elif array.shape == (0, 0):
        axis = None
    elif array.shape[0] == 1:
        axis = 1
    else:
        axis = 0
    return function(array, axis=axis, keepdims=True)


def _extreme(pairwise: Any, value: Any, other: Any = None) -> Floats:
    """`max` or `min`: within one matrix, or of two by element."""
    return _reduce(pairwise.reduce, value) if other is None else _elementwise(pairwise, value, other)


def _size(value: Any, dimension: Any = None) -> Floats:
    size = np.array([shape(value)], float)
    return size if dimension is None else size[:, [_axis(dimension)]]


def _remainder(exact: Callable[..., Floats], x: Floats, y: Floats) -> Floats:
    """The `exact` remainder, or 0 where the quotient is within rounding of a whole number and y is not whole.

    MATLAB and Octave do the same.
    """
    quotient = x / y
    is_whole = np.abs(quotient - np.round(quotient)) < np.finfo(float).eps * np.abs(np.round(quotient))
    return np.where(is_whole & (y != np.round(y)), 0.0, exact(x, y))


def _find(value: Any, count: Any = None) -> Floats:
    array = matrix(value)
    found = np.flatnonzero(array.ravel(order="F")) + 1.0
    if count is not None:
        found = found[: int(scalar(count))]
    return vector(found, is_row=array.shape[0] == 1)


def _struct(*pairs: Any) -> dict[str, Any]:
    if any(isinstance(item, list) for item in pairs):
        raise MatlabError("struct arrays are not supported")
    return dict(zip(pairs[::2], pairs[1::2], strict=True))


_BY_ELEMENT: dict[str, Callable[..., Any]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "log10": np.log10, "sign": np.sign,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "atan2": np.arctan2, "hypot": np.hypot, "deg2rad": np.deg2rad, "rad2deg": np.rad2deg,
    "floor": np.floor, "ceil": np.ceil, "fix": np.trunc, "isinf": np.isinf, "isnan": np.isnan,
    "sind": lambda x: np.sin(np.deg2rad(x)),
    "cosd": lambda x: np.cos(np.deg2rad(x)),
    "tand": lambda x: np.tan(np.deg2rad(x)),
    "acosd": lambda x: np.rad2deg(np.arccos(x)),
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "mod": lambda x, y: np.where(y == 0, x, _remainder(np.mod, x, y)),
    "rem": partial(_remainder, np.fmod),
    "double": lambda x: x,
    "logical": lambda x: x != 0,
}  # fmt: skip

_FILLS = {
    "zeros": 0.0, "ones": 1.0, "true": True, "false": False,
    "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan,
}  # fmt: skip

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_elementwise, function) for name, function in _BY_ELEMENT.items()},
    **{name: partial(_filled, fill) for name, fill in _FILLS.items()},
    "pi": lambda: matrix(np.pi),
    "eps": lambda: matrix(np.finfo(float).eps),
    "sum": partial(_reduce, np.sum),
    "mean": partial(_reduce, lambda x, **along: np.sum(x, **along) / np.sum(np.ones_like(x), **along)),
    "any": partial(_reduce, np.any),
    "all": partial(_reduce, np.all),
    "max": partial(_extreme, np.fmax),
    "min": partial(_extreme, np.fmin),
    "size": _size,
    "numel": lambda x: numbers(np.prod(shape(x))),
    "length": lambda x: numbers(max(shape(x)) if all(shape(x)) else 0),
    "isempty": lambda x: matrix(not all(shape(x))),
    "idx_dcline": lambda: {name: numbers(column) for name, column in _DC_LINE_COLUMNS.items()},
    "ismember": lambda x, among: np.isin(numbers(x), numbers(among)),
    "isfield": lambda owner, name: matrix(isinstance(owner, dict) and name in owner),
    "strcmp": lambda a, b: matrix(str.__eq__(a, b) is True),  # a TypeError unless `a` is text; false unless `b` is
    "find": _find,
    "repmat": _repeat,
    "struct": _struct,
}
