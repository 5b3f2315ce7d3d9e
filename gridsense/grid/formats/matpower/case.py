"""Solve a MATPOWER case by MATPOWER's rules.

The tables go straight to pandapower's admittance and Newton routines. Its own converter turns them
into lines and transformers first, which changes the voltages of many cases.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pandapower.pypower.idx_brch import branch_cols
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask
from gridsense.errors import InputError, NumericalError, counted, listing
from gridsense.grid.branches import is_among, number_circuits
from gridsense.grid.formats.matpower import tables as col
from gridsense.grid.graphs import components
from gridsense.grid.model import Grid, dead_bus_note
from gridsense.grid.parts import BranchEnd, Devices, Terminals
from gridsense.grid.ports import Ports
from gridsense.grid.powerflow import PowerFlow
from gridsense.grid.source import Change, NamedBranch, Reading, Source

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
        names = case.get("bus_name")
        usable = isinstance(names, list) and len(names) == len(self.bus)
        pairs = zip(self.numbers.tolist(), list(names or []) if usable else [], strict=False)
        self.names = {bus: " ".join(name.split()) for bus, name in pairs if isinstance(name, str)}

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        return [], []

    def named_branches(self) -> list[NamedBranch]:
        """Each by its row, as a generator is."""
        ends = np.c_[self.ends.T, self.circuit].tolist()
        return [NamedBranch(f"branch {row}", [BranchEnd(*end)]) for row, end in enumerate(ends, 1)]

    def in_three_phases(self, name: str) -> Source:
        raise InputError(f"{name} is a MATPOWER case, which has no data for --three-phase. Use OpenDSS or pandapower.")

    def own_profiles(self) -> None:
        return None

    def _rows(self, numbers: Floats) -> Indices:
        order = np.argsort(self.numbers)
        return order[np.searchsorted(self.numbers, numbers, sorter=order)]

    def _roles(self, name: str, running: Mask, notes: list[str]) -> tuple[Mask, Mask]:
        """The swing and the voltage-controlled buses. Either needs a generator in service."""
        has_generator = np.isin(self.numbers, self.gen[running, col.GEN_BUS])
        is_swing, regulated = ((self.bus[:, col.BUS_TYPE] == kind) & has_generator for kind in (col.REF, col.PV))
        idle = self.numbers[(self.bus[:, col.BUS_TYPE] == col.REF) & ~has_generator]
        if idle.size:
            notes.append(f"Reference bus {listing(idle)} has no generator in service and is taken as a load bus.")
        if not is_swing.any():
            if not regulated.any():
                raise InputError(f"{name} has no swing bus. Give one bus type 3 and a generator in service.")
            is_swing[np.argmax(regulated)] = True
            notes.append(f"With no reference bus, bus {self.numbers[is_swing][0]} is the swing bus, as in MATPOWER.")
        return is_swing, regulated | is_swing

    def solve(self, name: str, change: Change) -> Grid:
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

    def _solve(self, name: str, change: Change, output_mw: Floats, notes: list[str]) -> Grid:
        running = self.gen[:, col.GEN_STATUS] > 0
        is_swing, regulated = self._roles(name, running, notes)
        end_rows = self._rows(self.ends)
        gen_rows = self._rows(self.gen[:, col.GEN_BUS])
        closed = (self.branch[:, col.BR_STATUS] != 0) | is_among(
            change.closings, self.ends[0], self.ends[1], self.circuit
        )
        if (closed & (self.branch[:, [col.BR_R, col.BR_X]] == 0).all(axis=1)).any():
            raise InputError(f"In {name} a tie with no impedance is closed. Give it a small reactance.")
        closed &= (self.bus[end_rows, col.BUS_TYPE] != col.ISOLATED).all(0)
        closed &= ~is_among(change.outages, self.ends[0], self.ends[1], self.circuit)
        island = components(end_rows[:, closed], len(self.bus))
        live = np.isin(island, island[is_swing])
        closed &= live[end_rows[0]]
        running &= live[gen_rows]
        if not (live & ~is_swing).any():
            raise InputError(f"In {name} no bus is connected to the swing bus. Put its branches in service.")

        node = np.cumsum(live) - 1
        bus = self.bus[live]
        gen = self.gen[running]
        gen_node = node[gen_rows[running]]
        label = self.numbers[live]
        is_swing = is_swing[live]
        regulated = regulated[live]
        end_nodes = node[end_rows[:, closed]]
        branch = np.zeros((closed.sum(), branch_cols))
        branch[:, : self.branch.shape[1]] = self.branch[closed]
        branch[:, [col.F_BUS, col.T_BUS]] = end_nodes.T
        branch[:, col.BR_STATUS] = 1
        admittance, from_admittance, to_admittance = makeYbus(self.base_mva, bus, branch)

        load = bus[:, col.PD] + 1j * bus[:, col.QD]
        output = output_mw[running] + 1j * gen[:, col.QG]
        generators = [f"gen {row + 1}" for row in np.flatnonzero(running).tolist()]
        if change.powers:
            load = np.array([change.powers.get(f"load {bus}", own) for bus, own in zip(label, load, strict=True)])
            output = np.array([-change.powers.get(name, -own) for name, own in zip(generators, output, strict=True)])
        load = load * change.load_scale / self.base_mva
        is_load = self.is_load[running]
        scale = np.where(is_load, change.load_scale, change.generation_scale)
        output = output * scale / self.base_mva
        supplied = -load
        np.add.at(supplied, gen_node, output)
        flow = PowerFlow(admittance, supplied, is_swing, regulated)
        magnitude = np.where(bus[:, col.VM] > 0, bus[:, col.VM], 1.0)
        magnitude[gen_node[regulated[gen_node]]] = gen[regulated[gen_node], col.VG]
        start = magnitude * np.exp(1j * np.deg2rad(bus[:, col.VA]))
        voltage, converged = flow.newton(start)
        if not converged or np.abs(voltage).min() < 0.5:
            second, second_converged = flow.newton(flow.flat_start(start, end_nodes, branch[:, col.SHIFT]))
            if second_converged and (not converged or np.abs(second).min() > np.abs(voltage).min() + 1e-3):
                voltage = second
                converged = True
                notes.append("The file's voltages were a poor start; the power flow was solved from a flat one.")
        if not converged:
            raise flow.failure(name, start, label, self.base_mva)

        # Generators that hold a voltage share whatever the solution asks of their bus.
        asked = voltage * np.conj(admittance @ voltage) - supplied
        asked = np.where(is_swing, asked, 1j * asked.imag * regulated)
        shares = ~is_load | ~np.isin(gen_node, gen_node[~is_load])
        output = output + shares * asked[gen_node] / np.bincount(gen_node, shares)[gen_node]
        device_node = np.r_[np.flatnonzero(load), gen_node]
        base_kv = bus[:, col.BASE_KV]
        is_transformer = (
            ~np.isin(branch[:, col.TAP], (0, 1))
            | (branch[:, col.SHIFT] != 0)
            | (base_kv[end_nodes[0]] != base_kv[end_nodes[1]])
        )
        dead = tuple(self.numbers[~live].tolist())
        return Grid(
            name=name,
            base_mva=self.base_mva,
            label=label,
            node_of={number: index for index, number in enumerate(label.tolist())},
            base_kv=base_kv,
            voltage=voltage,
            is_swing=is_swing,
            ports=Ports.balanced(
                admittance, sparse.vstack([from_admittance, to_admittance]), end_nodes.ravel(), device_node
            ),
            terminals=Terminals(
                node=end_nodes.ravel(),
                bus=label[end_nodes.ravel()],
                to_bus=label[end_nodes[::-1].ravel()],
                circuit=np.tile(self.circuit[closed], 2),
                is_transformer=np.tile(is_transformer, 2),
                ratings=np.tile(np.nan_to_num(branch[:, col.RATE_A], posinf=0) / self.base_mva, 2),
            ),
            devices=Devices(
                node=device_node,
                bus=label[device_node],
                power=np.r_[load[load != 0], -output],
                is_generator=np.r_[np.zeros(np.count_nonzero(load), bool), ~is_load],
                name=[f"load {bus}" for bus in label[load != 0].tolist()] + generators,
            ),
            source=self,
            change=change,
            holds_voltage=regulated,
            open_ties=tuple(BranchEnd(*tie) for tie in np.c_[self.ends.T, self.circuit][~closed].tolist()),
            bus_names=self.names,
            limits=self.limits,
            frozen_controls="taps" if change != Change() and is_transformer.any() else "",
            dead_buses=dead,
            notes=(*notes, *dead_bus_note(dead)),
        )


def _unmodelled(case: Mapping[str, Any]) -> list[str]:
    notes = []
    dc_lines = case.get("dcline")
    if isinstance(dc_lines, np.ndarray) and dc_lines.size:
        count = counted(len(np.atleast_2d(dc_lines)), "DC line")
        notes.append(f"Not modelled: {count} (dcline), which MATPOWER's power flow also leaves out by default.")
    if others := [name for name in case if name not in _DESCRIPTIVE_FIELDS]:
        notes.append(f"Not modelled: {listing(others)}.")
    return notes
