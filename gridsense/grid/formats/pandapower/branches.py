"""How the branch elements of a pandapower net join the user's buses."""

from typing import Any

import pandas as pd

from gridsense.arrays import Floats
from gridsense.errors import raise_problems
from gridsense.grid.branches import number_circuits
from gridsense.grid.parts import NO_BUS, BranchEnd
from gridsense.grid.source import NamedBranch

_TWO_ENDED = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}


def check_references(net: Any, place: str) -> None:
    """Refuse elements at buses that do not exist, which pandapower would attach to another bus."""
    problems = []
    if not net.bus.index.is_unique:
        problems.append("the bus table repeats an index; renumber the buses.")
    for table, frame in net.items():
        if isinstance(frame, pd.DataFrame) and "in_service" in frame or table == "switch":  # noqa: RUF021
            for column in frame.columns.intersection(["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]):
                for index, bus in frame.loc[~frame[column].isin(net.bus.index), column].items():
                    problems.append(f"{table} {index}: {column} {bus} is not in the bus table; correct or drop it.")
    for table in ("load", "sgen", "gen", "storage"):
        running = net[table][net[table]["in_service"].astype(bool)].filter(["p_mw", "q_mvar", "scaling"])
        for index in running.index[running.isna().any(axis=1)]:
            problems.append(f"{table} {index}: its power or scaling is empty; fill it in.")
    lines = net.line[net.line["in_service"].astype(bool)]
    ohms = lines["length_km"] * (lines["r_ohm_per_km"].abs() + lines["x_ohm_per_km"].abs())
    for index in lines.index[~(ohms > 0)]:
        problems.append(f"line {index}: its length or impedance is empty or 0; fill it in, or make it a switch.")
    for table in ("ext_grid", "gen"):
        for index in net[table].index[net[table]["in_service"].astype(bool) & ~(net[table]["vm_pu"] > 0)]:
            problems.append(f"{table} {index}: vm_pu must be above 0; correct it.")
    raise_problems(place, problems)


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
    couplers = net.switch[(net.switch["et"] == "b") & (net.switch["z_ohm"] > 0)]
    add("switch", couplers, ("", ""), (couplers["bus"], couplers["element"]))
    add("tcsc", net.tcsc, ("", ""), (net.tcsc["from_bus"], net.tcsc["to_bus"]))
    # These join their buses when closed, and so are branches only while they are open ties.
    joiners = net.switch[(net.switch["et"] == "b") & ~net.switch["closed"].astype(bool) & ~(net.switch["z_ohm"] > 0)]
    add("joiner", joiners, ("", ""), (joiners["bus"], joiners["element"]))
    rows = pd.concat(pieces, ignore_index=True)
    rows = rows.astype(dict.fromkeys(["element", "from", "to", "named_from", "named_to", "third"], "int64"))
    leads = rows["from"] != NO_BUS
    rows["circuit"] = rows["third_circuit"] = 0
    rows.loc[leads, "circuit"] = number_circuits(rows.loc[leads, "named_from"], rows.loc[leads, "named_to"])
    _number_windings(rows)
    return rows


def _number_windings(rows: pd.DataFrame) -> None:
    """A three-winding transformer is a circuit between each pair of its buses.

    It keeps the number that it has between the high and the middle side wherever that is free.
    """
    taken = {(frozenset(ends), circuit) for *ends, circuit in rows[["named_from", "named_to", "circuit"]].to_numpy()}

    def claim(bus: int, other: int, circuit: int) -> int:
        while (frozenset((bus, other)), circuit) in taken:
            circuit += 1
        taken.add((frozenset((bus, other)), circuit))
        return circuit

    for windings in rows.index[rows["table"] == "trafo3w"].to_numpy().reshape(3, -1).T:
        high, middle, low, first = rows.loc[windings[0], ["named_from", "named_to", "third", "circuit"]]
        high_low = claim(high, low, first)
        middle_low = claim(middle, low, first)
        rows.loc[windings, "circuit"] = [first, first, high_low]
        rows.loc[windings, "third_circuit"] = [high_low, middle_low, middle_low]


def third_names(rows: pd.DataFrame) -> dict[BranchEnd, int]:
    """The terminal that each winding's other name means, where `rows` are the branches in order."""
    windings = rows.reset_index(drop=True).query("table == 'trafo3w'")
    return {
        BranchEnd(row[side], row["third"], row["third_circuit"]): branch + len(rows) * (side == "to")
        for branch, row in windings.to_dict("index").items()
        for side in ("from", "to")
        if row[side] != NO_BUS
    }


def named_branches(net: Any, rows: pd.DataFrame) -> list[NamedBranch]:
    """Each element by its table and its index, and by its own name."""
    found = []
    rows = rows[rows["table"] != "xward"].drop_duplicates(["table", "element"])
    columns = ["table", "element", "named_from", "named_to", "circuit"]
    for table, element, *end in rows[columns].itertuples(index=False):
        table = "switch" if table == "joiner" else table
        title = net[table]["name"].get(element) if "name" in net[table] else None
        found.append(NamedBranch(f"{table} {element}", [BranchEnd(*end)], "" if pd.isna(title) else str(title)))
    return found


def ratings_mva(net: Any, rows: pd.DataFrame) -> Floats:
    """For each of the rows, at the nominal voltage; 0 where there is none."""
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
    known = {(*key, element): rating for key, ratings in by_side.items() for element, rating in ratings.items()}
    keys = rows[["table", "from_side", "to_side", "element"]].itertuples(index=False, name=None)
    return pd.Series([known.get(key) for key in keys], dtype=float).fillna(0.0).to_numpy()
