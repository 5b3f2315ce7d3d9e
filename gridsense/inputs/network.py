"""How well the impedances and the taps are known: the options, and a table for single branches."""

from collections.abc import Iterator
from dataclasses import replace

from gridsense.arguments import MAX_IMPEDANCE_UNCERTAINTY, MAX_TAP_SIGMA, TableSource
from gridsense.errors import InputError, listing
from gridsense.estimation.existing.network import NetworkUncertainty, off_load_deviations
from gridsense.files.tables import Row, Table
from gridsense.grid.buses import circuit_id
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.inputs.settings import MeasurementSettings
from gridsense.inputs.switching import Switching
from gridsense.notes import doubt

_MOST = {"impedance_uncertainty": MAX_IMPEDANCE_UNCERTAINTY, "tap_sigma": MAX_TAP_SIGMA}
_PLACES = ["branch", "bus", "to_bus", "circuit"]
_ALIASES = {"from_bus": "bus", "line": "branch", "impedance": "impedance_uncertainty", "tap": "tap_sigma"}


def read_network_uncertainty(grid: Grid, settings: MeasurementSettings) -> tuple[NetworkUncertainty, list[str]]:
    """What the options and their table say, and notes."""
    uncertainty = settings.network
    notes: list[str] = []
    if settings.branch_table is not None:
        figures, notes = _read_table(settings.branch_table, grid)
        uncertainty = replace(uncertainty, impedances=figures["impedance_uncertainty"], taps=figures["tap_sigma"])
        if not settings.has_scenarios:
            notes = [*notes, *_open_branches(grid, uncertainty)]
    return uncertainty, [*_idle_options(grid, uncertainty), *notes]


def _open_branches(grid: Grid, uncertainty: NetworkUncertainty) -> Iterator[str]:
    named = {**uncertainty.impedances, **uncertainty.taps}
    if idle := [grid.branches.end_name(end) for end in named if grid.branches.find_terminal(end) is None]:
        yield f"`branch_uncertainty` has no effect on {listing(idle)}, which the case has out of service."


def _idle_options(grid: Grid, uncertainty: NetworkUncertainty) -> Iterator[str]:
    if uncertainty.impedance and not grid.branch_terms.is_line.any():
        yield doubt(f"`impedance_uncertainty` has no effect, as {grid.name} has no line in service.")
    if uncertainty.capacitors and not grid.ports.capacitors:
        yield f"`uncertain_capacitors` has no effect, as no control switches a capacitor of {grid.name}."
    if uncertainty.tap and not off_load_deviations(grid, uncertainty).any():
        text = f"`tap_sigma` has no effect, as {grid.name} shows off-load taps on no transformer."
        has_others = grid.branch_terms.is_transformer.sum() > len(grid.regulators.all_elements)
        mend = " If they have taps, add `all_taps`, or name some in a table after `branch_uncertainty`."
        yield doubt(text + mend * bool(has_others)) if has_others or not len(grid.regulators) else text
    regulated = {grid.branch_terms.terminal[own] % grid.terminals.branch_count for own in grid.regulators.all_elements}
    terminals = {end: grid.branches.find_terminal(end) for end in uncertainty.taps}
    moved = [end for end, at in terminals.items() if at is not None and at % grid.terminals.branch_count in regulated]
    if moved:
        names = listing(map(grid.branches.end_name, moved))
        yield f"The tap_sigma of {names} is not used, as a regulator moves that tap. Its band is used instead."


def _read_table(source: TableSource, grid: Grid) -> tuple[dict[str, dict[BranchEnd, float]], list[str]]:
    """For each column of figures, the figure of each branch; and notes."""
    table = Table(source, [], [*_PLACES, *_MOST], _ALIASES, one_of=list(_MOST))
    if "branch" not in table.columns and not {"bus", "to_bus"} <= set(table.columns):
        raise InputError(f"{table.place} does not say which branches. Add the columns bus and to_bus, or branch.")
    switching = Switching(grid)
    figures: dict[str, dict[BranchEnd, float]] = {column: {} for column in _MOST}
    first_rows: dict[BranchEnd, int] = {}
    for row in table:
        own = _figures(row)
        for end in row.attempt(_branches, row, grid, switching) or ():
            first = first_rows.setdefault(end, row.position)
            if first != row.position:
                row.complain(f"the branch {grid.branches.end_name(end)} is in row {first} already; keep one.")
            if own.get("tap_sigma") and _is_a_line(grid, end):
                row.complain(f"{grid.branches.end_name(end)} is no transformer, so it has no tap; clear tap_sigma.")
            for column, figure in own.items():
                figures[column][end] = figure
    table.finish()
    return figures, table.notes


def _figures(row: Row) -> dict[str, float]:
    found = {}
    for column, most in _MOST.items():
        figure = row.number(column, whole=1)
        if figure is not None and figure > most:
            row.complain(f"{column} is a fraction up to {most:g}, not {figure:g}; write 5 % as 0.05 or 5%.")
        elif figure is not None:
            found[column] = figure
    if not found and not row.faulty:
        row.complain("it has no impedance_uncertainty and no tap_sigma; fill one in.")
    return found


def _branches(row: Row, grid: Grid, switching: Switching) -> list[BranchEnd]:
    """The branches that a row names, each by its from-end. One that is open counts in a scenario that closes it."""

    def one_name(end: BranchEnd) -> BranchEnd:
        if grid.branches.find_terminal(end) is None and grid.branches.ties_named(end):
            return grid.branches.tie(end)
        ends = grid.terminals
        terminal = grid.branches.terminal(end)
        from_end = terminal % ends.branch_count
        return ends.end(from_end if grid.can_be_metered[from_end] else terminal)

    if row.text("branch"):
        return list(switching.branches(row.text("branch"), one_name))
    buses = [row.label(column, required=True) for column in ("bus", "to_bus")]
    if not all(buses):
        return []
    circuit = circuit_id(row.label("circuit")) if row.text("circuit") else None
    return [one_name(BranchEnd(grid.bus(buses[0]), grid.bus(buses[1]), circuit))]


def _is_a_line(grid: Grid, end: BranchEnd) -> bool:
    terminal = grid.branches.find_terminal(end)
    return terminal is not None and not grid.terminals.is_transformer[terminal]
