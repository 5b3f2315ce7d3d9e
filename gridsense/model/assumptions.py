"""What a result rests on, as the labelled lines that are printed with it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gridsense.arguments import SITE_OPTIONS, InMemory
from gridsense.arrays import Indices
from gridsense.errors import counted, listing, mention, plural
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.kalman.persistence import Fading
from gridsense.files.times import step_text
from gridsense.files.timing import typed_time
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid
from gridsense.inputs.catalogue import Catalogue
from gridsense.inputs.corrections.applying import CorrectedCase
from gridsense.inputs.transitions import Transition
from gridsense.meters.kinds import STATION
from gridsense.meters.meter import Meter
from gridsense.model.sites.candidates import Candidates
from gridsense.model.subject import DataSubject, GridSubject, Subject
from gridsense.model.targets import Target
from gridsense.notes import doubt
from gridsense.outcomes import Filter

HEAD_METER_QUESTION = (
    "Do the head meters exist? Station monitors are on offer, and yet a power meter is assumed at the head of each "
    "feeder. If there is none today, give `measurements=forecasts`. If there is, give `measurements=feeder`."
)


def case_line(grid: Grid) -> str:
    line = f"{grid.shown_name}: {counted(len(grid.node_of), 'bus')}, {counted(len(grid.branch_terminals), 'branch')}"
    if not grid.ports.is_balanced:
        line += f", unbalanced with {counted(len(grid.voltmeters()), 'voltage')}"
    return line


def grid_assumptions(grid: Grid, estimator: Estimator) -> dict[str, str]:
    """The case with what is exact in it, and the existing measurements."""
    model = estimator.model
    magnitudes = _pinned_buses(model.grid, model.magnitude_nodes)
    angles = _pinned_buses(model.grid, model.angle_nodes)
    pinned = {"voltage": angles} if magnitudes == angles else {"magnitude": magnitudes, "angle": angles}
    where = "at swing" if grid.ports.is_balanced else "of the source behind"
    parts = [case_line(grid)]
    for what, buses in pinned.items():
        if buses:
            names = listing(map(grid.short_name, buses), 5)
            parts.append(f"the {what} {where} {plural('bus', len(buses))} {names} is exact")
    if not angles:
        parts.append("angles are on the phasor readings' reference")
    existing = estimator.existing
    network = {} if estimator.parameters is None else {"Network": estimator.parameters.text}
    if isinstance(grid.source, CorrectedCase):
        network["Corrections"] = (
            f"{grid.source.place}, from {grid.source.corrections.origin}; each device is at its mean"
        )
    return {"Case": "; ".join(parts), **network, "Existing": f"{existing.name}: {existing.description}"}


def _pinned_buses(grid: Grid, free_nodes: Indices) -> list[Bus]:
    pinned = np.delete(np.arange(grid.node_count), free_nodes)
    return [grid.bus_at(node) for node in pinned.tolist()]


def offer_assumptions(candidates: Candidates, devices: Catalogue, target: Target) -> dict[str, str]:
    """The new meters, where they may go, and which error counts."""
    subject = candidates.subject
    lines = {"New meters": devices.description}
    inputs = subject.settings.arguments
    offered = {device[:3] for device in subject.catalogue.devices}
    if "preset" in inputs:
        lines["Preset"] = f"{inputs['preset']}, which assumes the accuracies above where no option or file gives them"
    own = [meter for meter in candidates.meters[: candidates.required] if meter[:3] not in offered]
    if own:
        lines["Required"] = Catalogue.of(own).description
    lines |= site_lines(inputs)
    if "weights" in inputs:
        lines["Error of"] = f"{target.text}, weighted by {_short(inputs['weights'])}"
    elif target.name not in ("voltage", "value"):
        lines["Error of"] = target.text
    return lines


def site_lines(inputs: Mapping[str, object]) -> dict[str, str]:
    """A line on the options that limit the sites, if any does."""
    given = [f"{mention(name)} {_short(inputs[name])}" for name in SITE_OPTIONS if name in inputs]
    return {"Sites": "; ".join(given)} if given else {}


def scenario_lines(names: Sequence[str]) -> dict[str, str]:
    """A line on the scenarios, if there are any."""
    return {"Scenarios": f"{counted(len(names), 'operating point')}: {listing(names, 6)}"} if names else {}


def _short(value: object) -> str:
    return "the values given" if isinstance(value, InMemory) else listing(str(value).split(","))


def filter_of(subject: Subject, devices: Catalogue) -> Filter | None:
    """What a study assumes of time, or None if its estimator is static."""
    kalman = subject.kalman
    if kalman.is_static:
        return None
    persistence = kalman.persistence
    seconds = persistence.seconds if isinstance(persistence, Fading) else None
    timings = [device.timing for device in devices.devices] + [timing for _, _, timing in devices.by_site.values()]
    has_late_meters = any(kalman.of_new(timing).delay for timing in timings)
    transition = None
    if isinstance(subject, GridSubject):
        own = [reading.timing for table in subject.existing.tables.values() for reading in table]
        has_late_meters |= any(timing.delay for timing in own)
        timings += own
    elif isinstance(subject, DataSubject) and isinstance(subject.process, Transition):
        transition = subject.process.name
    return Filter(
        *kalman.reporting,
        persistence=seconds,
        is_learnt=subject.settings.profiles.learns_persistence,
        transition=transition,
        has_late_meters=has_late_meters,
        has_own_timings=any(timing.is_given for timing in timings),
    )


def short_window_notes(subject: GridSubject, meters: Sequence[Meter]) -> list[str]:
    """A note if the existing meters' reports do not reach back to the latest one of a new meter."""
    kalman = subject.kalman
    reporting = kalman.reporting
    reach = reporting.interval * (reporting.window - 1)
    delay = max((kalman.of_new(timing).delay or 0 for timing in {meter.timing for meter in meters}), default=0)
    if reporting.window == 1 or delay <= reach:
        return []
    return [
        f"The window of a live meter reaches back {step_text(reach)}, and new meters report {step_text(delay)} late. "
        f"With `window` {math.ceil(delay / reporting.interval) + 1} their reports would overlap, which may change the "
        "best layout."
    ]


def between_steps_doubts(subject: GridSubject, estimator: Estimator, meters: Sequence[Meter]) -> list[str]:
    """A doubt if a study with profiles has reports between their steps, of which they say nothing."""
    if subject.learning is None or subject.kalman.is_static:
        return []
    step = subject.learning.history.step
    if not np.any(estimator.window(meter.timing for meter in meters).ages % step):
        return []
    text = (
        f"The profiles have a step of {step_text(step)}, and some reports fall between those times. The loads are "
        "taken to stand still in between, which real ones do not"
    )
    if not subject.settings.profiles.learns_persistence:
        return [f"{text}. That is so in a back-test and in the margin."]
    return [doubt(f"{text}, so the error may be larger. Give finer profiles, or `interval` {typed_time(int(step))}.")]


def risk_notes(subject: GridSubject, targets: Sequence[Target]) -> list[str]:
    """What a study of the limits should say, given its target at each operating point."""
    notes: list[str] = []
    if not subject.grid.limits and subject.settings.scoring.limits is None:
        notes.append(
            doubt("The case has no voltage limits, so no voltage counts as at risk. Give `limits`, as 0.9,1.1.")
        )
    at_risk = [target.at_risk for target in targets if target.at_risk]
    if not any(len(own.loadings) or own.weights.max() > 1 for own in at_risk):
        notes.append("Nothing is at risk of passing a limit, so the meters are placed for the voltage error.")
    return notes


def head_meter_doubts(subject: GridSubject) -> list[str]:
    """A question, if station monitors are on offer and the typical set assumes the most of what they would read."""
    offers_one = any(STATION.name in (device.kind, device.name.casefold()) for device in subject.catalogue.devices)
    assumes_head_meters = subject.existing.is_assumed and "feeder" in subject.existing.sets
    return [HEAD_METER_QUESTION] if offers_one and assumes_head_meters else []
