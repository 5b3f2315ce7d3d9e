"""How the branch elements of a pandapower net join the user's buses."""

from typing import Any

import pandas as pd

from gridsense.arrays import Floats
from gridsense.grid.branches import number_circuits
from gridsense.grid.parts import NO_BUS, BranchEnd
from gridsense.grid.source import NamedBranch

#: The columns of the branch table that make up a branch's name, as in a `BranchEnd`.
NAME_COLUMNS = ["named_from", "named_to", "circuit"]
#: What the branch table calls a switch between two buses: one with an impedance, and an open one with none.
SWITCH_TABLES = ("switch", "joiner")

_TWO_ENDED = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}


def branch_table(net: Any) -> pd.DataFrame:
    """A row for each branch of the equations, in service or not.

    `from` and `to` are the buses at its ends (NO_BUS at an inner node), and `from_side` and `to_side`
    pandapower's names for them. Users call it `named_from`-`named_to`, `circuit`. A winding may also be named
    after its transformer's `third` bus, with `third_circuit`.
    """
    pieces = []

    def add(table: str, frame: Any, sides: tuple[str, str], ends: tuple[Any, Any], **naming: Any) -> None:
        columns = {"table": table, "element": frame.index, "from_side": sides[0], "to_side": sides[1]}
        columns |= {"from": ends[0], "to": ends[1], "named_from": ends[0], "named_to": ends[1], "third": NO_BUS}
        pieces.append(pd.DataFrame(columns | naming, index=frame.index))

    for table, sides in _TWO_ENDED.items():
        add(table, net[table], sides, (net[table][f"{sides[0]}_bus"], net[table][f"{sides[1]}_bus"]))
    star = net.trafo3w
    high = star["hv_bus"]
    middle = star["mv_bus"]
    low = star["lv_bus"]
    add("trafo3w", star, ("hv", ""), (high, NO_BUS), named_to=middle, third=low)
    add("trafo3w", star, ("", "mv"), (NO_BUS, middle), named_from=high, third=low)
    add("trafo3w", star, ("", "lv"), (NO_BUS, low), named_from=high, third=middle)
    add("xward", net.xward, ("", ""), (net.xward["bus"], NO_BUS))
    is_between_buses = net.switch["et"] == "b"
    has_impedance = net.switch["z_ohm"] > 0
    couplers = net.switch[is_between_buses & has_impedance]
    add("switch", couplers, ("", ""), (couplers["bus"], couplers["element"]))
    add("tcsc", net.tcsc, ("", ""), (net.tcsc["from_bus"], net.tcsc["to_bus"]))
    # These join their buses when closed, and so are branches only while they are open ties.
    joiners = net.switch[is_between_buses & ~net.switch["closed"].astype(bool) & ~has_impedance]
    add("joiner", joiners, ("", ""), (joiners["bus"], joiners["element"]))
    rows = pd.concat(pieces, ignore_index=True)
    rows = rows.astype(dict.fromkeys(["element", "from", "to", "named_from", "named_to", "third"], "int64"))
    starts_at_bus = rows["from"] != NO_BUS
    rows["circuit"] = rows["third_circuit"] = 0
    rows.loc[starts_at_bus, "circuit"] = number_circuits(
        rows.loc[starts_at_bus, "named_from"], rows.loc[starts_at_bus, "named_to"]
    )
    _number_windings(rows)
    return rows


def _number_windings(rows: pd.DataFrame) -> None:
    """Give each three-winding transformer a circuit number between each pair of its buses.

    It keeps the number that it has between the high and the middle side wherever that is free.
    """
    taken = {(frozenset(ends), circuit) for *ends, circuit in rows[NAME_COLUMNS].to_numpy()}

    def claim(bus: int, other: int, circuit: int) -> int:
        """Take the first number from `circuit` on that is free between the two buses."""
        while (frozenset((bus, other)), circuit) in taken:
            circuit += 1
        taken.add((frozenset((bus, other)), circuit))
        return circuit

    # The table has all the high windings, then all the middle ones, then all the low ones.
    winding_rows = rows.index[rows["table"] == "trafo3w"].to_numpy()
    for windings in winding_rows.reshape(3, -1).T:
        high, middle, low, first = rows.loc[windings[0], ["named_from", "named_to", "third", "circuit"]]
        high_low = claim(high, low, first)
        middle_low = claim(middle, low, first)
        rows.loc[windings, "circuit"] = [first, first, high_low]
        rows.loc[windings, "third_circuit"] = [high_low, middle_low, middle_low]


def third_names(rows: pd.DataFrame) -> dict[BranchEnd, int]:
    """The terminal that each winding's other name means, where `rows` are the branches in order."""
    windings = rows.reset_index(drop=True).query("table == 'trafo3w'")
    terminals = {}
    for branch, row in windings.to_dict("index").items():
        for side, terminal in (("from", branch), ("to", branch + len(rows))):
            if row[side] != NO_BUS:
                terminals[BranchEnd(row[side], row["third"], row["third_circuit"])] = terminal
    return terminals


def named_branches(net: Any, rows: pd.DataFrame) -> list[NamedBranch]:
    """The elements that a scenario may switch, each named by its table and index, and titled by its own name."""
    found = []
    rows = rows[rows["table"] != "xward"].drop_duplicates(["table", "element"])
    for table, element, *end in rows[["table", "element", *NAME_COLUMNS]].itertuples(index=False):
        if table in SWITCH_TABLES:
            table = "switch"
        own_name = net[table]["name"].get(element) if "name" in net[table] else None
        title = "" if pd.isna(own_name) else str(own_name)
        found.append(NamedBranch(f"{table} {element}", [BranchEnd(*end)], title))
    return found


def ratings_mva(net: Any, rows: pd.DataFrame) -> Floats:
    """The rating of each of these branches at the nominal voltage, or 0 where it has none."""
    line = net.line
    trafo = net.trafo
    star = net.trafo3w
    kv = net.bus["vn_kv"].loc[line["from_bus"]].to_numpy()
    by_side = {
        ("line", "from", "to"): 3**0.5 * kv * line["max_i_ka"] * line["df"] * line["parallel"],
        ("trafo", "hv", "lv"): trafo["sn_mva"] * trafo["df"] * trafo["parallel"],
        ("trafo3w", "hv", ""): star["sn_hv_mva"],
        ("trafo3w", "", "mv"): star["sn_mv_mva"],
        ("trafo3w", "", "lv"): star["sn_lv_mva"],
    }
    known = {}
    for table_and_sides, by_element in by_side.items():
        for element, rating in by_element.items():
            known[*table_and_sides, element] = rating
    keys = rows[["table", "from_side", "to_side", "element"]].itertuples(index=False, name=None)
    ratings = pd.Series([known.get(key) for key in keys], dtype=float)
    return ratings.fillna(0.0).to_numpy()
