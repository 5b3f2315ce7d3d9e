"""The file of corrections, which is JSON."""

import json
import math
from typing import Any

import numpy as np

from gridsense.arguments import is_path
from gridsense.errors import InputError
from gridsense.files.reading import parse_json, read_text
from gridsense.inputs.corrections.figures import (
    BranchCorrection,
    Corrections,
    DeviceCorrection,
    Identity,
    MeterCorrection,
    SourceCorrection,
)

CORRECTIONS_FORMAT = "gridsense corrections"
CORRECTIONS_FORMAT_VERSION = 1

_LISTS = {
    "branches": BranchCorrection,
    "devices": DeviceCorrection,
    "sources": SourceCorrection,
    "meters": MeterCorrection,
}
_MEND = "Write it again with `track()` and `calibrate`."


def corrections_bytes(corrections: Corrections) -> bytes:
    """Each correction is on a line of its own, so that people can read them."""
    head = {"format": CORRECTIONS_FORMAT, "format_version": CORRECTIONS_FORMAT_VERSION, "case": corrections.case}
    record: dict[str, Any] = head | {"identity": corrections.identity._asdict(), "origin": corrections.origin}
    record |= {"source_sigma": corrections.source_sigma, "unbalance_sigma": corrections.unbalance_sigma}
    entries = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items()]
    for key in _LISTS:
        rows = ",".join(f"\n    {json.dumps(row._asdict(), allow_nan=False)}" for row in getattr(corrections, key))
        entries.append(f'"{key}": [{rows}\n  ]')
    return ("{\n  " + ",\n  ".join(entries) + "\n}\n").encode()


def read_corrections(source: Any) -> Corrections:
    if not is_path(source):
        raise InputError(f"`corrections` is the path of a file that `calibrate` wrote, not a {type(source).__name__}.")
    record = parse_json(read_text(source), str(source))
    if not isinstance(record, dict) or record.get("format") != CORRECTIONS_FORMAT:
        raise InputError(f"{source} is not a file of corrections. {_MEND}")
    if record.get("format_version") != CORRECTIONS_FORMAT_VERSION:
        raise InputError(
            f"{source} has the corrections format {record.get('format_version')!r}, and this gridsense reads format "
            f"{CORRECTIONS_FORMAT_VERSION}. Upgrade gridsense."
        )
    place = "its head"
    try:
        identity = Identity(str(record["identity"]["names"]), _number(record["identity"]["lines"]))
        spreads: dict[str, Any] = {key: _number(record[key], 0, 1) for key in ("source_sigma", "unbalance_sigma")}
        lists: dict[str, Any] = {}
        for key, kind in _LISTS.items():
            place = key
            lists[key] = []
            for number, fields in enumerate(record[key], 1):
                place = f"entry {number} of {key}"
                lists[key].append(_checked(kind(**fields)))
        if len({np.shape(device.shared) for device in lists["devices"]}) > 1:
            raise ValueError("the devices have different numbers of shared factors")
        return Corrections(str(record["case"]), identity, str(record["origin"]), **lists, **spreads)
    except KeyError as error:
        raise InputError(f"{source}, {place}: {error} is missing. {_MEND}") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{source}, {place}: {str(error).rpartition('__() ')[2]}. {_MEND}") from None


def _number(value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    if type(value) not in (int, float) or not math.isfinite(value) or not least <= value <= most:
        raise ValueError(f"{value!r:.40} is not a number that can be right")
    return float(value)


def _checked(row: Any) -> Any:
    """The row, once it has been found to make sense. Otherwise it raises a ValueError."""
    for key in ("name", "kind", "bus", "to_bus", "circuit", "phase"):
        if type(getattr(row, key, "")) not in (int, str):
            raise ValueError(f"{key} is neither a number nor text")
    if isinstance(row, BranchCorrection):
        if row.kind not in ("tap", "impedance"):
            raise ValueError(f"the kind {row.kind!r:.40} is neither tap nor impedance")
        return row._replace(value=_number(row.value, 0.01, 100), std=_number(row.std, 0, 1))
    if isinstance(row, SourceCorrection):
        return row._replace(
            vm_pu=_number(row.vm_pu, 0.5, 1.5), unbalance=[_number(own, -0.5, 0.5) for own in row.unbalance]
        )
    if isinstance(row, MeterCorrection):
        return row._replace(bias=_number(row.bias))
    own, shared = (np.array([list(map(_number, line)) for line in part]) for part in (row.own, row.shared))
    if own.shape != (2, 2) or len(shared) != 2 or np.linalg.eigvalsh(own).min() < -1e-9 * own.trace():
        raise ValueError("own is not the covariance of a P and a Q, or shared is not of the two")
    return row._replace(p_mw=_number(row.p_mw), q_mvar=_number(row.q_mvar))
