"""N-1: a scenario for the loss of each branch."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridsense.arguments import is_path
from gridsense.errors import GridsenseError, InputError, NothingFedError, counted, listing, suggestion
from gridsense.files.reading import is_file
from gridsense.grid.buses import Level, quoted
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS
from gridsense.grid.source import Change
from gridsense.inputs.existing import Existing
from gridsense.inputs.places import GridPlaces
from gridsense.inputs.scenarios import Scenario, solve_scenario
from gridsense.inputs.site_lists import read_sites
from gridsense.inputs.switching import Switching
from gridsense.notes import doubt

MAX_OUTAGES = 5000
INTACT = "intact"

_NO_POWER_FLOW = "they have no power flow"
_NO_LOAD_LEFT = "they cut off every load"
_NOT_OBSERVABLE = "the existing measurements then leave some voltages unknown (to keep them, give `fill_gaps`)"


def with_outages(listed: Sequence[Scenario], written: Any, grid: Grid) -> list[Scenario]:
    """The scenarios, or else the intact grid, and then the outages. Each of those weighs as an average scenario."""
    listed = listed or [Scenario(INTACT, 1.0, grid)]
    try:
        losses = _losses(written, grid)
    except InputError as error:
        hint = suggestion(written, ["all"]) if isinstance(written, str) else ""
        raise InputError(f"`outages`: {error}{hint}") from None
    if not losses:
        raise InputError(f"`outages` names no branch of {grid.name}. Give all, a level such as 110kV, or a list.")
    if len(losses) > MAX_OUTAGES:
        raise InputError(
            f"{len(losses):,} outages are more than the limit of {MAX_OUTAGES:,}. Give `outages` a level or a list."
        )
    outages = [Scenario(f"{name} out", 1 / len(listed), grid, lost=change) for name, change in losses.items()]
    if taken := {own.name for own in listed} & {own.name for own in outages}:
        raise InputError(f"The scenario '{min(taken)}' has the name of one that `outages` adds. Rename it.")
    return [*listed, *outages]


def _losses(written: Any, grid: Grid) -> dict[str, Change]:
    if (is_path(written) and is_file(written)) or hasattr(written, "itertuples"):
        found = read_sites(written, "`outages`", GridPlaces(grid.name, grid, [grid], False), None)
        found.finish()
        written = [entry[1:4] if entry.to_bus else entry.bus for entry in found.entries]
    items = written if isinstance(written, list | tuple) else [written]
    losses: dict[str, Change] = {}
    listed = []
    for text in map(_as_text, items):
        pieces = text.split(",")
        groups = [piece for piece in pieces if piece.strip().lower() == "all" or Level.of(piece)]
        if Level.of(text):  # which may have a decimal comma
            groups = pieces = [text]
        for group in groups:
            losses |= _of_a_group(group.strip(), grid)
        listed.append(",".join(piece for piece in pieces if piece not in groups))
    losses |= Switching(grid).each_outage(",".join(filter(None, listed)))
    first_of: dict[object, str] = {}
    for name, change in losses.items():
        branches = frozenset((frozenset(end[:2]), end.circuit) for end in change.outages)
        first_of.setdefault((branches, change.spared), name)
    return {name: losses[name] for name in first_of.values()}


def _as_text(item: object) -> str:
    """(4, 7, 2) is 4-7/2."""
    if not isinstance(item, tuple):
        return str(item)
    return "-".join(map(quoted, item[:2])) + "".join(f"/{circuit}" for circuit in item[2:] if circuit is not None)


def _of_a_group(word: str, grid: Grid) -> dict[str, Change]:
    """Every branch that is closed, or those with an end at a voltage level."""
    ends = grid.terminals
    has_an_open_end = np.logical_or(*(grid.label[ends.node] == NO_BUS).reshape(2, -1))
    is_open = (has_an_open_end & ~ends.is_transformer[: ends.branch_count])[grid.branch_terminals % ends.branch_count]
    terminals = grid.branch_terminals[~is_open]
    if level := Level.of(word):
        is_at_the_level = np.logical_or(*level.holds(grid.base_kv[ends.node]).reshape(2, -1))
        terminals = terminals[is_at_the_level[terminals % ends.branch_count]]
        if not len(terminals):
            levels = [f"{kv:.4g} kV" for kv in np.unique(grid.base_kv[grid.bus_nodes]) if kv > 0]
            has = f"its levels are {listing(levels)}" if levels else "it gives no base voltages"
            raise InputError(f"{grid.name} has no branch at {word}; {has}.")
    named = {grid.short_name(grid.branches.end_name(end)): end for end in map(ends.end, terminals.tolist())}
    return {name: Change(outages=(end,)) for name, end in named.items()}


def solved_or_why_not(scenario: Scenario, three_phase: bool, existing: Existing | None) -> Grid | str:
    """The scenario's grid, or for an outage the reason to pass it over. It must be observable by any `existing`."""
    if scenario.lost is None:
        return solve_scenario(scenario, three_phase)
    try:
        grid = solve_scenario(scenario, three_phase)
    except GridsenseError as error:
        return _NO_LOAD_LEFT if isinstance(error, NothingFedError) else _NO_POWER_FLOW
    if not grid.devices.power[~grid.is_swing[grid.devices.node]].any():
        return _NO_LOAD_LEFT
    if existing is not None and not existing.is_surely_observable:
        try:
            existing.estimator(grid, is_scenario=True)
        except GridsenseError:
            return _NOT_OBSERVABLE
    return grid


def outage_notes(base: Grid, outcomes: Sequence[tuple[Scenario, Grid | str]]) -> list[str]:
    """Which outages were passed over, and which cut off buses."""
    outages = [(scenario.name, solved) for scenario, solved in outcomes if scenario.lost is not None]
    if outages and all(isinstance(solved, str) for _, solved in outages):
        raise InputError(f"None of the `outages` can be studied, as {outages[0][1]}. Give others.")
    notes: list[str] = []
    for reason in (_NO_POWER_FLOW, _NOT_OBSERVABLE, _NO_LOAD_LEFT):
        if names := [name for name, solved in outages if isinstance(solved, str) and solved == reason]:
            text = f"Passed over, as {reason}: {counted(len(names), 'outage')} ({listing(names, MAX_OUTAGES)})."
            notes.append(text if reason == _NO_LOAD_LEFT else doubt(text))
    cutting = [name for name, own in outages if isinstance(own, Grid) and len(own.node_of) < len(base.node_of)]
    if cutting:
        which = f"{counted(len(cutting), 'outage')} ({listing(cutting, 6)})"
        notes.append(f"Some buses are cut off by {which}, and do not count in those scenarios.")
    return notes
