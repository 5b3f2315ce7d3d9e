"""A pandapower net in the phase domain, from the three sequence networks of `runpp_3ph`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower

from gridsense.errors import InputError, NumericalError, counted, listing, raise_problems
from gridsense.files.reading import foreign_reader
from gridsense.formats.pandapower.balanced import solve_with_taps
from gridsense.formats.pandapower.branches import named_branches
from gridsense.formats.pandapower.copied import CopiedNet
from gridsense.formats.pandapower.devices import HELD_AT_SOLVED_POWER, rows_in_service
from gridsense.formats.pandapower.files import quiet_pandapower
from gridsense.formats.pandapower.profiles import simbench_profiles
from gridsense.formats.pandapower.sequences import elements_and_feeds
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid
from gridsense.grid.phases.feeder import Conductor, Device, Feeder
from gridsense.grid.phases.solving import base_mva_for, solve_feeder, with_changed_powers
from gridsense.grid.source import Change, NamedBranch, OwnProfiles, Reading
from gridsense.notes import Topic, without

#: The columns that `runpp_3ph` needs, beyond those of a balanced power flow.
_NEEDED = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vector_group", "vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
}
#: `runpp_3ph` refuses these, or passes over them without a word.
_NOT_SOLVED = ("gen", "motor", "storage", "ward", "xward", "trafo3w", "tcsc", *HELD_AT_SOLVED_POWER)
_DEVICES = ("load", "sgen", "asymmetric_load", "asymmetric_sgen")
#: For each type of connection, the two conductors of each leg.
_LEGS = {"wye": [(1, 0), (2, 0), (3, 0)], "delta": [(1, 2), (2, 3), (3, 1)]}


class ThreePhaseCase:
    """The `Source` of an unbalanced grid that is read from a pandapower net."""

    def __init__(self, copied: CopiedNet, name: str) -> None:
        self._copied = copied
        raise_problems(name, _problems(copied.net))

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        if not len(self._copied.net.measurement):
            return [], []
        note = "Not used: net.measurement, which names no phases. Give the readings as a file, with a phase column."
        return [], [note]

    def named_branches(self) -> list[NamedBranch]:
        return named_branches(self._copied.net, self._copied.branches)

    def own_profiles(self) -> OwnProfiles | None:
        return simbench_profiles(self._copied.net, self._copied.profiles)

    def in_three_phases(self, name: str) -> "ThreePhaseCase":
        return self

    def solve(self, name: str, change: Change) -> Grid:
        """The grid after the change. pandapower solves its switching and its taps, and our own solver its powers."""
        switching = Change(outages=change.outages, closings=change.closings)
        balanced, settled = solve_with_taps(
            self._copied, name, change if self._copied.tap_controllers else switching, self
        )
        with foreign_reader(name, "a net for runpp_3ph", "Check its zero-sequence data."), quiet_pandapower():
            net = self._copied.changed(switching)
            net.trafo["tap_pos"] = settled.trafo["tap_pos"]
            untyped = _default_to_wye(net)
            _run_power_flow(net, name, balanced.buses)
            feeder = _feeder(net, balanced)
        notes = without(balanced.notes, Topic.UNBALANCE, Topic.DEAD_BUSES)
        if untyped:
            notes.append(
                f"Taken as wye: {counted(untyped, 'device')} of no such type, which runpp_3ph would leave out."
            )
        feeder = replace(feeder, notes=notes, frozen_controls=self._copied.frozen_controls(change))
        return solve_feeder(with_changed_powers(feeder, change), name, change, self)


def _problems(net: Any) -> list[str]:
    """What keeps the net from being solved in three phases."""
    problems = []
    for table, columns in _NEEDED.items():
        rows = rows_in_service(net, table).reindex(columns=columns)
        gaps = rows.isna()
        if gaps.any(axis=None):
            which = f"{table} {listing(rows.index[gaps.any(axis=1)], 4)}"
            problems.append(f"{which}: `three_phase` needs {listing(rows.columns[gaps.any()])}; fill it in.")
    for table in _NOT_SOLVED:
        if net[table]["in_service"].any():
            problems.append(
                f"`three_phase` does not model a {table}; use loads and static generators, or an OpenDSS case."
            )
    return problems


def _default_to_wye(net: Any) -> int:
    """Connect in wye every device that is neither wye nor delta, and return how many there were."""
    untyped = 0
    for table in _DEVICES:
        types = net[table]["type"]
        untyped += int((~types.isin(_LEGS)).sum())
        is_delta = types.eq("delta").fillna(False)
        net[table]["type"] = types.where(is_delta, "wye")
    return untyped


def _run_power_flow(net: Any, name: str, live_buses: list[Bus]) -> None:
    try:
        pandapower.runpp_3ph(net, numba=False, max_iteration=200)
    except pandapower.LoadflowNotConverged:
        raise NumericalError(
            f"The three-phase power flow of {name} does not converge. Check the zero-sequence data, and that "
            "every load to earth has an earthed transformer or source."
        ) from None
    if net.res_bus_3ph.loc[live_buses, "vm_a_pu"].isna().any():
        raise InputError(f"runpp_3ph finds no voltages in {name}. Check the transformers' vector groups.")


def _feeder(net: Any, balanced: Grid) -> Feeder:
    """The feeder of a net that `runpp_3ph` has solved. Its names come from the `balanced` grid."""
    volts: dict[Bus, float] = (1e3 / 3**0.5 * net.bus["vn_kv"]).to_dict()
    solution = _solution(net, balanced.buses, volts)
    devices = []
    for table in _DEVICES:
        for index, row in rows_in_service(net, table).to_dict("index").items():
            devices.append(_device(table, index, row))
    elements, feeds = elements_and_feeds(net, balanced, volts)
    return Feeder(
        base_volts=volts,
        elements=elements,
        devices=devices,
        feeds=feeds,
        base_mva=base_mva_for(devices),
        solution=solution,
        joined={bus: balanced.lowest_bus(bus) for bus in balanced.buses},
        open_ties=balanced.open_ties,
        bus_names=balanced.bus_names,
        titles=balanced.devices.titles,
        coordinates=balanced.coordinates,
        limits=balanced.limits,
    )


def _solution(net: Any, buses: list[Bus], volts: Mapping[Bus, float]) -> dict[Conductor, complex]:
    """The voltage that `runpp_3ph` found on each phase of these buses, in volts."""
    results = net.res_bus_3ph.loc[buses]
    solution = {}
    for number, phase in enumerate("abc", 1):
        per_unit = results[f"vm_{phase}_pu"] * np.exp(1j * np.deg2rad(results[f"va_{phase}_degree"]))
        for bus, voltage in per_unit.items():
            solution[bus, number] = voltage * volts[bus]
    return solution


def _device(table: str, index: int, row: Mapping[str, Any]) -> Device:
    """The device in one row of a table. It has a leg only where it has a power, or all three if it has none."""
    if table.startswith("asymmetric"):
        powers = np.array([complex(row[f"p_{phase}_mw"], row[f"q_{phase}_mvar"]) for phase in "abc"])
    else:
        powers = np.full(3, complex(row["p_mw"], row["q_mvar"]) / 3)
    used = np.flatnonzero(powers) if powers.any() else np.arange(3)
    legs = [_LEGS[row["type"]][leg] for leg in used]
    is_generator = table.endswith("sgen")
    to_drawn_watts = -1e6 if is_generator else 1e6
    return Device(f"{table} {index}", row["bus"], legs, powers[used] * row["scaling"] * to_drawn_watts, is_generator)
