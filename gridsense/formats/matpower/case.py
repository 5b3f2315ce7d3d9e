"""Solve a MATPOWER case by MATPOWER's rules.

The tables go straight to pandapower's admittance and Newton routines. Its own converter turns them
into lines and transformers first, which changes the voltages of many cases.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pandapower.pypower.idx_brch import branch_cols
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.errors import InputError, NumericalError, counted, listing
from gridsense.formats.matpower import tables as col
from gridsense.grid.branches import is_among, number_circuits, terminal_ratios
from gridsense.grid.graphs import components
from gridsense.grid.model import Grid, Source, dead_bus_note
from gridsense.grid.parts import BranchEnd, Devices, Terminals
from gridsense.grid.ports import Ports
from gridsense.grid.powerflow import PowerFlow
from gridsense.grid.source import Change, NamedBranch, Reading
from gridsense.notes import Unused, UnusedPart, explained

# Fields that say nothing about the power flow, so leaving them out needs no note.
_DESCRIPTIVE_FIELDS = frozenset(
    [
        "version",
        "baseMVA",
        "bus",
        "gen",
        "branch",
        "gencost",
        "areas",
        "bus_name",
        "gentype",
        "genfuel",
        "gen_name",
        "branch_name",
        "dcline",
        "dclinecost",
        "order",
        "success",
        "iterations",
        "et",
        "f",
        "__header__",
        "__version__",
        "__globals__",
    ]
)


class _LivePart(NamedTuple):
    """What is in service and connected to a swing bus. Its nodes are the live rows of the bus table, in order."""

    # Which rows of the case's tables belong to it.
    is_live: Mask
    is_running: Mask
    is_closed: Mask
    # Those rows. The branches have pandapower's columns, and nodes as their ends.
    bus: Floats
    gen: Floats
    branch: Floats
    gen_node: Indices
    end_nodes: Indices
    # For each node.
    label: Indices
    is_swing: Mask
    holds_voltage: Mask

    def generator_names(self) -> list[str]:
        return [f"gen {row + 1}" for row in np.flatnonzero(self.is_running).tolist()]


class MatpowerCase:
    """The checked tables of one case."""

    def __init__(self, case: Mapping[str, Any], place: str) -> None:
        self.base_mva, self.bus, self.gen, self.branch = col.checked_tables(case, place)
        self.limits = col.voltage_limits(case)
        self.numbers = self.bus[:, col.BUS_I].astype(np.int64)
        self.ends = self.branch[:, [col.F_BUS, col.T_BUS]].astype(np.int64).T
        self.circuit = number_circuits(*self.ends.tolist())
        self.notes = _unmodelled(case)
        self.balanced_output = col.balanced_dispatch(case)
        self.is_load = col.dispatchable_loads(case)
        self.names = _bus_names(case, self.numbers)

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        return [], []

    def named_branches(self) -> list[NamedBranch]:
        """The branches, each named by its row as a generator is."""
        ends = np.c_[self.ends.T, self.circuit].tolist()
        return [NamedBranch(f"branch {row}", [BranchEnd(*end)]) for row, end in enumerate(ends, 1)]

    def in_three_phases(self, name: str) -> Source:
        raise InputError(f"{name} is a MATPOWER case, which has no data for `three_phase`. Use OpenDSS or pandapower.")

    def own_profiles(self) -> None:
        return None

    def _rows(self, numbers: Floats) -> Indices:
        """The rows of the bus table that have these bus numbers."""
        order = np.argsort(self.numbers)
        return order[np.searchsorted(self.numbers, numbers, sorter=order)]

    def _roles(self, name: str, running: Mask, notes: list[str]) -> tuple[Mask, Mask]:
        """The swing and the voltage-controlled buses. Either needs a generator in service."""
        has_generator = np.isin(self.numbers, self.gen[running, col.GEN_BUS])
        is_reference = self.bus[:, col.BUS_TYPE] == col.REF
        is_swing = is_reference & has_generator
        regulated = (self.bus[:, col.BUS_TYPE] == col.PV) & has_generator
        idle = self.numbers[is_reference & ~has_generator]
        if idle.size:
            notes.append(f"Reference bus {listing(idle)} has no generator in service and is taken as a load bus.")
        if not is_swing.any():
            if not regulated.any():
                raise InputError(f"{name} has no swing bus. Give one bus type 3 and a generator in service.")
            is_swing[np.argmax(regulated)] = True
            notes.append(f"With no reference bus, bus {self.numbers[is_swing][0]} is the swing bus, as in MATPOWER.")
        return is_swing, regulated | is_swing

    def solve(self, name: str, change: Change) -> Grid:
        """The grid after a change. If outputs that are only placeholders fail, balanced ones are tried."""
        try:
            return self._solve(name, change, self.gen[:, col.PG], list(self.notes))
        except NumericalError:
            if self.balanced_output is None:
                raise
        note = (
            "The generators' outputs are only the middles of their ranges, and the power flow fails with them. "
            "All were moved by the same share of their range, to meet the load."
        )
        return self._solve(name, change, self.balanced_output, [*self.notes, note])

    def _switched_in(self, name: str, change: Change) -> Mask:
        """Which branches are in service after the change."""
        from_bus, to_bus = self.ends
        is_closed = (self.branch[:, col.BR_STATUS] != 0) | is_among(change.closings, from_bus, to_bus, self.circuit)
        has_no_impedance = (self.branch[:, [col.BR_R, col.BR_X]] == 0).all(axis=1)
        if (is_closed & has_no_impedance).any():
            raise InputError(f"In {name} a tie with no impedance is closed. Give it a small reactance.")
        return is_closed & ~is_among(change.outages, from_bus, to_bus, self.circuit)

    def _live_part(self, name: str, change: Change, notes: list[str]) -> _LivePart:
        is_running = self.gen[:, col.GEN_STATUS] > 0
        is_swing, holds_voltage = self._roles(name, is_running, notes)
        end_rows = self._rows(self.ends)
        gen_rows = self._rows(self.gen[:, col.GEN_BUS])
        is_closed = self._switched_in(name, change)
        is_closed &= (self.bus[end_rows, col.BUS_TYPE] != col.ISOLATED).all(axis=0)
        island = components(end_rows[:, is_closed], len(self.bus))
        is_live = np.isin(island, island[is_swing])
        is_closed &= is_live[end_rows[0]]
        is_running &= is_live[gen_rows]
        if not (is_live & ~is_swing).any():
            raise InputError(f"In {name} no bus is connected to the swing bus. Put its branches in service.")

        node_of_row = np.cumsum(is_live) - 1
        end_nodes = node_of_row[end_rows[:, is_closed]]
        branch = np.zeros((is_closed.sum(), branch_cols))
        branch[:, : self.branch.shape[1]] = self.branch[is_closed]
        branch[:, [col.F_BUS, col.T_BUS]] = end_nodes.T
        branch[:, col.BR_STATUS] = 1
        return _LivePart(
            is_live=is_live,
            is_running=is_running,
            is_closed=is_closed,
            bus=self.bus[is_live],
            gen=self.gen[is_running],
            branch=branch,
            gen_node=node_of_row[gen_rows[is_running]],
            end_nodes=end_nodes,
            label=self.numbers[is_live],
            is_swing=is_swing[is_live],
            holds_voltage=holds_voltage[is_live],
        )

    def _scheduled_powers(self, part: _LivePart, change: Change, output_mw: Floats) -> tuple[Complexes, Complexes]:
        """Each node's load and each running generator's output after the change, in per unit."""
        load = part.bus[:, col.PD] + 1j * part.bus[:, col.QD]
        output = output_mw[part.is_running] + 1j * part.gen[:, col.QG]
        if change.powers:
            loads = zip(part.label, load, strict=True)
            load = np.array([change.powers.get(f"load {bus}", stored) for bus, stored in loads])
            outputs = zip(part.generator_names(), output, strict=True)
            output = np.array([-change.powers.get(name, -stored) for name, stored in outputs])
        scale = np.where(self.is_load[part.is_running], change.load_scale, change.generation_scale)
        return load * change.load_scale / self.base_mva, output * scale / self.base_mva

    def _voltages(self, name: str, part: _LivePart, flow: PowerFlow, notes: list[str]) -> Complexes:
        """The solution from the file's voltages, or from a flat start if that fails or ends on a low voltage."""
        magnitude = np.where(part.bus[:, col.VM] > 0, part.bus[:, col.VM], 1.0)
        regulates = part.holds_voltage[part.gen_node]
        magnitude[part.gen_node[regulates]] = part.gen[regulates, col.VG]
        start = magnitude * np.exp(1j * np.deg2rad(part.bus[:, col.VA]))
        voltage, converged = flow.newton(start)
        if not converged or np.abs(voltage).min() < 0.5:
            flat = flow.flat_start(start, part.end_nodes, part.branch[:, col.SHIFT])
            second, second_converged = flow.newton(flat)
            if second_converged and (not converged or np.abs(second).min() > np.abs(voltage).min() + 1e-3):
                notes.append("The file's voltages were a poor start; the power flow was solved from a flat one.")
                return second
        if not converged:
            raise flow.failure(name, start, part.label, self.base_mva)
        return voltage

    def _extra_outputs(self, part: _LivePart, asked: Complexes) -> Complexes:
        """Each generator's share of what the solution has `asked` of its node beyond the schedule.

        A swing bus supplies P and Q, and another that holds its voltage only Q. A dispatchable load has a share
        only where there is no true generator.
        """
        asked = np.where(part.is_swing, asked, 1j * asked.imag * part.holds_voltage)
        node = part.gen_node
        is_generator = ~self.is_load[part.is_running]
        has_share = is_generator | ~np.isin(node, node[is_generator])
        return has_share * asked[node] / np.bincount(node, has_share)[node]

    def _devices(self, part: _LivePart, load: Complexes, output: Complexes) -> Devices:
        """The loads that draw anything, and then the generators."""
        load_node = np.flatnonzero(load)
        node = np.r_[load_node, part.gen_node]
        load_names = [f"load {bus}" for bus in part.label[load_node].tolist()]
        return Devices(
            node=node,
            bus=part.label[node],
            power=np.r_[load[load_node], -output],
            is_generator=np.r_[np.zeros(len(load_node), bool), ~self.is_load[part.is_running]],
            name=load_names + part.generator_names(),
        )

    def _terminals(self, part: _LivePart) -> Terminals:
        """The from ends of the closed branches, and then their to ends."""
        from_kv, to_kv = part.bus[part.end_nodes, col.BASE_KV]
        tap = part.branch[:, col.TAP]
        is_transformer = ~np.isin(tap, (0, 1)) | (part.branch[:, col.SHIFT] != 0) | (from_kv != to_kv)
        ratings = np.nan_to_num(part.branch[:, col.RATE_A], posinf=0) / self.base_mva
        return Terminals(
            node=part.end_nodes.ravel(),
            bus=part.label[part.end_nodes.ravel()],
            to_bus=part.label[part.end_nodes[::-1].ravel()],
            circuit=np.tile(self.circuit[part.is_closed], 2),
            is_transformer=np.tile(is_transformer, 2),
            ratios=terminal_ratios(tap, part.branch[:, col.SHIFT]),
            has_taps=np.r_[is_transformer & (tap != 0), np.zeros(len(tap), bool)],
            ratings=np.tile(ratings, 2),
        )

    def _solve(self, name: str, change: Change, output_mw: Floats, notes: list[str]) -> Grid:
        part = self._live_part(name, change, notes)
        admittance, from_admittance, to_admittance = makeYbus(self.base_mva, part.bus, part.branch)
        load, output = self._scheduled_powers(part, change, output_mw)
        supplied = -load
        np.add.at(supplied, part.gen_node, output)
        flow = PowerFlow(admittance, supplied, part.is_swing, part.holds_voltage)
        voltage = self._voltages(name, part, flow, notes)
        asked = voltage * np.conj(admittance @ voltage) - supplied
        output = output + self._extra_outputs(part, asked)

        devices = self._devices(part, load, output)
        terminals = self._terminals(part)
        terminal_admittance = sparse.vstack([from_admittance, to_admittance])
        open_ties = np.c_[self.ends.T, self.circuit][~part.is_closed].tolist()
        dead = tuple(self.numbers[~part.is_live].tolist())
        return Grid(
            name=name,
            base_mva=self.base_mva,
            label=part.label,
            node_of={number: node for node, number in enumerate(part.label.tolist())},
            base_kv=part.bus[:, col.BASE_KV],
            voltage=voltage,
            is_swing=part.is_swing,
            ports=Ports.balanced(admittance, terminal_admittance, terminals.node, devices.node),
            terminals=terminals,
            devices=devices,
            source=self,
            change=change,
            holds_voltage=part.holds_voltage,
            open_ties=tuple(BranchEnd(*tie) for tie in open_ties),
            bus_names=self.names,
            limits=self.limits,
            frozen_controls="taps" if change != Change() and terminals.is_transformer.any() else "",
            dead_buses=dead,
            notes=(*notes, *dead_bus_note(dead)),
        )


def _bus_names(case: Mapping[str, Any], numbers: Indices) -> dict[Any, str]:
    """The names of the buses, if the case has a list with one for each."""
    names = case.get("bus_name")
    if not isinstance(names, list) or len(names) != len(numbers):
        return {}
    pairs = zip(numbers.tolist(), names, strict=True)
    return {bus: " ".join(name.split()) for bus, name in pairs if isinstance(name, str)}


def _unmodelled(case: Mapping[str, Any]) -> list[str]:
    """Notes on the fields of the case that are left out."""
    notes = []
    dc_lines = case.get("dcline")
    if isinstance(dc_lines, np.ndarray) and dc_lines.size:
        count = counted(len(np.atleast_2d(dc_lines)), "DC line")
        text = f"Not modelled: {count} (dcline), which MATPOWER's power flow also leaves out by default."
        notes.append(explained(text, UnusedPart("field", "dcline", len(np.atleast_2d(dc_lines)))))
    unused = Unused()
    for name in case:
        if name not in _DESCRIPTIVE_FIELDS:
            unused.add("field", name)
    return notes + unused.notes()
