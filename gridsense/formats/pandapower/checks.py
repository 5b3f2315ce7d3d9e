"""Find the faults in a net's tables before pandapower solves it, and the tables that it would pass over."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from gridsense.errors import raise_problems
from gridsense.formats.pandapower.devices import rows_in_service
from gridsense.formats.pandapower.files import empty_net
from gridsense.notes import Unused

_BUS_COLUMNS = ["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]
#: Tables that an empty net lacks, and that change no power flow or that pandapower itself applies.
_KNOWN_EXTRA_TABLES = frozenset(
    [
        "bus_geodata",
        "line_geodata",
        "substation",
        "loadcases",
        "characteristic",
        "trafo_characteristic_table",
        "trafo_characteristic_spline",
        "shunt_characteristic_table",
        "shunt_characteristic_spline",
        "q_capability_curve_table",
        "q_capability_characteristic",
        "output_writer",
    ]
)


def unknown_table_notes(net: Any) -> list[str]:
    """A note on the tables with rows that are no part of pandapower's model, if there are any."""
    unused = Unused()
    for name, table in net.items():
        is_known = name in empty_net() or name in _KNOWN_EXTRA_TABLES or name.startswith(("res_", "_"))
        if isinstance(table, pd.DataFrame) and not is_known:
            unused.add("table", name, len(table))
    return unused.notes()


def check_net(net: Any, place: str) -> None:
    """Refuse a net that names buses that do not exist, or lacks values that its power flow needs."""
    raise_problems(place, [*_bus_problems(net), *_value_problems(net)])


def _bus_problems(net: Any) -> Iterator[str]:
    """Repeated buses, and elements at buses that do not exist, which pandapower would attach to another bus."""
    if not net.bus.index.is_unique:
        yield "the bus table repeats an index; renumber the buses."
    for table, frame in net.items():
        holds_elements = isinstance(frame, pd.DataFrame) and "in_service" in frame
        if not holds_elements and table != "switch":
            continue
        for column in frame.columns.intersection(_BUS_COLUMNS):
            is_unknown = ~frame[column].isin(net.bus.index)
            for index, bus in frame.loc[is_unknown, column].items():
                yield f"{table} {index}: {column} {bus} is not in the bus table; correct or drop it."


def _value_problems(net: Any) -> Iterator[str]:
    """Powers, impedances and set points that are empty or impossible."""
    for table in ("load", "sgen", "gen", "storage"):
        powers = rows_in_service(net, table).filter(["p_mw", "q_mvar", "scaling"])
        for index in powers.index[powers.isna().any(axis=1)]:
            yield f"{table} {index}: its power or scaling is empty; fill it in."
    lines = rows_in_service(net, "line")
    ohms = lines["length_km"] * (lines["r_ohm_per_km"].abs() + lines["x_ohm_per_km"].abs())
    for index in lines.index[~(ohms > 0)]:
        yield f"line {index}: its length or impedance is empty or 0; fill it in, or make it a switch."
    for table in ("ext_grid", "gen"):
        lacks_voltage = net[table]["in_service"].astype(bool) & ~(net[table]["vm_pu"] > 0)
        for index in net[table].index[lacks_voltage]:
            yield f"{table} {index}: vm_pu must be above 0; correct it."
