"""What a track says: whether the stated accuracy holds, which meters are faulty, and which records to correct."""

import math
from collections import defaultdict
from collections.abc import Sequence

from gridsense.errors import counted, listing
from gridsense.grid.model import Grid
from gridsense.outcomes import TrackOutcome
from gridsense.outcomes.track import CLEARLY_OFF, Cause, DeviceLevel, Promise, TrackedMeter
from gridsense.report import wording as say
from gridsense.report.summaries.estimate import branch_of, parameter_text, parameters_table
from gridsense.report.summaries.parts import Summary, TextTable

_MOST_ROWS = 20
_SURE = 0.99
_LEAST_WRONG_SOURCE = 0.005
_CAUSES = {
    Cause.TAPS: "off-load taps that are not where the case has them",
    Cause.IMPEDANCES: "impedances that are not as the case has them",
    Cause.SOURCE_LEVEL: "a source whose voltage is not the case's",
    Cause.SOURCE_SPREAD: "a source whose voltage varies more than is assumed",
    Cause.DEVICE_LEVELS: "loads or generators that are not at the case's levels",
    Cause.DEVICE_SPREADS: "loads or generators that vary more than is assumed",
    Cause.UNKNOWN: "not in the model: wrong impedances or switch states, or meters coarser than their sigma",
}


def of_track(result: TrackOutcome, verbose: bool) -> Summary:
    grid = result.context.grid
    assert grid is not None
    if not len(result.clock):
        rows = [{"Name": meter.name, "Unit": meter.unit} for meter in result.meters]
        verdict = ["A table of readings has a column time, and one for each of these names."]
        next_step = "write that table with --out FILE, fill it in, and give it as --readings."
        tables = [TextTable("Meters", rows, ["Name", "Unit"])]
        return Summary(f"There are no readings yet, of {counted(len(rows), 'meter')}", verdict, next_step, tables)
    faulty = [meter for meter in result.meters if meter.state != "ok"]
    verdict = [
        _promise_text(result),
        _faults_text(result, faulty),
        *_records_text(result, grid),
        *_episodes_text(result),
    ]
    shown = [*result.parameters, *result.suspect_taps] if verbose else result.to_correct[:_MOST_ROWS]
    tables = [
        _meters_table(result.meters if verbose else faulty, verbose),
        parameters_table(shown, grid),
        _devices_table(result.devices if verbose else _wrong_levels(result)[:_MOST_ROWS], verbose),
        _episodes_table(result, verbose),
    ]
    details = [*_untold_text(result, grid), *_sources_text(result, grid)]
    is_sure = bool(result.agrees) and not faulty and not result.episodes
    return Summary(
        _headline(result), verdict, _next_step(result, faulty), [own for own in tables if own.rows], details, is_sure
    )


def _headline(result: TrackOutcome) -> str:
    if result.promise is None:
        return f"The grid is estimated at {counted(result.times, 'time')}, but the stated accuracy cannot be checked"
    return "The stated accuracy holds" if result.agrees else "The stated accuracy does not hold"


def judged_meters(promise: Promise) -> str:
    return counted(promise.meter_count, "witness" if promise.has_witnesses else "voltage meter")


def _promise_text(result: TrackOutcome) -> str:
    promise = result.promise
    if promise is None:
        return "That takes a voltage meter with sound readings, among the witnesses if there are any."
    observed, predicted = (say.error_text(own, "%") for own in (promise.observed_rms, promise.predicted_rms))
    how = "kept out of the estimate" if promise.has_witnesses else "each left out in turn"
    text = (
        f"Over {counted(result.times, 'time')}, the RMS error at {judged_meters(promise)}, {how}, is {observed} of "
        f"nominal. The prediction is {predicted}, and {100 * promise.coverage:.1f} % of the errors are in their "
        "99 % band."
    )
    return text if promise.cause is None else f"{text} The likeliest cause is {_CAUSES[promise.cause]}."


def _faults_text(result: TrackOutcome, faulty: list[TrackedMeter]) -> str:
    if not faulty:
        return f"No fault is found in {counted(len(result.meters), 'meter')}."
    by_state = defaultdict(list)
    for meter in sorted(faulty, key=lambda own: -own.set_aside if own.readings else -math.inf):
        by_state[meter.state].append(meter.name)
    groups = "; ".join(f"{state}: {listing(names, 3)}" for state, names in by_state.items())
    count = counted(len(result.meters), "meter")
    return f"Faults are found in {len(faulty):,} of {count}, and set aside for the times concerned ({groups})."


def _wrong_levels(result: TrackOutcome) -> list[DeviceLevel]:
    """The devices that are plainly not at half to twice the case's power, the furthest first."""

    def distance(own: DeviceLevel) -> float:
        return abs(own.p_mw - own.p_mw_in_case)

    far = [own for own in result.devices if distance(own) > max(CLEARLY_OFF * own.p_std_mw, abs(own.p_mw_in_case) / 2)]
    return sorted(far, key=lambda own: -round(distance(own), 9))


def _records_text(result: TrackOutcome, grid: Grid) -> list[str]:
    records = [parameter_text(grid, row) for row in result.to_correct]
    parts = [listing(records, 2)] if records else []
    for source in result.sources:
        if abs(source.vm_pu - source.vm_pu_in_case) > max(CLEARLY_OFF * source.vm_std_pu, _LEAST_WRONG_SOURCE):
            levels = f"{source.vm_pu:.3f} pu, where the case has {source.vm_pu_in_case:.3f}"
            parts.append(f"the source at {grid.short_name(source.bus)} ({levels})")
    if wrong := _wrong_levels(result):
        parts.append(f"the level of {counted(len(wrong), 'device')}")
    return [f"Records to correct: {'; '.join(parts)}."] if parts else []


def _untold_text(result: TrackOutcome, grid: Grid) -> list[str]:
    parts = []
    for kind in ("tap", "impedance"):
        if names := list(dict.fromkeys(branch_of(grid, row) for row in result.cannot_tell if row.kind == kind)):
            parts.append(f"the {kind} of {listing(names, 6)}")
    if result.calibrated:
        if unmetered := [own.name for own in result.devices if not own.is_metered]:
            parts.append(f"how the power is shared among {counted(len(unmetered), 'device')} with no meter")
        if not result.sources:
            parts.append("the source's voltage")
        elif not grid.ports.is_balanced and any(source.unbalance is None for source in result.sources):
            parts.append("the source's unbalance")
    return [f"The readings cannot tell {'; '.join(parts)}."] if parts else []


def _sources_text(result: TrackOutcome, grid: Grid) -> list[str]:
    lines = []
    for source in result.sources[:3]:
        unbalance = (
            "" if source.unbalance is None else f", and an unbalance of {100 * math.hypot(*source.unbalance):.2f} %"
        )
        lines.append(
            f"The source at {grid.short_name(source.bus)} lies at {source.vm_pu:.4f} pu (σ {source.vm_std_pu:.4f}), "
            f"with a spread of {100 * source.spread_pu:.2f} %{unbalance}."
        )
    return lines


def _episodes_text(result: TrackOutcome) -> list[str]:
    if not result.episodes:
        return []
    sure = sum(episode.confidence >= _SURE for episode in result.episodes)
    kinds = listing(dict.fromkeys(episode.kind for episode in result.episodes))
    proviso = "" if result.agrees is not False else " That takes the stated accuracy, which does not hold."
    count = counted(len(result.episodes), "episode")
    return [f"The estimate is past a limit in {count} ({kinds}), {sure:,} of them surely.{proviso}"]


def _next_step(result: TrackOutcome, faulty: list[TrackedMeter]) -> str:
    if result.suspect_taps:
        return "estimate the taps, with --tap-sigma 2.5% --calibrate FILE. A meter alone behind one may be biased."
    if result.calibrated:
        return f"track other readings, or plan the next meters, with --corrections {result.calibrated}."
    if result.agrees is False:
        return "learn what the case has wrong with --calibrate FILE, and plan with --corrections FILE."
    if faulty:
        return "have the faulty meters checked."
    return "save every estimate with --out FILE, or see them with --report FILE."


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:z.3g}"


def _meters_table(meters: Sequence[TrackedMeter], verbose: bool) -> TextTable:
    """Meters of which the same is said share a row."""
    names = defaultdict(list)
    for meter in sorted(meters, key=lambda own: -own.set_aside):
        names[tuple(_cells(meter, verbose).items())].append(meter.name + " (witness)" * meter.is_witness)
    rows = [{"Meter": listing(own, 4), **dict(cells)} for cells, own in names.items()]
    return TextTable("Meters" if verbose else "Faulty meters", rows, ["Meter", "State", "When"])


def _cells(meter: TrackedMeter, verbose: bool) -> dict[str, str]:
    spans = [
        f"{span.fault}: " * (len(meter.faults) > 1) + " to ".join(dict.fromkeys([span.first, span.last]))
        for span in meter.faults
    ]
    has_a_bias = (verbose or meter.state == "bias") and meter.bias is not None
    has_a_residual = verbose and meter.observed_rms is not None
    return {
        "State": meter.state if meter.readings else "no readings",
        "Set aside": f"{meter.set_aside:,} of {meter.readings:,}",
        "When": "; ".join(spans),
        "Bias": f"{_figure(meter.bias)} ± {_figure(meter.bias_std)} {meter.unit}" if has_a_bias else "",
        "RMS residual": f"{_figure(meter.observed_rms)} {meter.unit}" if has_a_residual else "",
        "Predicted": _figure(meter.predicted_rms) if has_a_residual else "",
    }


def _devices_table(devices: Sequence[DeviceLevel], verbose: bool) -> TextTable:
    rows = [
        {
            "Device": own.name,
            "Mean, kW": f"{1e3 * own.p_mw:z,.1f}",
            "σ, kW": f"{1e3 * own.p_std_mw:,.1f}",
            "Spread, kW": f"{1e3 * own.p_spread_mw:,.1f}",
            "In the case, kW": f"{1e3 * own.p_mw_in_case:z,.1f}",
            "Metered": "yes" if own.is_metered else "no",
        }
        for own in devices
    ]
    return TextTable(
        f"Devices{'' if verbose else ' far from their records'} (load is positive)", rows, ["Device", "Metered"]
    )


def _episodes_table(result: TrackOutcome, verbose: bool) -> TextTable:
    surest = sorted(result.episodes, key=lambda own: (-round(own.confidence, 3), -own.times))
    kept = surest[: 10 * _MOST_ROWS if verbose else _MOST_ROWS // 2]
    rows = [
        {
            "From": own.start,
            "To": own.end,
            "What": own.kind,
            "Furthest out": say.short_name(result.context, own.at) + (f", phase {own.phase}" if own.phase else ""),
            "Value": f"{own.value:.0f} %" if own.kind == "overload" else f"{own.value:.3f} pu",
            "Limit": f"{own.limit:g}",
            "How sure": "over 99 %" if own.confidence > _SURE else f"{100 * own.confidence:.0f} %",
        }
        for own in sorted(kept, key=lambda own: own.start)
    ]
    title = (
        "Episodes past a limit"
        if len(kept) == len(surest)
        else f"The {len(kept)} surest of {len(surest):,} episodes past a limit"
    )
    return TextTable(title, rows, ["From", "To", "What", "Furthest out"])
