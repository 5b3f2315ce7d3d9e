"""The covariance of the sites in a history. Its files go through the same reader as meter exports."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridsense.arguments import is_path
from gridsense.arrays import Floats
from gridsense.errors import InputError, listing
from gridsense.files.times import time_text
from gridsense.inputs.covariance_checks import checked_covariance
from gridsense.inputs.covariance_files import SiteCovariance, is_array, real_matrix, site_names
from gridsense.inputs.history.blocks import Block, in_order_of_time, joined
from gridsense.inputs.history.by_column import HistoryTable, check_width
from gridsense.inputs.history.by_meter import AnySite, block_of
from gridsense.inputs.history.checks import check_values, without_dead_readings
from gridsense.inputs.history.estimator import LEAST_READINGS, estimate_covariance
from gridsense.inputs.meter_data.exports import Export
from gridsense.inputs.meter_data.findings import ReadingLog, Remark, SetAsideCause
from gridsense.inputs.meter_data.reader import SeriesReader, open_table, place_of
from gridsense.inputs.meter_data.rules import ReadingRules, SeriesTable
from gridsense.inputs.meter_data.stated import StatedRoles
from gridsense.meters.meter import Site
from gridsense.outcomes import ColumnRead, Readings


def read_history(source: Any, columns: Mapping[str, str] | None = None) -> SiteCovariance:
    """The covariance of a history in an array, a data frame or a file. `columns` is what `profile_columns` says."""
    findings = ReadingLog(said_first=(SetAsideCause.DEAD, SetAsideCause.FLAT_RUN, Remark.CONSTANT))
    if is_array(source):
        name = str(source) if is_path(source) else "the history"
        if columns:
            raise InputError(f"`profile_columns` would have no effect: {name} is an array, and has no headings.")
        block = Block(name, None, real_matrix(source, name))
    else:
        block = read_block(source, StatedRoles(columns or {}), findings)
        if block.names is None:
            findings.note(f"{block.place} has no header, so its sites are numbered from 0.")
    name = block.place
    sites: list[Site] = list(range(block.values.shape[1])) if block.names is None else site_names(block.names, name)
    values = without_dead_readings(block.values, block.instants, sites, findings)
    notes = findings.notes()
    check_values(values, sites, name, notes)
    kept = np.isfinite(values).sum(axis=0) >= LEAST_READINGS
    if not kept.any():
        raise InputError(f"{name} has no site with {LEAST_READINGS} or more readings. Give a longer history.")
    if not kept.all():
        short = listing(site for site, keep in zip(sites, kept, strict=True) if not keep)
        notes.append(f"Left out, with fewer than {LEAST_READINGS} readings: {short}.")
    data = covariance_of(values[:, kept], [site for site, keep in zip(sites, kept, strict=True) if keep], name, notes)
    readings = _readings(block._replace(values=values), findings)
    return replace(data, instants=block.instants, time_fault=block.time_fault, readings=readings)


def read_block(source: Any, stated: StatedRoles, findings: ReadingLog) -> Block:
    """The values of any time series in its own units, with a column for each site or a row for each reading."""
    blocks = []

    def open_history(table: SeriesTable, export: Export, rules: ReadingRules) -> Callable[[], None]:
        whole = HistoryTable(table)
        if not whole.has_a_row_for_each_meter:
            return lambda: blocks.append(whole.block(findings))
        roles = {} if whole.meter_column is None else {whole.meter_column: "meter"}
        return open_table(table.with_roles(roles), export, rules)

    place = place_of(source)
    rules = ReadingRules(AnySite(), stated, holds_powers=False, check_width=check_width)
    with SeriesReader(rules, findings, open_history) as reader:
        exports = [export for export in reader.read(source) if export.rows]
        for note in stated.unused_doubts(place):
            findings.note(note)
        if exports or not blocks:
            blocks.append(block_of(exports, place, findings))
    return in_order_of_time(joined(blocks, place))


def _readings(block: Block, findings: ReadingLog) -> Readings | None:
    """What was read, where the rows have times."""
    if block.instants is None or block.names is None:
        return None
    if not any(column.mean is not None for column in findings.columns()):
        for name, values in zip(block.names, block.values.T, strict=True):
            findings.column_of_readings(ColumnRead(name, "site"), values)
    seconds = block.instants.astype(np.int64)
    step = float(np.median(np.diff(seconds)))
    span = time_text(seconds.min()), time_text(seconds.max())
    return Readings(len(block.names), *span, step, [step], findings.all_set_aside(), findings.columns())


def covariance_of(values: Floats, sites: list[Site], name: str, notes: list[str]) -> SiteCovariance:
    """The checked covariance of the columns of `values`, in which NaN is a gap. It adds to `notes`."""
    matrix, method = estimate_covariance(values, sites, notes)
    matrix = checked_covariance(matrix, sites, name, notes)
    return SiteCovariance(name, sites, matrix, method, notes, values)
