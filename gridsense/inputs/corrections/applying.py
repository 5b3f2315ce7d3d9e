"""A grid with its corrections built in. Every study sees an ordinary grid, and the case's files stay as they are."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats
from gridsense.errors import InputError, NumericalError
from gridsense.estimation.existing.network import NetworkUncertainty, Parameters, with_parameters
from gridsense.estimation.existing.regulators import TapKnowledge
from gridsense.estimation.existing.taps import transformers_at
from gridsense.estimation.flows.solving import PowerFlows
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.capacitors import WHOLE_BANK
from gridsense.grid.model import Grid, Source
from gridsense.grid.source import Change, NamedBranch, OwnProfiles, Reading
from gridsense.grid.taps import TapChanger
from gridsense.inputs.corrections.figures import Corrections, Identity
from gridsense.inputs.corrections.file import read_corrections
from gridsense.notes import Topic, without

_SAME_LINES = 1e-7


def with_corrections(grid: Grid, source: Any) -> Grid:
    """The grid as the file of corrections mends it; or as it is, if there is none."""
    if source is None:
        return grid
    corrections = read_corrections(source)
    own = Identity.of(grid)
    if own.names != corrections.identity.names or abs(own.lines - corrections.identity.lines) > _SAME_LINES:
        differs = (
            "lines have other impedances"
            if own.names == corrections.identity.names
            else "buses, branches or devices differ"
        )
        raise InputError(
            f"{source} was made for another grid, {corrections.case}: the {differs} in {grid.name}. "
            "Calibrate this one, with `track()` and `calibrate`."
        )
    mended = CorrectedCase(grid.source, corrections, str(source)).solve(grid.name, grid.change)
    notes = without(dict.fromkeys([*grid.notes, *mended.notes]), Topic.PLACEHOLDER_LOADS, Topic.STRAY_POWERS)
    kept = {name: getattr(grid, name) for name in ("coordinates", "coordinates_are_degrees", "files")}
    return replace(mended, notes=tuple(notes), **kept)


class CorrectedCase:
    """The `Source` of a mended grid. The case solves each operating point, and the corrections are then built in."""

    def __init__(self, case: Source, corrections: Corrections, place: str) -> None:
        self.case = case
        self.corrections = corrections
        self.place = place

    def solve(self, name: str, change: Change) -> Grid:
        grid = self.case.solve(name, replace(change, powers={**self.corrections.powers, **change.powers}))
        notes = tuple(without(grid.notes, Topic.STRAY_POWERS))
        return replace(_mended(grid, self.corrections, self.place), source=self, change=change, notes=notes)

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        return self.case.readings(name, with_unrated)

    def named_branches(self) -> list[NamedBranch]:
        return self.case.named_branches()

    def own_profiles(self) -> OwnProfiles | None:
        return self.case.own_profiles()

    def in_three_phases(self, name: str) -> Source:
        return self


def _changes(grid: Grid, corrections: Corrections) -> dict[tuple[bool, int], float]:
    """By whether it is of a tap, and by element: the change that each parameter needs."""
    terms = grid.branch_terms
    changes = {}
    for own in corrections.branches:
        terminal = grid.branches.find_terminal(own.end)
        if terminal is None:
            continue  # it is out at this operating point
        is_a_tap = own.kind == "tap"
        elements = (
            transformers_at(grid, terminal)
            if is_a_tap
            else terms.of_branch[[terminal % grid.terminals.branch_count]].indices
        )
        for element in (int(one) for one in elements if terms.phases[one] == own.phase):
            changes[is_a_tap, element] = own.value / (terms.tap_changers[element].ratio if is_a_tap else 1) - 1
    for source in corrections.sources:
        parts = [element for element, node in terms.unbalances.items() if grid.bus_at(node) == source.bus]
        changes.update({(False, element): part for element, part in zip(parts, source.unbalance, strict=False)})
    return changes


def _mended(grid: Grid, corrections: Corrections, place: str) -> Grid:
    """The grid solved again with the corrected taps, impedances and sources, where its controls then settle."""
    # Any deviation gives a parameter. The figures do not count here.
    doubts = NetworkUncertainty(
        impedances={own.end: 1.0 for own in corrections.branches if own.kind == "impedance"},
        taps={own.end: 1.0 for own in corrections.branches if own.kind == "tap"},
        unbalance=float(any(source.unbalance for source in corrections.sources)),
    )
    extended, parameters = with_parameters(grid, doubts, TapKnowledge.of_nothing(grid))
    start = extended.voltage.copy()
    levels = {source.bus: source.vm_pu for source in corrections.sources}
    for node in np.flatnonzero(grid.is_swing).tolist():
        start[node] *= levels.get(grid.bus_at(node), abs(start[node])) / abs(start[node])
    changes = _changes(grid, corrections)
    network = np.array([changes.get(key, 0.0) for key in _keys(parameters)[grid.control_count :]])
    drawn = grid.port_power[grid.ports.injections, None, None]
    state = PowerFlows(extended, start).with_controls(drawn, network[:, None])[:, 0, 0]
    if not np.isfinite(state).all():
        raise NumericalError(f"With the corrections of {place}, {grid.name} has no power flow. Calibrate it again.")
    return _built_in(grid, extended, parameters, state)


def _keys(parameters: Parameters | None) -> list[tuple[bool, int]]:
    if parameters is None:
        return []
    return [
        (kind == Quantity.TAP, elements[0])
        for kind, elements in zip(parameters.priors.kind, parameters.elements, strict=True)
    ]


def _built_in(grid: Grid, extended: Grid, parameters: Parameters | None, state: Complexes) -> Grid:
    """The grid whose own impedances, taps and capacitors are those that the parameters of this state give."""
    count = len(grid.voltage)
    if parameters is None:
        return replace(grid, voltage=state)
    terms = grid.branch_terms
    of_taps, of_others = np.zeros((2, len(terms.terminal)))
    for (is_a_tap, _), elements, change in zip(_keys(parameters), parameters.elements, state[count:].real, strict=True):
        (of_taps if is_a_tap else of_others)[list(elements)] = change
    growth = (1 + of_taps[terms.element]) ** terms.tap_power * (1 + of_others[terms.element]) ** terms.impedance_power
    # A capacitor's and an unbalance's terms are what a change adds, and so stay as they are.
    growth[terms.terminal[terms.element] < 0] = 1.0
    terms = replace(
        terms,
        rows=sparse.csr_array(sparse.diags_array(growth) @ terms.rows),
        tap_changers=_moved(terms.tap_changers, of_taps),
    )
    capacitors = [
        own._replace(steps_on=own.steps_on + round(of_others[own.element] / WHOLE_BANK * own.steps))
        for own in grid.ports.capacitors
    ]
    current = sparse.csr_array(extended.ports.current_slopes(state)[: len(grid.ports.node), :count])
    ports = replace(grid.ports, current=current, branch_terms=terms, capacitors=capacitors)
    return replace(grid, ports=ports, voltage=state[:count])


def _moved(changers: Mapping[int, TapChanger], changes: Floats) -> dict[int, TapChanger]:
    moved = {}
    for element, changer in changers.items():
        ratio = changer.ratio * (1 + changes.item(element))
        moved[element] = changer._replace(
            ratio=ratio, position=changer.position_at(ratio) if changer.step else changer.position
        )
    return moved
