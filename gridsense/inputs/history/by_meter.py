"""A history in the shapes of meter exports, where each meter is a site. Its values stay in the file's unit."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from gridsense.errors import InputError, listing
from gridsense.inputs.covariance_files import check_site_count
from gridsense.inputs.history.blocks import Block
from gridsense.inputs.meter_data.assembly import Pace, local_clock, settled_directions, timeline_for
from gridsense.inputs.meter_data.exports import MAX_VALUES, Channel, Export, too_large
from gridsense.inputs.meter_data.findings import ReadingLog, SetAsideCause
from gridsense.inputs.meter_data.overlaps import counted_twice
from gridsense.inputs.meter_data.runs import ChannelSeries, ChannelSource, RunMaker
from gridsense.inputs.meter_data.sums import net_power
from gridsense.inputs.meter_data.timeline import Samples, Timeline, all_keys, on_keys
from gridsense.inputs.meter_data.words import Flow, meaning_of, shown_unit
from gridsense.notes import doubt
from gridsense.outcomes import ColumnRead

Runs = dict[tuple[Flow, str], ChannelSeries]


class AnySite:
    """With no grid, any name is a site's, unless it only says what is read."""

    can_be_wrong = False
    has_a_map = False

    def is_mapped(self, name: str) -> bool:
        return False

    def knows(self, name: str) -> bool:
        return bool(name) and not meaning_of(name).is_only_a_value

    def check(self, export: Export) -> None:
        check_site_count(len(export.not_zero), export.place)


def block_of(exports: Sequence[Export], place: str, findings: ReadingLog) -> Block:
    sources = _sources_by_site(exports)
    check_site_count(len(sources), place)
    clock = local_clock(list(sources.values()))
    runs = {site: RunMaker(f"'{site}'", clock, findings).by_channel(own) for site, own in sources.items()}
    runs = {site: own for site, own in runs.items() if own}
    for export in exports:
        export.check()
        export.faults.report(findings)
    if not runs:
        raise InputError(" ".join([f"{place} holds no readings that can be used.", *findings.notes()]))
    units = {_unit_of(source.channel) for own in sources.values() for source in own} - {""}
    if len(units) > 1:
        text = f"{place} has readings in {listing(sorted(units))}, and their errors are added as if in one unit."
        findings.note(doubt(f"{text} Leave some out, with `profile_columns` NAME=skip."))
    timeline = timeline_for([Pace.of(next(iter(own.values()))) for own in runs.values()], clock)
    series = [_net(site, sources[site], own, timeline, findings) for site, own in runs.items()]
    keys = all_keys(series)
    if len(keys) * len(series) > MAX_VALUES:
        raise too_large(place)
    return Block(place, list(runs), np.column_stack([on_keys(own, keys) for own in series]), timeline.times(keys))


def _unit_of(channel: Channel) -> str:
    return shown_unit(channel.unit, channel.is_q) if meaning_of(channel.unit).unit else channel.unit


def _sources_by_site(exports: Sequence[Export]) -> dict[str, list[ChannelSource]]:
    """A meter's directions and tariffs are one site. Each of its phases and other quantities is one more."""
    directions = settled_directions(exports)
    by_meter: dict[str, dict[tuple[str, ...], list[ChannelSource]]] = defaultdict(lambda: defaultdict(list))
    for export in exports:
        for channel in export.counts:
            owner = channel.owner
            adds_up = meaning_of(channel.unit).unit or meaning_of(channel.rows).flow or channel.flow is not Flow.IMPORT
            kind = owner.phase, "" if adds_up else channel.rows, _unit_of(channel) or "Q" * channel.is_q
            # As MW, a value stays as it is.
            by_meter[owner.name or owner.place][kind].append(
                ChannelSource(export, channel, "mw", 1.0, *directions[channel])
            )
    sites = {}
    for meter, kinds in by_meter.items():
        differs = [len(set(words)) > 1 for words in zip(*kinds, strict=True)]
        for words, sources in kinds.items():
            sites[" ".join([meter, *filter(None, compress(words, differs))])] = sources
    return sites


def _net(site: str, sources: Sequence[ChannelSource], runs: Runs, timeline: Timeline, findings: ReadingLog) -> Samples:
    """A site's values, less any that it exports."""
    place = sources[0].export.place
    left_out = counted_twice(runs, f"{place}: '{site}'", sources[0].channel.is_q)
    channels = []
    for (flow, part), run in runs.items():
        for source in (own for own in sources if (own.flow, own.channel.part) == (flow, part)):
            _record(source, run, len(runs) > 1, (flow, part) in left_out, findings)
        if (flow, part) in left_out:
            findings.set_aside(SetAsideCause.COUNTED_TWICE, f"'{site}'", len(run.values), part or flow.name.lower())
            continue
        if meaning_of(sources[0].channel.unit).unit.endswith("h"):  # an energy is that of the study's step
            run = replace(run, values=run.values * (timeline.step / run.steps))
        if len(runs) > 1 and flow in (Flow.EXPORT, Flow.GENERATION) and np.nansum(run.values) > 0:
            run = replace(run, values=-run.values)
        channels.append(timeline.sampled(run.starts, run.is_second, run.steps, run.values, place))
    return net_power(channels, are_whole_days=all(source.channel.step for source in sources))


def _record(
    source: ChannelSource, run: ChannelSeries, is_one_of_several: bool, is_left_out: bool, findings: ReadingLog
) -> None:
    """Record how a column was read. A direction matters only where a site has several channels."""
    channel = source.channel
    direction = source.flow.name.lower() if is_one_of_several else ""
    unit = _unit_of(channel)
    role = "not used" if is_left_out else "value"
    findings.column_of_readings(ColumnRead(channel.heading, role, channel.rows, direction, unit, unit), run.values)
    if is_one_of_several and source.guess:
        findings.guessed(source.guess, direction, channel.rows or channel.heading)
