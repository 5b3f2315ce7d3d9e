"""Between `net.measurement` and our readings, in both directions."""

import copy
from collections.abc import Iterable
from typing import Any

import pandas as pd

from gridsense.errors import InputError, raise_problems
from gridsense.grid.model import NO_BUS, BranchEnd, Reading

_KINDS = ("v", "p", "q", "i", "va", "ia")
_MEASURABLE_BRANCHES = ("line", "trafo", "trafo3w")


def _sides(branches: pd.DataFrame) -> dict[tuple[str, int, str], BranchEnd]:
    """Each side of each branch element, as (table, element, side)."""
    sides = {}
    for row in branches[branches["table"].isin(_MEASURABLE_BRANCHES)].to_dict("records"):
        for near, far in (("from", "to"), ("to", "from")):
            if row[near] != NO_BUS:
                end = BranchEnd(row[near], row[f"named_{far}"], row["circuit"])
                sides[row["table"], row["element"], row[f"{near}_side"]] = end
    return sides


def net_readings(net: Any, branches: pd.DataFrame, name: str) -> list[Reading]:
    """The rows of `net.measurement`; none if no row has a deviation, as in SimBench's lists of sites."""
    if net.measurement["std_dev"].isna().all():
        return []
    sides: dict[tuple[str, int, Any], BranchEnd] = dict(_sides(branches))
    sides |= {(table, element, end.bus): end for (table, element, _), end in sides.items()}
    readings, problems = [], []
    for row in net.measurement.itertuples():
        place, kind = f"measurement {row.Index}", str(row.measurement_type).lower()
        side = int(row.side) if str(row.side).isdecimal() else row.side
        end = (
            (row.element, None, None) if row.element_type == "bus" else sides.get((row.element_type, row.element, side))
        )
        if kind not in _KINDS:
            problems.append(f"{place}: the type '{kind}' is not supported; use {', '.join(_KINDS)}, or drop the row.")
        elif row.element_type not in ("bus", *_MEASURABLE_BRANCHES):
            problems.append(f"{place}: a measurement on a {row.element_type} is not supported; put it on the bus.")
        elif end is None:
            problems.append(f"{place}: there is no {row.element_type} {row.element} with side {row.side}; correct it.")
        elif not 0 <= row.std_dev < float("inf"):
            problems.append(f"{place}: std_dev is {row.std_dev}; give a number above 0.")
        else:
            value = None if pd.isna(row.value) else float(row.value)
            readings.append(Reading(place, kind, int(end[0]), end[1], end[2], float(row.std_dev), value))
    raise_problems(f"The net.measurement table of {name}", problems)
    return readings


def with_readings(net: Any, branches: pd.DataFrame, readings: Iterable[Reading]) -> Any:
    """A copy of `net` with the readings added to `net.measurement`, named by their `place`."""
    side_at = {end: side for side, end in _sides(branches).items()}
    rows = []
    for reading in readings:
        table, element, side = "bus", reading.bus, None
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
