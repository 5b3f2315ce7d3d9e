"""Solve a copy of a pandapower net, and map the solution back to the user's buses."""

import copy
import json
from typing import Any

import numpy as np
import pandapower
import pandas as pd
from pandapower.pypower.idx_brch import BR_STATUS, BR_X, F_BUS, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_TYPE, REF
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask
from gridsense.errors import InputError, NumericalError, counted
from gridsense.files.reading import foreign_reader
from gridsense.grid.branches import is_among
from gridsense.grid.buses import Bus
from gridsense.grid.formats.pandapower.branches import (
    branch_table,
    check_references,
    named_branches,
    ratings_mva,
    third_names,
)
from gridsense.grid.formats.pandapower.devices import HELD_AT_SOLVED_POWER, scale_devices, solved_devices
from gridsense.grid.formats.pandapower.files import quiet_pandapower
from gridsense.grid.formats.pandapower.measurements import net_readings
from gridsense.grid.formats.pandapower.profiles import simbench_profiles
from gridsense.grid.formats.pandapower.taps import has_tap_changers, ignored_tap_notes
from gridsense.grid.graphs import components
from gridsense.grid.model import Grid, dead_bus_note
from gridsense.grid.parts import NO_BUS, BranchEnd, Terminals
from gridsense.grid.ports import Ports
from gridsense.grid.powerflow import MAX_ITERATIONS, PowerFlow
from gridsense.grid.source import Change, NamedBranch, OwnProfiles, Reading, Source
from gridsense.notes import Note, Topic

_UNBALANCE_NOTE = Note(
    "Not modelled: unbalance; asymmetric elements count with the sum of their phases. That can understate the error "
    "many times over: use --three-phase.",
    Topic.UNBALANCE,
)

_SWITCHES = ("switch", "joiner")
_SWITCH_TYPES = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_NOT_COPIED = ("profiles", "controller", "protection", "output_writer")


class PandapowerCase:
    """A private copy of a net."""

    def __init__(self, net: Any, place: str, has_controllers: bool = False) -> None:
        self._has_controllers = has_controllers
        with foreign_reader(place, "a pandapower net", "Check it with pandapower.diagnostic."), quiet_pandapower():
            self.net = pandapower.create_empty_network()
            for key, value in net.items():
                if key not in _NOT_COPIED and not key.startswith("_"):
                    self.net[key] = copy.deepcopy(value)
            # Only Newton's method leaves its matrices behind, and any method has the same solution.
            self.net.get("user_pf_options", {}).pop("algorithm", None)
            self._profiles = copy.deepcopy(net.get("profiles"))
            check_references(self.net, place)
            self.branches = branch_table(self.net)

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        return net_readings(self.net, self.branches, name, with_unrated)

    def named_branches(self) -> list[NamedBranch]:
        return named_branches(self.net, self.branches)

    def frozen_controls(self, change: Change) -> str:
        if self._has_controllers:
            return "controllers"
        return "taps" if change != Change() and has_tap_changers(self.net) else ""

    def own_profiles(self) -> OwnProfiles | None:
        return simbench_profiles(self.net, self._profiles)

    def in_three_phases(self, name: str) -> Source:
        from gridsense.grid.formats.pandapower.three_phase import ThreePhaseCase

        return ThreePhaseCase(self, name)

    def solve(self, name: str, change: Change) -> Grid:
        with foreign_reader(name, "a pandapower net", "Check it with pandapower.diagnostic."), quiet_pandapower():
            net = self.changed(change)
            _run_power_flow(net, name)
            return self._grid(net, name, change)

    def changed(self, change: Change) -> Any:
        net = copy.deepcopy(self.net)
        scale_devices(net, change)
        rows = self.branches
        names = [rows[column].to_numpy() for column in ("named_from", "named_to", "circuit")]
        for ends, is_closed in ((change.closings, True), (change.outages, False)):
            for table, element in rows.loc[is_among(ends, *names), ["table", "element"]].itertuples(index=False):
                if table in _SWITCHES:
                    net.switch.loc[element, "closed"] = is_closed
                    continue
                net[table].loc[element, "in_service"] = is_closed
                if is_closed:
                    at_its_ends = (net.switch["et"] == _SWITCH_TYPES.get(table)) & (net.switch["element"] == element)
                    net.switch.loc[at_its_ends, "closed"] = True
        return net

    def _grid(self, net: Any, name: str, change: Change) -> Grid:
        solved = net._ppc["internal"]
        rows, in_service, branch = self.solved_branches(net)
        # pandapower's own matrix holds shunt compensators too, which here are loads and generators.
        admittance, *end_admittances = map(sparse.csr_array, makeYbus(solved["baseMVA"], solved["bus"], branch))
        end_nodes = branch[:, [F_BUS, T_BUS]].real.astype(int).T
        node_of, label = _nodes(net)
        # A converter's inner node has no branch, so nothing could observe it.
        kept = label != NO_BUS
        kept[end_nodes] = True
        renumbered = np.cumsum(kept) - 1
        node_of = {bus: int(renumbered[node]) for bus, node in node_of.items()}
        admittance = admittance[kept][:, kept]
        voltage = solved["V"][kept]
        label = label[kept]
        end_nodes = renumbered[end_nodes]
        is_swing = np.isin(np.flatnonzero(kept), _swing_nodes(solved, branch))
        if not (~is_swing & (label != NO_BUS)).any():
            raise InputError(f"In {name} no bus is connected to the swing bus. Put its branches in service.")

        is_open = ~in_service
        is_open[in_service] = ((label[end_nodes] == NO_BUS) & (rows[in_service][["from", "to"]] != NO_BUS).T).any()
        ties = rows.loc[is_open & (rows["table"] != "xward"), ["named_from", "named_to", "circuit"]].to_numpy().tolist()
        ties += third_names(rows[is_open])
        switches = self.branches[self.branches["table"].isin(_SWITCHES)]
        switches = switches[~net.switch.loc[switches["element"], "closed"].to_numpy(bool)]
        ties += switches[["named_from", "named_to", "circuit"]].to_numpy().tolist()
        rows = rows[in_service]
        dead = tuple(int(bus) for bus in net.bus.index if bus not in node_of)
        drawn = -voltage * np.conj(admittance @ voltage)
        inner_sources = end_nodes[1, (rows["table"] == "xward").to_numpy()]
        devices = solved_devices(net, node_of, drawn, inner_sources)
        by_terminal = sparse.vstack(end_admittances, format="csr")[:, kept]
        return Grid(
            name=name,
            base_mva=float(net.sn_mva),
            label=label,
            node_of=dict(node_of.items()),
            base_kv=solved["bus"][kept, BASE_KV].real,
            voltage=voltage,
            is_swing=is_swing,
            ports=Ports.balanced(admittance, by_terminal, end_nodes.ravel(), devices.node),
            terminals=Terminals(
                node=end_nodes.ravel(),
                bus=np.r_[rows["from"], rows["to"]],
                to_bus=np.r_[rows["named_to"], rows["named_from"]],
                circuit=np.tile(rows["circuit"], 2),
                is_transformer=np.tile(rows["table"].isin(["trafo", "trafo3w"]), 2),
                ratings=np.tile(ratings_mva(net, rows) / net.sn_mva, 2),
                other_names=third_names(rows),
            ),
            devices=devices,
            source=self,
            change=change,
            holds_voltage=is_swing | np.isin(np.flatnonzero(kept), solved["pv"]),
            open_ties=tuple(BranchEnd(*map(int, tie)) for tie in ties),
            bus_names={int(bus): str(text) for bus, text in net.bus["name"].dropna().items()},
            coordinates=_coordinates(net),
            limits=_limits(net),
            frozen_controls=self.frozen_controls(change),
            dead_buses=dead,
            notes=(*self._notes(net), *dead_bus_note(dead)),
        )

    def solved_branches(self, net: Any) -> tuple[pd.DataFrame, Mask, Floats]:
        """Our branch table in the order of pandapower's, which rows are in service, and pandapower's for those."""
        solved = net._ppc["internal"]
        pieces = []
        for table, (start, stop) in sorted(net._pd2ppc_lookups["branch"].items(), key=lambda item: item[1]):
            rows = self.branches[self.branches["table"] == table]
            if table == "switch":
                rows = rows[rows["element"].isin(net.switch.index[net._impedance_bb_switches])]
            if len(rows) != stop - start:
                raise InputError(f"The {table} elements of this net are not supported. Replace them with lines.")
            pieces.append(rows)
        is_working, compensators = _series_compensators(net)
        return (
            pd.concat([*pieces, self.branches[self.branches["table"] == "tcsc"]], ignore_index=True),
            np.r_[solved["branch_is"], is_working],
            np.r_[solved["branch"], compensators],
        )

    def _notes(self, net: Any) -> list[str]:
        notes = [
            f"Not modelled: {counted(count, noun)} ({table}); the solved power stands in as a load or generator."
            for table, noun in HELD_AT_SOLVED_POWER.items()
            if (count := int(net[table]["in_service"].sum()))
        ]
        if count := int(net.tcsc["in_service"].sum()):
            notes.append(
                f"Not modelled: the control of {counted(count, 'series compensator')} (tcsc); "
                "the solved reactance stands in as a branch."
            )
        if any(net[table]["in_service"].any() for table in ("asymmetric_load", "asymmetric_sgen")):
            notes.append(_UNBALANCE_NOTE)
        return notes + ignored_tap_notes(net)


def _series_compensators(net: Any) -> tuple[Mask, Floats]:
    """Which of them work, and those as rows of pandapower's branch table."""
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


def _swing_nodes(solved: Any, branch: Floats) -> Indices:
    """The power flow's own, and in an island that has none, the bus whose voltage a converter holds."""
    ends = branch[:, [F_BUS, T_BUS]].real.astype(int).T
    island = components(ends, len(solved["bus"]))
    is_held = (solved["bus"][:, BUS_TYPE] == REF) & ~np.isin(island, island[solved["ref"]])
    return np.r_[solved["ref"], np.flatnonzero(is_held)]


def _nodes(net: Any) -> tuple[dict[int, int], Indices]:
    """The node of each energised bus, and the lowest bus of each node."""
    count = len(net._ppc["internal"]["bus"])
    lookup = net._pd2ppc_lookups["bus"]
    buses = net.bus.index[net.bus["in_service"].astype(bool)].tolist()
    node_of = {bus: int(lookup[bus]) for bus in buses if 0 <= lookup[bus] < count}
    label = np.full(count, NO_BUS)
    for bus in sorted(node_of, reverse=True):
        label[node_of[bus]] = bus
    return node_of, label


def _run_power_flow(net: Any, name: str) -> None:
    if not (net.ext_grid["in_service"].any() or (net.gen["slack"] & net.gen["in_service"]).any()):
        raise InputError(f"{name} has no swing bus. Add an ext_grid, or a gen with slack=True, in service.")
    # pandapower applies the tolerance in per unit, where its default is too loose for low-voltage loads.
    for start, tolerance in (("auto", 1e-11), ("auto", 1e-8), ("flat", 1e-8)):
        try:
            pandapower.runpp(
                net, init=start, tolerance_mva=tolerance, max_iteration=MAX_ITERATIONS, numba=False, lightsim2grid=False
            )
        except (pandapower.LoadflowNotConverged, FloatingPointError) as error:
            failure = error
        else:
            return
    solved = (net.get("_ppc") or {}).get("internal", {})
    if "Sbus" not in solved:
        raise NumericalError(f"The power flow of {name} cannot start ({failure}). Look for a branch with no impedance.")
    nodes = np.arange(len(solved["bus"]))
    flow = PowerFlow(solved["Ybus"], solved["Sbus"], np.isin(nodes, solved["ref"]), np.isin(nodes, solved["pv"]))
    start_voltage = np.where(flow.is_swing, solved["V"], 1.0)
    raise flow.failure(name, start_voltage, _nodes(net)[1], net.sn_mva)


def _limits(net: Any) -> dict[Bus, tuple[float, float]]:
    """pandapower writes 0 and 2 for no limit."""
    table = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).astype(float).fillna({"min_vm_pu": 0, "max_vm_pu": 2})
    return {bus: (low, high) for bus, low, high in table.itertuples() if low < high and (low > 0 or high < 2)}


def _coordinates(net: Any) -> dict[Bus, tuple[float, float]]:
    points: dict[Bus, tuple[float, float]] = {}
    for bus, geometry in net.bus.get("geo", pd.Series()).dropna().items():
        try:
            x, y = map(float, (json.loads(geometry) if isinstance(geometry, str) else geometry)["coordinates"][:2])
        except (ValueError, TypeError, KeyError):
            continue  # only the picture uses coordinates, and it places the buses that have none
        if np.isfinite([x, y]).all():
            points[int(bus)] = (x, y)
    return points
