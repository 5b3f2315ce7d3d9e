"""From the channels of all the files to the power that each set of devices draws, on one timeline."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gridsense.errors import InputError, listing
from gridsense.files.times import Times
from gridsense.grid.model import Grid
from gridsense.inputs.meter_data.exports import Channel, Export, Owner
from gridsense.inputs.meter_data.findings import ReadingLog, Remark, SetAsideCause
from gridsense.inputs.meter_data.meter_map import Link
from gridsense.inputs.meter_data.overlaps import counted_twice, hides_generation
from gridsense.inputs.meter_data.runs import ChannelSeries, ChannelSource, RunMaker
from gridsense.inputs.meter_data.sums import net_power, total_power
from gridsense.inputs.meter_data.timeline import LocalClock, Samples, Timeline, lag_of
from gridsense.inputs.meter_data.words import Flow, Guess, settled_flow, shown_unit
from gridsense.outcomes import ColumnRead

_METERS_SURVEYED = 200
_SUPPLYING = (Flow.EXPORT, Flow.GENERATION)

Devices = tuple[int, ...]


@dataclass
class MeterRecord:
    """All that the files have of one meter, or of the devices' whole power."""

    name: str
    devices: Devices
    is_one_of_many: bool
    sources: list[ChannelSource] = field(default_factory=list)

    @property
    def has_directions(self) -> bool:
        return any(source.flow in _SUPPLYING for source in self.sources)


class Drawn(NamedTuple):
    """What some devices draw together, in MW and Mvar."""

    p: Samples
    q: Samples | None


def meters_by_devices(
    links: Mapping[Export, Mapping[Owner, Sequence[Link]]], grid: Grid, unit: str | None
) -> dict[Devices, list[MeterRecord]]:
    """The meters of each set of devices. No device is in two sets."""
    meters: dict[tuple[Devices, str], MeterRecord] = {}
    directions = settled_directions(links)
    for export, of_owner in links.items():
        for channel in export.counts:
            for link in of_owner.get(channel.owner, ()):
                new = MeterRecord(channel.owner.shown, link.devices, bool(link.meter))
                meter = meters.setdefault((link.devices, link.meter), new)
                meter.sources.append(ChannelSource(export, channel, channel.unit, link.scale, *directions[channel]))
    for meter in meters.values():
        _check_names(meter)
        own_unit = next((source.unit for source in meter.sources if source.unit), "mw")
        meter.sources = [source._replace(unit=source.unit or unit or own_unit) for source in meter.sources]

    # Meters whose devices overlap, such as those of one phase and of all three, can only be used as their sum.
    group_of: dict[int, Devices] = {}
    for devices in dict.fromkeys(meter.devices for meter in meters.values()):
        joined = tuple(sorted({other for device in devices for other in group_of.get(device, (device,))}))
        group_of |= dict.fromkeys(joined, joined)
    groups = defaultdict(list)
    for meter in meters.values():
        groups[group_of[meter.devices[0]]].append(meter)
    for group in groups.values():
        _check_overlap(group, grid)
    return dict(sorted(groups.items()))


def settled_directions(exports: Iterable[Export]) -> dict[Channel, tuple[Flow, Guess | None]]:
    """Each channel's direction beside all the others, and the word that still leaves it in doubt."""
    channels = [channel for export in exports for channel in export.counts]
    of_p = {(channel.flow, channel.guess) for channel in channels if not channel.is_q}
    return {channel: settled_flow(channel.flow, channel.guess, of_p) for channel in channels}


def _check_names(meter: MeterRecord) -> None:
    """Refuse a file that gives the same power under two names, as `5` and `Sawmill`."""
    first_owner: dict[tuple[object, ...], Owner] = {}
    for export, channel, *_ in meter.sources:
        first = first_owner.setdefault((export, channel.is_q, channel.flow, channel.part), channel.owner)
        if not meter.is_one_of_many and first.shown.casefold() != channel.owner.shown.casefold():
            raise InputError(
                f"{export.place}: {channel.owner.shown} repeats {first.shown}; keep one. If they are two meters, "
                "give a `meter_map`."
            )


def _check_overlap(meters: Sequence[MeterRecord], grid: Grid) -> None:
    wholes = [meter for meter in meters if not meter.is_one_of_many]
    are_phases = all(source.channel.owner.phase for meter in wholes for source in meter.sources)
    if len(meters) > 1 and wholes and not are_phases:
        other = next(meter for meter in meters if meter is not wholes[0])
        devices = listing((grid.devices.name[device] for device in wholes[0].devices if device in other.devices), 3)
        place = wholes[0].sources[0].export.place
        raise InputError(f"{place}: the profiles of {wholes[0].name} and {other.name} both hold {devices}; keep one.")


def local_clock(meters: Sequence[Sequence[ChannelSource]]) -> LocalClock:
    """The clock of the fullest meter that is not stamped in UTC. One with a summer time goes first."""
    is_local = {source.export: False for sources in meters for source in sources}
    is_local = {export: bool(export.stamps.offsets - {0.0}) for export in is_local}
    changes = {export: len(export.stamps.offsets) > 1 for export in is_local}

    def rank(sources: Sequence[ChannelSource]) -> tuple[bool, int]:
        return not any(changes[own.export] for own in sources), -sum(own.export.counts[own.channel] for own in sources)

    for sources in sorted(meters, key=rank):
        if any(is_local[source.export] for source in sources):
            parts = [source.export.readings(source.channel).times for source in sources]
            times = Times(*map(np.concatenate, zip(*parts, strict=True)))
            if np.nan_to_num(times.offset).any():
                return LocalClock.of(times)
    return LocalClock()


class Pace(NamedTuple):
    """How many seconds of a run have each step, and how long after the whole step its readings come."""

    seconds_by_step: Mapping[int, int]
    lag: int

    @classmethod
    def of(cls, run: ChannelSeries) -> "Pace":
        steps, counts = np.unique(run.steps, return_counts=True)
        return cls(dict(zip(steps.tolist(), (steps * counts).tolist(), strict=True)), lag_of(run.starts, int(steps[0])))


def timeline_for(paces: Sequence[Pace], clock: LocalClock) -> Timeline:
    """The timeline whose step is the finest that a quarter of the readings' time has."""
    seconds_by_step: Counter[int] = Counter()
    for pace in paces:
        seconds_by_step.update(pace.seconds_by_step)
    ordered = sorted(seconds_by_step)
    covered = np.cumsum([seconds_by_step[step] for step in ordered])
    step = ordered[int(np.searchsorted(covered, covered[-1] / 4))]
    return Timeline(clock, step, max(min(pace.lag % step if pace.lag > 0 else 0 for pace in paces), 0))


class Assembler:
    """Makes the powers of each set of devices. A forecast is not screened, since it may well be flat."""

    def __init__(self, grid: Grid, findings: ReadingLog, screens: bool) -> None:
        self._grid = grid
        self._findings = findings
        self._screens = screens
        self._expects_registers = False
        #: For each step in seconds, how many meters mostly have it.
        self.steps: Counter[int] = Counter()

    def survey(self, meters: Sequence[MeterRecord], clock: LocalClock) -> Timeline:
        """The timeline that suits the meters, from a sample of them."""
        runs = []
        registers = []
        for meter in meters[:: len(meters) // _METERS_SURVEYED + 1]:
            maker = RunMaker(meter.name, clock, ReadingLog())
            for run in list(self._runs(meter, maker, is_q=False).values())[:1]:
                runs.append(Pace.of(run))
                registers.append(maker.as_powers(run, False)[1])
        if not runs:
            raise InputError(f"{meters[0].sources[0].export.place} has a Q with no P, or only gaps. Add the P.")
        self._expects_registers = 2 * sum(registers) >= len(registers)
        return timeline_for(runs, clock)

    def drawn(self, devices: Devices, meters: Sequence[MeterRecord], timeline: Timeline) -> Drawn | None:
        """The power of the devices, or None if their meters have no readings."""
        in_case = self._in_case(devices)
        q_per_p = in_case.imag / in_case.real if in_case.real else 0.0
        p_by_meter: dict[str, Samples] = {}
        q_by_meter: dict[str, Samples] = {}
        for number, meter in enumerate(meters):
            own = self._of_meter(meter, timeline)
            name = meter.name if meter.name not in p_by_meter else f"{meter.name} ({number + 1})"
            if own is not None:
                p_by_meter[name] = own.p
                if own.q is not None:
                    q_by_meter[name] = own.q
        if not p_by_meter:
            return None
        p = total_power(p_by_meter, timeline, self._findings)
        if not q_by_meter:
            return Drawn(p, None)
        at_power_factor = {name: Samples(keys, q_per_p * values) for name, (keys, values) in p_by_meter.items()}
        return Drawn(p, total_power(at_power_factor | q_by_meter, timeline, self._findings))

    def _in_case(self, devices: Devices) -> complex:
        return complex(self._grid.devices.power[list(devices)].sum()) * self._grid.base_mva

    def _of_meter(self, meter: MeterRecord, timeline: Timeline) -> Drawn | None:
        p = self._net(meter, timeline, is_q=False)
        q = self._net(meter, timeline, is_q=True)
        if p is None:
            if q is not None and not any(not source.channel.is_q for source in meter.sources):
                raise InputError(f"{meter.sources[0].export.place}: {meter.name} has a Q with no P; add its P.")
            return None
        gives_output = self._is_generator(meter) and not meter.has_directions and np.nanmean(p.values) > 0
        if gives_output:
            return Drawn(Samples(p.keys, -p.values), q and Samples(q.keys, -q.values))
        return Drawn(p, q)

    def _is_generator(self, meter: MeterRecord) -> bool:
        return bool(self._grid.devices.is_generator[list(meter.devices)].all())

    def _runs(self, meter: MeterRecord, maker: RunMaker, is_q: bool) -> dict[tuple[Flow, str], ChannelSeries]:
        """The meter's channels of P or of Q with their steps, the fullest first."""
        in_case = self._in_case(meter.devices)
        sources = [source for source in meter.sources if source.channel.is_q == is_q]
        return maker.by_channel(sources, per_unit=in_case.imag if is_q else in_case.real)

    def _record(
        self, meter: MeterRecord, key: tuple[Flow, str], is_q: bool, run: ChannelSeries, is_used: bool = True
    ) -> None:
        """Record how the columns of a channel were read, with its powers, and any doubt about its direction."""
        flow, part = key
        is_output = self._is_generator(meter) and not meter.has_directions
        direction = (Flow.GENERATION if is_output else flow).name.lower()
        role = ("Q" if is_q else "P") if is_used else "not used"
        for source in meter.sources:
            channel = source.channel
            if (source.flow, channel.part, channel.is_q) != (flow, part, is_q):
                continue
            unit = shown_unit(source.unit, is_q)
            column = ColumnRead(channel.heading, role, channel.rows, direction, unit, "kvar" if is_q else "kW")
            self._findings.column_of_readings(column, 1000 * run.values / (source.scale or 1.0))
            if source.guess and is_used and not is_output:
                is_in_the_rows = source.guess.word.lower() in channel.rows.lower()
                self._findings.guessed(source.guess, direction, channel.rows if is_in_the_rows else channel.heading)

    def _net(self, meter: MeterRecord, timeline: Timeline, is_q: bool) -> Samples | None:
        """The meter's net P or Q, or None if it has no reading of it."""
        maker = RunMaker(meter.name, timeline.clock, self._findings)
        expects_a_register = self._expects_registers or any(own.channel.may_be_a_register for own in meter.sources)
        runs = {key: maker.as_powers(run, expects_a_register)[0] for key, run in self._runs(meter, maker, is_q).items()}
        place = meter.sources[0].export.place
        if hides_generation(runs):
            self._findings.remark(Remark.NET_NEVER_NEGATIVE, meter.name)
        for key in counted_twice(runs, f"{place}: {meter.name}", is_q):
            flow, part = key
            run = runs.pop(key)
            self._record(meter, key, is_q, run, is_used=False)
            self._findings.set_aside(
                SetAsideCause.COUNTED_TWICE, meter.name, len(run.values), part or flow.name.lower()
            )
        if (
            {flow for flow, _ in runs} == {Flow.GENERATION}
            and not meter.is_one_of_many
            and not self._is_generator(meter)
        ):
            self._findings.remark(Remark.ONLY_GENERATION, meter.name)
        in_case = abs(self._in_case(meter.devices))
        if runs and not is_q:
            self.steps[int(np.median(next(iter(runs.values())).steps))] += 1
        channels = []
        for (flow, part), run in runs.items():
            if self._screens:
                run = maker.screened(run, in_case, may_stand_still=is_q or len(runs) > 1 or self._is_generator(meter))
            self._record(meter, (flow, part), is_q, run)
            if flow in _SUPPLYING and np.nansum(run.values) > 0:  # some exports have their sign already
                run = replace(run, values=-run.values)
            channels.append(timeline.sampled(run.starts, run.is_second, run.steps, run.values, place))
        if not channels:
            return None
        keys, values = net_power(channels, are_whole_days=all(source.channel.step for source in meter.sources))
        if len(channels) > 1 and self._screens and not is_q and not self._is_generator(meter):
            times = timeline.times(keys).astype(np.int64)
            none = np.zeros(len(keys), bool)
            net = ChannelSeries(times, none, values, none, none, np.full(len(keys), timeline.step), is_regular=False)
            values = maker.screened(net, in_case, may_stand_still=False).values
        return Samples(keys, values.astype(np.float32)) if np.isfinite(values).any() else None
