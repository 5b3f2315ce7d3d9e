"""A pandapower net in the phase domain, from the three sequence networks of `runpp_3ph`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.makeYbus import makeYbus

from gridsense.arrays import Complexes
from gridsense.errors import InputError, NumericalError, counted, listing, raise_problems
from gridsense.files.reading import foreign_reader
from gridsense.grid.buses import Bus
from gridsense.grid.formats.pandapower.devices import HELD_AT_SOLVED_POWER
from gridsense.grid.formats.pandapower.files import quiet_pandapower
from gridsense.grid.formats.pandapower.net import PandapowerCase
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.grid.phases.feeder import EARTH, Conductor, Device, Element, Feed, Feeder
from gridsense.grid.phases.solving import base_mva_for, solve_feeder, with_changed_powers
from gridsense.grid.source import Change, NamedBranch, OwnProfiles, Reading
from gridsense.notes import Topic, without

#: Its columns are the zero, the positive and the negative sequence.
_TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3)))
_NEEDED = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vector_group", "vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
}
#: `runpp_3ph` refuses these, or passes over them without a word.
_NOT_SOLVED = ("gen", "motor", "storage", "ward", "xward", "trafo3w", "tcsc", *HELD_AT_SOLVED_POWER)
_DEVICES = ("load", "sgen", "asymmetric_load", "asymmetric_sgen")
_LEGS = {"wye": [(1, 0), (2, 0), (3, 0)], "delta": [(1, 2), (2, 3), (3, 1)]}


def _in_phases(by_sequence: Complexes) -> Complexes:
    """From a matrix for each sequence, shaped (3, buses, buses), to one over the buses' phases."""
    size = 3 * by_sequence.shape[1]
    return np.einsum("ps,sab,qs->apbq", _TO_PHASES, by_sequence, _TO_PHASES.conj() / 3).reshape(size, size)


def _pins(*buses: Bus) -> list[Conductor]:
    return [(bus, number) for bus in buses for number in (1, 2, 3)]


class ThreePhaseCase:
    def __init__(self, case: PandapowerCase, name: str) -> None:
        self._case = case
        net = case.net
        problems = []
        for table, columns in _NEEDED.items():
            rows = net[table][net[table]["in_service"].astype(bool)].reindex(columns=columns)
            if (gaps := rows.isna()).any(axis=None):
                which = f"{table} {listing(rows.index[gaps.any(axis=1)], 4)}"
                problems.append(f"{which}: --three-phase needs {listing(rows.columns[gaps.any()])}; fill it in.")
        problems += [
            f"--three-phase does not model a {table}; use loads and static generators, or an OpenDSS case."
            for table in _NOT_SOLVED
            if net[table]["in_service"].any()
        ]
        raise_problems(name, problems)

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        note = "Not used: net.measurement, which names no phases. Give the readings as a file, with a phase column."
        return [], [note] * bool(len(self._case.net.measurement))

    def named_branches(self) -> list[NamedBranch]:
        return self._case.named_branches()

    def own_profiles(self) -> OwnProfiles | None:
        return self._case.own_profiles()

    def in_three_phases(self, name: str) -> "ThreePhaseCase":
        return self

    def solve(self, name: str, change: Change) -> Grid:
        switching = Change(outages=change.outages, closings=change.closings)
        balanced = self._case.solve(name, switching)
        with foreign_reader(name, "a net for runpp_3ph", "Check its zero-sequence data."), quiet_pandapower():
            net = self._case.changed(switching)
            untyped = sum(int((~net[table]["type"].isin(_LEGS)).sum()) for table in _DEVICES)
            for table in _DEVICES:
                net[table]["type"] = net[table]["type"].where(net[table]["type"].eq("delta").fillna(False), "wye")
            try:
                pandapower.runpp_3ph(net, numba=False, max_iteration=200)
            except pandapower.LoadflowNotConverged:
                raise NumericalError(
                    f"The three-phase power flow of {name} does not converge. Check the zero-sequence data, and that "
                    "every load to earth has an earthed transformer or source."
                ) from None
            if net.res_bus_3ph.loc[balanced.buses, "vm_a_pu"].isna().any():
                raise InputError(f"runpp_3ph finds no voltages in {name}. Check the transformers' vector groups.")
            feeder = self._feeder(net, balanced)
        notes = without(balanced.notes, Topic.UNBALANCE, Topic.DEAD_BUSES)
        if untyped:
            notes.append(
                f"Taken as wye: {counted(untyped, 'device')} of no such type, which runpp_3ph would leave out."
            )
        feeder = replace(feeder, notes=notes, frozen_controls=self._case.frozen_controls(change))
        return solve_feeder(with_changed_powers(feeder, change), name, change, self)

    def _feeder(self, net: Any, balanced: Grid) -> Feeder:
        volts: dict[Bus, float] = (1e3 / 3**0.5 * net.bus["vn_kv"]).to_dict()
        results = net.res_bus_3ph.loc[balanced.buses]
        solution = {
            (bus, number): voltage * volts[bus]
            for number, phase in enumerate("abc", 1)
            for bus, voltage in (
                results[f"vm_{phase}_pu"] * np.exp(1j * np.deg2rad(results[f"va_{phase}_degree"]))
            ).items()
        }
        devices = list(_devices(net))
        elements, feeds = _network(net, balanced, volts)
        return Feeder(
            volts,
            elements,
            devices,
            feeds,
            base_mva_for(devices),
            solution,
            joined={bus: balanced.lowest_bus(bus) for bus in balanced.buses},
            open_ties=balanced.open_ties,
            bus_names=balanced.bus_names,
            titles=balanced.devices.titles,
            coordinates=balanced.coordinates,
            limits=balanced.limits,
        )


def _devices(net: Any) -> Iterator[Device]:
    """An asymmetric device has a leg only where it has a power."""
    for table in _DEVICES:
        for index, row in net[table][net[table]["in_service"].astype(bool)].to_dict("index").items():
            if table.startswith("asymmetric"):
                powers = np.array([complex(row[f"p_{phase}_mw"], row[f"q_{phase}_mvar"]) for phase in "abc"])
            else:
                powers = np.full(3, complex(row["p_mw"], row["q_mvar"]) / 3)
            used = np.flatnonzero(powers) if powers.any() else np.arange(3)
            is_generator = table.endswith("sgen")
            powers = powers[used] * row["scaling"] * (-1e6 if is_generator else 1e6)
            yield Device(f"{table} {index}", row["bus"], [_LEGS[row["type"]][at] for at in used], powers, is_generator)


def _network(net: Any, balanced: Grid, volts: Mapping[Bus, float]) -> tuple[list[Element], list[Feed]]:
    """The branches are in the order of the balanced grid's. What the sequences' matrices hold besides are shunts."""
    solved = [dict(net[f"_ppc{sequence}"]) for sequence in range(3)]
    ends = balanced.terminals
    for case in solved:
        case["branch"] = case["branch"][net._ppc1["internal"]["branch_is"]]
    nodes = solved[1]["branch"][:, [F_BUS, T_BUS]].real.astype(int)
    at = np.arange(len(nodes))
    blocks = np.empty((3, len(nodes), 2, 2), complex)
    shunts = []
    for own, case in zip(blocks, solved, strict=True):
        watts = 1e6 * case["baseMVA"]
        whole, *by_end = makeYbus(case["baseMVA"], case["bus"], case["branch"])
        for near, far in np.ndindex(2, 2):
            own[:, near, far] = watts * np.ravel(by_end[near][at, nodes[:, far]])
        shunts.append(watts * whole.diagonal())
        np.subtract.at(shunts[-1], nodes.T, own.diagonal(axis1=1, axis2=2).T)
    shunt = np.array(shunts)
    lookup = net._pd2ppc_lookups["bus"]
    feeds = []
    sources = net.ext_grid[net.ext_grid["in_service"].astype(bool)].drop_duplicates("bus")
    for bus, source in sources.set_index("bus").iterrows():
        # Its positive sequence is ideal, and it is the only shunt of its bus in the other two.
        inner = shunt[:, lookup[bus]] - shunt[1, lookup[bus]]
        impedances = np.array([1 / inner[0], 0, 1 / inner[2]])[:, None, None] * volts[bus] ** 2
        emf = source["vm_pu"] * volts[bus] * np.exp(1j * np.deg2rad(source["va_degree"])) * _TO_PHASES[:, 1]
        feeds.append(Feed(_pins(bus), [(bus, 0)] * 3, _in_phases(impedances), emf))
        shunt[:, lookup[bus]] -= inner
    elements = []
    for branch, block in enumerate(blocks.transpose(1, 0, 2, 3)):
        end = ends.end(branch)
        is_transformer = bool(ends.is_transformer[branch])
        end = BranchEnd(ends.to_bus.item(branch + len(nodes)), end.to_bus, end.circuit)
        is_live = balanced.can_be_metered[[branch, branch + len(nodes)]]
        buses = [bus for bus, live in zip(end[:2], is_live, strict=True) if live]
        if len(buses) == 1:
            near, far = (0, 1) if is_live[0] else (1, 0)
            through = block[:, near, far] * block[:, far, near] / np.where(block[:, far, far], block[:, far, far], 1)
            block = (block[:, near, near] - through)[:, None, None]
        metal: Sequence[tuple[int, ...]] = [(pin, pin + 3) for pin in range(3)] * (len(buses) == 2)
        if is_transformer and len(buses) == 2:
            is_earthed = np.abs(block[0].diagonal()) > 1e-6 * np.abs(block[1].diagonal())
            metal = [(*range(3 * side, 3 * side + 3), *[EARTH] * int(is_earthed[side])) for side in (0, 1)]
        if buses:
            bases = np.array([volts[bus] for bus in buses])
            admittance = _in_phases(block / np.outer(bases, bases))
            amperes = 1e6 * ends.ratings[branch] * net.sn_mva / (3 * bases[0])
            element = Element(_pins(*buses), admittance, metal, [end] * (len(buses) == 2), is_transformer, amperes)
            elements.append(element)
    for bus in balanced.label[balanced.bus_nodes].tolist():
        if np.abs(own := shunt[:, lookup[bus]]).max() > 1e-9 * net.sn_mva * 1e6:
            elements.append(Element(_pins(bus), _in_phases(own[:, None, None]) / volts[bus] ** 2))
    return elements, feeds
