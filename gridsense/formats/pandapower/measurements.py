"""Between `net.measurement` and our readings, in both directions."""

import copy
import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from gridsense.errors import InputError, counted, listing, raise_problems
from gridsense.formats.pandapower.devices import CONSUMERS, PRODUCERS, WARDS
from gridsense.grid.parts import NO_BUS, BranchEnd
from gridsense.grid.source import Reading

_KINDS = ("v", "p", "q", "i", "va", "ia")
_MEASURABLE_BRANCHES = ("line", "trafo", "trafo3w")
_DEVICES = (*CONSUMERS, *PRODUCERS, *WARDS, "ext_grid", "shunt")
# Why rows are not used. Each follows "Such rows".
_UNRATED = "have no std_dev; give each one, or use them with `measurements=net` `measurements=forecasts`"
_UNREAD = "have no value where other rows have one"
_ON_A_SHUNT = "read a shunt, or a ward that holds one, and shunts are part of the network"


def _sides(branches: pd.DataFrame) -> dict[tuple[str, int, str], BranchEnd]:
    """The branch end at each side of each line and transformer, by (table, element, side)."""
    sides = {}
    for row in branches[branches["table"].isin(_MEASURABLE_BRANCHES)].to_dict("records"):
        for near, far in (("from", "to"), ("to", "from")):
            if row[near] != NO_BUS:
                end = BranchEnd(row[near], row[f"named_{far}"], row["circuit"])
                sides[row["table"], row["element"], row[f"{near}_side"]] = end
    return sides


def _side(value: object) -> object:
    """A side's name, or its bus, which a saved table may hold as text or as a float."""
    text = str(value).strip().lower()
    digits = text.removesuffix(".0")
    return int(digits) if digits.isdecimal() else text


def _reads_a_shunt(net: Any, table: str, element: int) -> bool:
    """Whether the element is or holds a shunt. Its reading is then no part of an injection, or not only that."""
    if table == "ward":
        return net.ward.loc[element, ["pz_mw", "qz_mvar"]].any()
    return table in ("shunt", "xward")


def _usable_rows(net: Any, with_unrated: bool) -> tuple[pd.DataFrame, dict[str, list[int]]]:
    """The rows of `net.measurement` that are complete enough to use, and the indices of the others by reason."""
    rows = net.measurement.astype({"std_dev": float})
    has_sigma = rows["std_dev"].notna() | with_unrated
    needs_value = has_sigma & (rows["std_dev"] != 0)
    # A table with no values at all only says where the meters are.
    has_any_value = (needs_value & rows["value"].notna()).any()
    is_unread = needs_value & rows["value"].isna() & has_any_value
    unused = {_UNRATED: rows.index[~has_sigma].tolist(), _UNREAD: rows.index[is_unread].tolist()}
    return rows[has_sigma & ~is_unread], unused


def _problem(net: Any, row: Any, kind: str, value: float | None) -> str:
    """What is wrong with a row of `net.measurement`, or ""."""
    table = row.element_type
    if kind not in _KINDS:
        return f"the type '{kind}' is not supported; use {', '.join(_KINDS)}, or drop the row."
    if table not in ("bus", *_MEASURABLE_BRANCHES, *_DEVICES):
        return f"a measurement on a {table} is not supported; put it on the bus."
    if row.std_dev < 0 or math.isinf(row.std_dev):
        return f"std_dev is {row.std_dev}; give a number above 0."
    if value is not None and math.isinf(value):
        return f"value is {value}; give the reading, or drop the row."
    if row.element not in net[table].index:
        return f"there is no {table} {row.element}; correct it, or drop the row."
    return ""


def _device_reading(net: Any, row: Any, place: str, kind: str, value: float | None) -> Reading:
    """The reading of one load or generator. pandapower counts what a generator supplies, and we what it draws."""
    table = row.element_type
    if value is not None and table in (*PRODUCERS, "ext_grid"):
        if kind in ("p", "q"):
            value = -value
        elif kind == "ia":
            value += 180
    bus = int(net[table].at[row.element, "bus"])
    return Reading(place, kind, bus, None, None, float(row.std_dev), value, device=f"{table} {int(row.element)}")


def net_readings(net: Any, branches: pd.DataFrame, name: str, with_unrated: bool) -> tuple[list[Reading], list[str]]:
    """The rows of `net.measurement`, and a note for each reason that some cannot be used."""
    rows, unused = _usable_rows(net, with_unrated)
    unused[_ON_A_SHUNT] = []
    sides: dict[tuple[str, int, Any], BranchEnd] = dict(_sides(branches)) if len(rows) else {}
    # A row may also give a side by its bus.
    sides |= {(table, element, end.bus): end for (table, element, _), end in sides.items()}
    readings = []
    problems = []
    for row in rows.itertuples():
        place = f"measurement {row.Index}"
        kind = str(row.measurement_type).lower()
        table = row.element_type
        value = None if pd.isna(row.value) else float(row.value)
        if problem := _problem(net, row, kind, value):
            problems.append(f"{place}: {problem}")
        elif table == "bus":
            readings.append(Reading(place, kind, int(row.element), None, None, float(row.std_dev), value))
        elif table in _MEASURABLE_BRANCHES:
            if end := sides.get((table, row.element, _side(row.side))):
                readings.append(Reading(place, kind, *end, float(row.std_dev), value))
            else:
                problems.append(f"{place}: {table} {row.element} has no side {row.side}; correct it.")
        elif _reads_a_shunt(net, table, row.element):
            unused[_ON_A_SHUNT].append(row.Index)
        else:
            readings.append(_device_reading(net, row, place, kind, value))
    raise_problems(f"The net.measurement table of {name}", problems)
    notes = [
        f"Not used: {counted(len(indices), 'row')} of net.measurement ({listing(indices, 6)}). Such rows {reason}."
        for reason, indices in unused.items()
        if indices
    ]
    return readings, notes


def with_readings(net: Any, branches: pd.DataFrame, readings: Iterable[Reading]) -> Any:
    """A copy of `net` with the readings added to `net.measurement`, named by their `place`."""
    side_at = {end: side for side, end in _sides(branches).items()}
    rows = []
    for reading in readings:
        table = "bus"
        element = reading.bus
        side = None
        if reading.to_bus is not None:
            end = BranchEnd(reading.bus, reading.to_bus, reading.circuit)
            if end not in side_at:
                raise InputError(
                    f"pandapower cannot hold a measurement on the branch {end.bus}-{end.to_bus}, which is "
                    "neither a line nor a transformer. Model it as a line, or exclude that site."
                )
            table, element, side = side_at[end]
        rows.append((reading.place, reading.kind, table, element, reading.value, reading.sigma, side))
    result = copy.deepcopy(net)
    old = result.measurement
    first = int(old.index.max()) + 1 if len(old) else 0
    columns = ["name", "measurement_type", "element_type", "element", "value", "std_dev", "side"]
    new = pd.DataFrame(rows, columns=columns, index=range(first, first + len(rows)))
    new = new.astype(old.dtypes[columns].to_dict())
    result.measurement = pd.concat([old, new]) if len(old) else new.reindex(columns=old.columns)
    return result
