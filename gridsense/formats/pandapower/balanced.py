"""A pandapower net as a balanced `Grid`: its solution, mapped back to the user's buses."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.pypower.idx_brch import SHIFT, TAP
from pandapower.pypower.idx_bus import BASE_KV
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask, Sparse
from gridsense.errors import InputError
from gridsense.files.reading import foreign_reader
from gridsense.formats.pandapower.branches import (
    NAME_COLUMNS,
    SWITCH_TABLES,
    ratings_mva,
    third_names,
)
from gridsense.formats.pandapower.controllers import TapController, settle_taps
from gridsense.formats.pandapower.copied import CopiedNet
from gridsense.formats.pandapower.devices import HELD_AT_SOLVED_POWER, solved_devices
from gridsense.formats.pandapower.files import quiet_pandapower
from gridsense.formats.pandapower.solving import (
    end_nodes_of,
    solved_branches,
    solved_nodes,
    swing_nodes,
)
from gridsense.formats.pandapower.taps import ignored_tap_notes, tap_changers, tapped_terminals
from gridsense.formats.unused import held_as_solved, held_at_solved_power
from gridsense.grid.branches import terminal_ratios
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid, Source, dead_bus_note
from gridsense.grid.parts import NO_BUS, BranchEnd, Terminals
from gridsense.grid.ports import Ports
from gridsense.grid.source import Change
from gridsense.notes import Note, Topic

_UNBALANCE_NOTE = Note(
    "Not modelled: unbalance; asymmetric elements count with the sum of their phases. That can understate the error "
    "many times over: use `three_phase`.",
    Topic.UNBALANCE,
)
_UNSETTLED_NOTE = Note(
    "The tap controllers did not settle, as when a band is narrower than a step; the taps are where they stopped.",
    Topic.UNSETTLED_CONTROLS,
)


def solve_balanced(copied: CopiedNet, name: str, change: Change, source: Source) -> Grid:
    """The net's grid at the operating point that the `change` gives."""
    return solve_with_taps(copied, name, change, source)[0]


def solve_with_taps(copied: CopiedNet, name: str, change: Change, source: Source) -> tuple[Grid, Any]:
    """The same, and the solved net, in which the controllers have set the taps."""
    with foreign_reader(name, "a pandapower net", "Check it with pandapower.diagnostic."), quiet_pandapower():
        net = copied.changed(change)
        has_settled = settle_taps(net, copied.tap_controllers, name)
        grid = _grid(net, copied, name, change, source)
    return grid if has_settled else replace(grid, notes=(*grid.notes, _UNSETTLED_NOTE)), net


def _grid(net: Any, copied: CopiedNet, name: str, change: Change, source: Source) -> Grid:
    """The grid of a solved net."""
    solved = net._ppc["internal"]
    all_rows, in_service, branch = solved_branches(net, copied.branches)
    rows = all_rows[in_service]
    kept, node_of, label, end_nodes = _kept_nodes(net, branch)
    admittance, by_terminal = _admittances(solved, branch, kept)
    voltage = solved["V"][kept]
    is_swing = np.isin(np.flatnonzero(kept), swing_nodes(solved, branch))
    if not (~is_swing & (label != NO_BUS)).any():
        raise InputError(f"In {name} no bus is connected to the swing bus. Put its branches in service.")

    ties = _open_branches(all_rows, in_service, label[end_nodes]) + _open_switches(net, copied.branches)
    dead = tuple(int(bus) for bus in net.bus.index if bus not in node_of)
    drawn = -voltage * np.conj(admittance @ voltage)
    inner_sources = end_nodes[1, (rows["table"] == "xward").to_numpy()]
    devices = solved_devices(net, node_of, drawn, inner_sources)
    holds_voltage = is_swing | np.isin(np.flatnonzero(kept), solved["pv"])
    controlled = _controlled_nodes(net, copied, node_of, holds_voltage)
    return Grid(
        name=name,
        base_mva=float(net.sn_mva),
        label=label,
        node_of=node_of,
        base_kv=solved["bus"][kept, BASE_KV].real,
        voltage=voltage,
        is_swing=is_swing,
        ports=Ports.balanced(admittance, by_terminal, end_nodes.ravel(), devices.node),
        terminals=_terminals(net, rows, end_nodes, branch, controlled),
        devices=devices,
        source=source,
        change=change,
        holds_voltage=holds_voltage,
        open_ties=tuple(BranchEnd(*map(int, tie)) for tie in ties),
        bus_names={int(bus): str(text) for bus, text in net.bus["name"].dropna().items()},
        coordinates=_coordinates(net),
        limits=_limits(net),
        frozen_controls=copied.frozen_controls(change),
        dead_buses=dead,
        notes=(*copied.controller_notes(), *_notes(net), *dead_bus_note(dead)),
    )


def _kept_nodes(net: Any, branch: Floats) -> tuple[Mask, dict[Any, int], Indices, Indices]:
    """Which of pandapower's nodes are kept; then, renumbered, each bus's node, each node's label and the branch ends.

    A converter's inner node is dropped: it has no branch, so nothing could observe it.
    """
    end_nodes = end_nodes_of(branch)
    node_of, label = solved_nodes(net)
    kept = label != NO_BUS
    kept[end_nodes] = True
    renumbered = np.cumsum(kept) - 1
    node_of = {bus: int(renumbered[node]) for bus, node in node_of.items()}
    return kept, node_of, label[kept], renumbered[end_nodes]


def _admittances(solved: Any, branch: Floats, kept: Mask) -> tuple[Sparse, Sparse]:
    """The matrices that give the current into each node and into each terminal.

    They are built anew: pandapower's own holds shunt compensators too, which here are loads and generators.
    """
    by_node, *by_end = map(sparse.csr_array, makeYbus(solved["baseMVA"], solved["bus"], branch))
    by_terminal = sparse.vstack(by_end, format="csr")
    return by_node[kept][:, kept], by_terminal[:, kept]


def _open_branches(rows: pd.DataFrame, in_service: Mask, end_labels: Indices) -> list[Any]:
    """The names of the branches that are out of service, or are cut from their bus at one end."""
    should_have_bus = (rows[in_service][["from", "to"]] != NO_BUS).T
    is_cut_off = (end_labels == NO_BUS) & should_have_bus
    is_open = ~in_service
    is_open[in_service] = is_cut_off.any()
    names = rows.loc[is_open & (rows["table"] != "xward"), NAME_COLUMNS]
    return [*names.to_numpy().tolist(), *third_names(rows[is_open])]


def _open_switches(net: Any, branches: pd.DataFrame) -> list[Any]:
    """The names of the open switches between two buses."""
    switches = branches[branches["table"].isin(SWITCH_TABLES)]
    is_closed = net.switch.loc[switches["element"], "closed"].to_numpy(bool)
    return switches.loc[~is_closed, NAME_COLUMNS].to_numpy().tolist()


def _controlled_nodes(
    net: Any, copied: CopiedNet, node_of: Mapping[Any, int], holds_voltage: Mask
) -> dict[TapController, int]:
    """The node that each controller reads, unless that is dead, or a source or a generator holds it."""
    buses = {own: net[own.table].at[own.element, f"{own.side}_bus"] for own in copied.tap_controllers}
    return {own: node_of[bus] for own, bus in buses.items() if bus in node_of and not holds_voltage[node_of[bus]]}


def _terminals(
    net: Any, rows: pd.DataFrame, end_nodes: Indices, branch: Floats, controlled: Mapping[TapController, int]
) -> Terminals:
    return Terminals(
        node=end_nodes.ravel(),
        bus=np.r_[rows["from"], rows["to"]],
        to_bus=np.r_[rows["named_to"], rows["named_from"]],
        circuit=np.tile(rows["circuit"], 2),
        is_transformer=np.tile(rows["table"].isin(["trafo", "trafo3w"]), 2),
        ratios=terminal_ratios(branch[:, TAP].real, branch[:, SHIFT].real),
        has_taps=tapped_terminals(net, rows),
        tap_changers=tap_changers(net, rows, controlled),
        ratings=np.tile(ratings_mva(net, rows) / net.sn_mva, 2),
        other_names=third_names(rows),
    )


def _notes(net: Any) -> list[str]:
    """Notes on what the net holds that is not modelled."""
    notes = []
    for table, noun in HELD_AT_SOLVED_POWER.items():
        if count := int(net[table]["in_service"].sum()):
            notes.append(held_at_solved_power(noun, count))
    if count := int(net.tcsc["in_service"].sum()):
        notes.append(held_as_solved("series compensator", count, "the solved reactance stands in as a branch"))
    if any(net[table]["in_service"].any() for table in ("asymmetric_load", "asymmetric_sgen")):
        notes.append(_UNBALANCE_NOTE)
    return notes + ignored_tap_notes(net)


def _limits(net: Any) -> dict[Bus, tuple[float, float]]:
    """The lowest and the highest voltage of each bus that has a limit. pandapower writes 0 and 2 for none."""
    table = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).astype(float)
    table = table.fillna({"min_vm_pu": 0, "max_vm_pu": 2})
    return {bus: (low, high) for bus, low, high in table.itertuples() if low < high and (low > 0 or high < 2)}


def _coordinates(net: Any) -> dict[Bus, tuple[float, float]]:
    """The position of each bus that has a readable one in its GeoJSON."""
    points: dict[Bus, tuple[float, float]] = {}
    for bus, geometry in net.bus.get("geo", pd.Series()).dropna().items():
        try:
            point = json.loads(geometry) if isinstance(geometry, str) else geometry
            x, y = map(float, point["coordinates"][:2])
        except (ValueError, TypeError, KeyError):
            continue  # only the picture uses coordinates, and it places the buses that have none
        if np.isfinite([x, y]).all():
            points[int(bus)] = (x, y)
    return points
