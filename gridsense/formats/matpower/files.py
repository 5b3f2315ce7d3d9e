"""The tables of a MATPOWER case, from a `.m` or a `.mat` file."""

import io
import zlib
from typing import Any

import numpy as np

from gridsense.errors import InputError, listing
from gridsense.files.reading import MAX_UNPACKED_BYTES, foreign_reader, read_bytes, read_text
from gridsense.files.tracking import PathLike
from gridsense.formats.matpower.matlab.evaluator import SAVE_COMMAND, evaluate_file

_TABLES = ("baseMVA", "bus", "gen", "branch")
_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15  # the type of an element that is a zlib stream


def read_m_file(path: PathLike) -> tuple[dict[str, Any], list[str]]:
    """The fields of the case that a `.m` file defines, and notes."""
    return _find_case(evaluate_file(read_text(path), str(path)), str(path))


def read_mat_file(path: PathLike) -> tuple[dict[str, Any], list[str]]:
    """The fields of the case that a `.mat` file holds, and notes."""
    from scipy.io import loadmat

    data = read_bytes(path)
    with foreign_reader(str(path), "a MATLAB file", f"Save it again with {SAVE_COMMAND}."):
        _check_unpacked_size(data, str(path))
        variables = {name: _plain(value) for name, value in loadmat(io.BytesIO(data)).items()}
    return _find_case(variables, str(path))


def _check_unpacked_size(data: bytes, place: str) -> None:
    """Refuse a file that would unpack past the limit.

    Each variable of a version 7 file is a zlib stream whose first bytes give its size.
    """
    order_mark = data[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES]
    if order_mark not in (b"IM", b"MI"):
        return
    order: Any = "little" if order_mark == b"IM" else "big"
    at = _MAT_HEADER_BYTES
    total = 0
    while at + 8 <= len(data):
        # An element starts with a tag of 8 bytes: its type, and then its size.
        kind = int.from_bytes(data[at : at + 4], order)
        size = int.from_bytes(data[at + 4 : at + 8], order)
        at += 8
        if kind == _MAT_COMPRESSED:
            inner_tag = zlib.decompressobj().decompress(data[at : at + 1024], 8)
            total += int.from_bytes(inner_tag[4:], order)
        at += size
    if total > MAX_UNPACKED_BYTES:
        raise InputError(f"{place} unpacks to more than the limit of 1 GiB. Save the case alone.")


def _plain(value: Any) -> Any:
    """SciPy's nested arrays as the dicts, lists and strings that the `.m` reader gives."""
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    if value.dtype.kind == "U":
        return str(value.item()) if value.size == 1 else [str(item) for item in value.ravel()]
    return [_plain(item) for item in value.ravel()] if value.dtype == object else value


def _find_case(variables: dict[str, Any], place: str) -> tuple[dict[str, Any], list[str]]:
    """The case among a file's variables, and notes."""
    structs = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(structs) > 1 and "mpc" not in structs:
        raise InputError(f"{place} holds several cases ({', '.join(structs)}). Keep one, or name it mpc.")
    if "mpc" in structs:
        case = structs["mpc"]
    elif structs:
        (case,) = structs.values()
    else:
        case = variables  # version 1 of the format has the tables as separate variables
    missing = [name for name in _TABLES if name not in case]
    if missing:
        raise InputError(
            f"{place} is not a whole MATPOWER case: it does not set {', '.join(missing)}. "
            "A case is a struct with baseMVA, bus, gen and branch."
        )
    others = [name for name, other in structs.items() if other is not case]
    if others:
        return case, [f"Not modelled: {listing(others)} (another case beside mpc)."]
    return case, []
