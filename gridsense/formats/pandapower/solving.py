"""Run pandapower's balanced power flow, and read the internal tables that it leaves in the net."""

from typing import Any

import numpy as np
import pandapower
import pandas as pd
from pandapower.pypower.idx_brch import BR_STATUS, BR_X, F_BUS, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_TYPE, REF

from gridsense.arrays import Floats, Indices, Mask
from gridsense.errors import InputError, NothingFedError, NumericalError
from gridsense.grid.graphs import components
from gridsense.grid.parts import NO_BUS
from gridsense.grid.powerflow import MAX_ITERATIONS, PowerFlow

#: The starts and the tolerances to try in turn.
#: pandapower applies the tolerance in per unit, where its default is too loose for low-voltage loads.
_ATTEMPTS = (("auto", 1e-11), ("auto", 1e-8), ("flat", 1e-8))


def run_power_flow(net: Any, name: str) -> None:
    """Solve the net in place, or raise an error that says where it fails."""
    if not _has_swing_bus(net):
        raise InputError(f"{name} has no swing bus. Add an ext_grid, or a gen with slack=True, in service.")
    for start, tolerance in _ATTEMPTS:
        try:
            pandapower.runpp(
                net, init=start, tolerance_mva=tolerance, max_iteration=MAX_ITERATIONS, numba=False, lightsim2grid=False
            )
        except (pandapower.LoadflowNotConverged, FloatingPointError) as error:
            cause = error
        else:
            return
    raise _failure(net, name, cause)


def _has_swing_bus(net: Any) -> bool:
    return net.ext_grid["in_service"].any() or (net.gen["slack"] & net.gen["in_service"]).any()


def _failure(net: Any, name: str, cause: Exception) -> NumericalError:
    case = net.get("_ppc") or {}
    solved = case.get("internal", {})
    if "Sbus" not in solved:
        return NumericalError(f"The power flow of {name} cannot start ({cause}). Look for a branch with no impedance.")
    nodes = np.arange(len(solved["bus"]))
    flow = PowerFlow(solved["Ybus"], solved["Sbus"], np.isin(nodes, solved["ref"]), np.isin(nodes, solved["pv"]))
    start_voltage = np.where(flow.is_swing, solved["V"], 1.0)
    _, label = solved_nodes(net)
    return flow.failure(name, start_voltage, label, net.sn_mva)


def solved_branches(net: Any, branches: pd.DataFrame) -> tuple[pd.DataFrame, Mask, Floats]:
    """Our table of `branches` in pandapower's order, which rows are in service, and pandapower's rows for those."""
    solved = net._ppc["internal"]
    if "bus" not in solved:  # pandapower solves nothing where every live bus is a source
        raise NothingFedError("No branch in service leads from a source of this net to another bus. Close one.")
    pieces = []
    for table, (start, stop) in sorted(net._pd2ppc_lookups["branch"].items(), key=lambda item: item[1]):
        rows = branches[branches["table"] == table]
        if table == "switch":
            rows = rows[rows["element"].isin(net.switch.index[net._impedance_bb_switches])]
        if len(rows) != stop - start:
            raise InputError(f"The {table} elements of this net are not supported. Replace them with lines.")
        pieces.append(rows)
    pieces.append(branches[branches["table"] == "tcsc"])
    is_working, compensators = _series_compensators(net)
    in_service = np.r_[solved["branch_is"], is_working]
    return pd.concat(pieces, ignore_index=True), in_service, np.r_[solved["branch"], compensators]


def _series_compensators(net: Any) -> tuple[Mask, Floats]:
    """Which series compensators work, and those as rows of pandapower's branch table."""
    solved = net._ppc["internal"]
    ends = net._pd2ppc_lookups["bus"][net.tcsc[["from_bus", "to_bus"]].to_numpy(int)]
    is_working = net.tcsc["in_service"].to_numpy(bool) & (ends < len(solved["bus"])).all(axis=1)
    rows = np.zeros((is_working.sum(), solved["branch"].shape[1]))
    if len(rows):
        rows[:, [F_BUS, T_BUS]] = ends[is_working]
        rows[:, [TAP, BR_STATUS]] = 1
        base_ohm = solved["bus"][ends[is_working, 0], BASE_KV].real ** 2 / net.sn_mva
        rows[:, BR_X] = net.res_tcsc["x_ohm"].to_numpy()[is_working] / base_ohm
    return is_working, rows


def end_nodes_of(branch: Floats) -> Indices:
    """The from-nodes and the to-nodes of pandapower's branch table, as two rows."""
    return branch[:, [F_BUS, T_BUS]].real.astype(int).T


def swing_nodes(solved: Any, branch: Floats) -> Indices:
    """The power flow's swing nodes, and in an island that has none, the node whose voltage a converter holds."""
    island = components(end_nodes_of(branch), len(solved["bus"]))
    is_held = (solved["bus"][:, BUS_TYPE] == REF) & ~np.isin(island, island[solved["ref"]])
    return np.r_[solved["ref"], np.flatnonzero(is_held)]


def solved_nodes(net: Any) -> tuple[dict[int, int], Indices]:
    """The node of each energised bus, and the lowest bus of each node."""
    count = len(net._ppc["internal"]["bus"])
    lookup = net._pd2ppc_lookups["bus"]
    buses = net.bus.index[net.bus["in_service"].astype(bool)].tolist()
    node_of = {bus: int(lookup[bus]) for bus in buses if 0 <= lookup[bus] < count}
    label = np.full(count, NO_BUS)
    for bus in sorted(node_of, reverse=True):
        label[node_of[bus]] = bus
    return node_of, label
