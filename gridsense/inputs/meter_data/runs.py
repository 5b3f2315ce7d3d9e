"""From a channel's readings, as the files have them, to powers in MW that each have a start and a length."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridsense.arrays import Floats, Indices, Mask
from gridsense.errors import listing
from gridsense.files.times import DAY, HOUR, may_repeat, time_text
from gridsense.inputs.meter_data import screening
from gridsense.inputs.meter_data.exports import Channel, Export, RawReadings
from gridsense.inputs.meter_data.findings import ReadingLog, Remark, SetAsideCause
from gridsense.inputs.meter_data.timeline import LocalClock, own_steps
from gridsense.inputs.meter_data.words import Flow, Guess

_MEGAWATTS = {"mw": 1.0, "kw": 1e-3, "w": 1e-6}
_SPIKE_TO_CHECK = 10  # times the usual peak
_SPIKE_TO_SET_ASIDE = 100
_MOST_REPEATS_TRIED = 2000


class ChannelSource(NamedTuple):
    """A channel of a file, with the unit that it is taken to have and the factor of the meter map."""

    export: Export
    channel: Channel
    unit: str
    scale: float
    #: Its direction beside the other channels, and the word that still leaves that in doubt.
    flow: Flow
    guess: Guess | None


@dataclass(frozen=True)
class ChannelSeries:
    """A channel's readings in order of time, in MW or MWh. Each array has an entry for each."""

    times: Indices
    is_second: Mask
    values: Floats
    is_energy: Mask
    is_end: Mask
    steps: Indices  # 0 where it is not yet known
    is_regular: bool = True

    def picked(self, which: Indices | Mask) -> "ChannelSeries":
        arrays = (self.times, self.is_second, self.values, self.is_energy, self.is_end, self.steps)
        times, is_second, values, is_energy, is_end, steps = (array[which] for array in arrays)
        return ChannelSeries(times, is_second, values, is_energy, is_end, steps, self.is_regular)

    @property
    def starts(self) -> Indices:
        return self.times - self.steps * self.is_end


class RunMaker:
    """Takes one meter's channels through each stage, and records what it finds under the meter's `name`."""

    def __init__(self, name: str, clock: LocalClock, findings: ReadingLog) -> None:
        self._name = name
        self._clock = clock
        self._findings = findings

    def by_channel(
        self, sources: Sequence[ChannelSource], per_unit: float = 1.0
    ) -> dict[tuple[Flow, str], ChannelSeries]:
        """A run with its steps for each direction and part, the fullest first."""
        by_channel = defaultdict(list)
        for source in sources:
            by_channel[source.flow, source.channel.part].append(source)
        gathered = {key: self._gathered(own, per_unit) for key, own in by_channel.items()}
        runs: dict[tuple[Flow, str], ChannelSeries] = {}
        for key, run in sorted(gathered.items(), key=lambda item: -len(item[1].times)):
            if len(run.times):
                runs[key] = self._with_steps(run, next(iter(runs.values()), None))
        return runs

    def _gathered(self, sources: Sequence[ChannelSource], per_unit: float) -> ChannelSeries:
        """One run from all the files that have a channel. `per_unit` is the MW of 1 pu."""
        parts = []
        for (_, channel, unit, scale, *_), (stamps, values, _) in zip(sources, self._latest(sources), strict=True):
            times, is_second = self._clock.local(stamps)
            is_code = screening.gap_codes(values)
            if is_code.any():
                example = f"{values[is_code][0]:.10g} at {time_text(times[is_code][0])}"
                self._findings.set_aside(SetAsideCause.GAP_CODE, self._name, int(is_code.sum()), example)
            factor = per_unit if unit == "pu" else _MEGAWATTS[unit.removesuffix("h")]
            values = np.where(is_code, np.nan, values) * (factor * scale)
            constants = (
                np.full(len(times), own) for own in (unit.endswith("h"), channel.is_stamped_at_end, channel.step)
            )
            parts.append((times, is_second, values, *constants, np.isnan(stamps.offset)))
        times, is_second, values, is_energy, is_end, steps, is_local = map(np.concatenate, zip(*parts, strict=True))
        run = ChannelSeries(times, is_second, values, is_energy, is_end, steps)
        return run if (np.diff(times) > 0).all() else self._once_each(run, is_local, sources)

    def _latest(self, sources: Sequence[ChannelSource]) -> list[RawReadings]:
        """Each source's readings, without the days that have a later revision in any of them."""
        parts = [source.export.readings(source.channel) for source in sources]
        if not any(part.revised.any() for part in parts):
            return parts
        days = [part.times.wall.astype(np.int64) // DAY for part in parts]
        first = min(own.min(initial=2**62) for own in days)
        latest = np.zeros(max(own.max(initial=first) for own in days) - first + 1, np.int64)
        for part, own in zip(parts, days, strict=True):
            np.maximum.at(latest, own - first, part.revised)
        kept = []
        for part, own in zip(parts, days, strict=True):
            is_replaced = (part.revised > 0) & (part.revised < latest[own - first])
            self._findings.set_aside(SetAsideCause.REVISED, self._name, int(is_replaced.sum()))
            kept.append(part.picked(~is_replaced))
        return kept

    def _once_each(self, run: ChannelSeries, is_local: Mask, sources: Sequence[ChannelSource]) -> ChannelSeries:
        """The run in order, with one reading for each time. Only a clock change excuses a second value."""
        frame = pd.DataFrame({"key": 2 * run.times + run.is_second, "value": run.values.astype(np.float32)})
        has_a_value = frame["key"].isin(frame["key"][frame["value"].notna()])
        distinct = frame[frame["value"].notna() | ~has_a_value].drop_duplicates()
        if len(distinct) < len(frame):
            self._findings.note(f"{sources[0].export.place}: rows that only repeat others are counted once.")
        rows = distinct.index.to_numpy()
        run = run.picked(rows)
        turn = distinct.groupby("key").cumcount().to_numpy()
        for at in np.flatnonzero((turn == 1) & is_local[rows])[:_MOST_REPEATS_TRIED].tolist():
            if may_repeat(int(run.times[at])):
                run.is_second[at] = True
                turn[at] = 0
        keys = 2 * run.times + run.is_second
        run.values[np.isin(keys, keys[turn > 0])] = np.nan
        for time in np.unique(run.times[turn > 0]).tolist():
            sources[-1].export.faults.add(("time", time), self._conflict(time, sources), is_of_headings=True)
        kept = np.flatnonzero(turn == 0)
        return run.picked(kept[np.argsort(keys[kept], kind="stable")])

    def _conflict(self, time: int, sources: Sequence[ChannelSource]) -> str:
        places = dict.fromkeys(source.export.place for source in sources)
        problem = f"{self._name}: the time {time_text(time)} comes twice with different values"
        if len(places) > 1:
            return f"{problem}, in {listing(places, 3)}. Keep one; if they are two meters, name them apart."
        unused = listing((f"'{heading}'" for heading in sources[0].export.unused_columns), 4)
        hint = f" The column {unused} may tell them apart." if unused else ""
        return (
            f"{problem}, and no clock goes back then. Keep one row; if they are two meters, or import and export, "
            f"say so in a column named meter or channel.{hint}"
        )

    def _with_steps(self, run: ChannelSeries, fullest: ChannelSeries | None) -> ChannelSeries:
        """The run with its steps. A channel may leave out its zeros, so they are no longer than in the `fullest`."""
        if run.steps.all():
            return run
        firsts = run.times[np.r_[True, np.diff(run.times) > 0]]
        steps, is_regular = own_steps(firsts, bool(run.is_end[0]))
        steps = steps[np.searchsorted(firsts, run.times)]
        if fullest is not None:
            beside = fullest.steps[np.searchsorted(fullest.times, run.times).clip(max=len(fullest.times) - 1)]
            steps = np.where((steps == 0) | (steps > beside), beside, steps)
            is_regular = is_regular or fullest.is_regular
        if not is_regular:
            self._findings.remark(Remark.IRREGULAR, self._name)
        elif steps.min() != steps.max():
            self._findings.remark(Remark.STEP_CHANGES, self._name, time_text(run.times[np.argmax(steps != steps[0])]))
        steps = np.where(run.steps > 0, run.steps, np.where(steps > 0, steps, HOUR))
        return replace(run, steps=steps, is_regular=is_regular)

    def as_powers(self, run: ChannelSeries, expects_a_register: bool) -> tuple[ChannelSeries, bool]:
        """The run in MW, and whether it was a cumulative register."""
        first_times = run.picked(~run.is_second) if run.is_second.any() else run
        is_energy = bool(run.is_energy.all())
        rises = screening.rises_like_a_register(first_times.values, expects_a_register and is_energy)
        if rises and not is_energy:
            self._findings.remark(Remark.RISING, self._name)
        if rises and is_energy:
            run = self._differenced(first_times, repeated=run.times[run.is_second])
        lengths = (
            run.steps if run.is_regular else np.maximum(np.diff(run.times, prepend=run.times[0] - run.steps[0]), 1)
        )
        powers = np.where(run.is_energy, run.values * (HOUR / lengths), run.values)
        return replace(run, values=powers), rises and is_energy

    def _differenced(self, run: ChannelSeries, repeated: Indices) -> ChannelSeries:
        self._findings.remark(Remark.REGISTER, self._name)
        longest = run.steps if run.is_regular else np.full(len(run.times), np.ptp(run.times) + 1)
        energies, is_unknown = screening.register_differences(run.times, longest, run.values)
        # The first difference after the times that a clock change repeats holds all of them.
        energies[np.searchsorted(run.times, repeated, "right").clip(max=len(energies) - 1)] = np.nan
        return self._without(replace(run, values=energies), is_unknown, SetAsideCause.REGISTER_FALL)

    def screened(self, run: ChannelSeries, in_case: float, may_stand_still: bool) -> ChannelSeries:
        """The run without the readings that no load gives. Its devices have the power `in_case`, in MVA.

        A generator `may_stand_still`, or run flat out, for days.
        """
        if run.is_regular:
            run = self._without(run, screening.catch_ups(run.times, run.steps, run.values), SetAsideCause.CATCH_UP)
        peak = screening.usual_peak(run.values)
        run = self._without(run, np.abs(run.values) > max(_SPIKE_TO_SET_ASIDE * peak, 2 * in_case), SetAsideCause.SPIKE)
        self._remark_on(run, np.abs(run.values) > _SPIKE_TO_CHECK * peak, Remark.SPIKE)
        is_flat = screening.flat_runs(run.times, run.steps, run.values)
        if not is_flat.any():
            return run
        if may_stand_still:
            self._remark_on(run, is_flat & (run.values != 0), Remark.FLAT_RUN)
            return run
        is_stuck = screening.is_out_of_character(run.times, run.values, is_flat)
        self._remark_on(run, is_flat & ~is_stuck, Remark.FLAT_RUN)
        return self._without(run, is_stuck, SetAsideCause.FLAT_RUN)

    def _without(self, run: ChannelSeries, is_bad: Mask, cause: SetAsideCause) -> ChannelSeries:
        if not is_bad.any():
            return run
        self._findings.set_aside(cause, self._name, int(is_bad.sum()), time_text(run.times[is_bad.argmax()]))
        return replace(run, values=np.where(is_bad, np.nan, run.values))

    def _remark_on(self, run: ChannelSeries, is_odd: Mask, remark: Remark) -> None:
        if is_odd.any():
            self._findings.remark(remark, self._name, time_text(run.times[is_odd.argmax()]))
