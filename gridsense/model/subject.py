"""Read what the study is about, which is a grid at its operating points or a bare covariance."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Indices, Mask
from gridsense.errors import InputError, listing
from gridsense.estimation.kalman.window import KalmanModel
from gridsense.formats.load import load_case
from gridsense.grid.model import Grid
from gridsense.inputs.catalogue import Catalogue, read_catalogue
from gridsense.inputs.coordinates import with_coordinates
from gridsense.inputs.corrections.applying import with_corrections
from gridsense.inputs.covariance_files import SiteCovariance, read_covariance
from gridsense.inputs.existing import Existing, read_existing
from gridsense.inputs.filters import kalman_model_of, on_a_clock, read_process
from gridsense.inputs.history import covariance_of, read_history
from gridsense.inputs.history.clock import RowTimes
from gridsense.inputs.history.estimator import LEAST_READINGS
from gridsense.inputs.learning import Learning, held_out, learn, learn_from_half, typical_times
from gridsense.inputs.outages import outage_notes, solved_or_why_not, with_outages
from gridsense.inputs.places import DataPlaces, GridPlaces, Places
from gridsense.inputs.scenarios import MAX_SCENARIOS, Scenario, case_and_weight, read_scenarios
from gridsense.inputs.settings import DataSource, GridSource, Settings
from gridsense.inputs.transitions import Process, Transition, learn_transition
from gridsense.inputs.weights import read_weights
from gridsense.meters.kinds import reads_a_tap
from gridsense.meters.meter import Site
from gridsense.notes import Topic, doubt, first_wording, without
from gridsense.workers import Workers

_SUSPICIOUS_SIGMA = 0.1
_BLOCKS_OF_A_HISTORY = 52
_FEWEST_ROWS_TO_HALVE = 20


class OperatingPoint(NamedTuple):
    """A study with no scenarios has one, with no name."""

    name: str
    share: float
    grid: Grid


@dataclass(frozen=True, eq=False)
class Subject(ABC):
    """What is studied, with the meters on offer and the weight of each site's error."""

    settings: Settings
    places: Places
    catalogue: Catalogue
    weights: Mapping[Site, float]
    notes: Sequence[str]

    @property
    @abstractmethod
    def kalman(self) -> KalmanModel:
        """How the meters report, and on a grid how errors last."""


@dataclass(frozen=True, eq=False)
class DataSubject(Subject):
    """The paper's problem: every site can be read directly."""

    data: SiteCovariance
    process: Process
    #: Of the history's rows. Where they have no dates, they are one interval apart.
    clock: RowTimes
    stated_kalman: KalmanModel
    #: The rows of the history that were not learnt from, if any were kept back.
    is_held_out: Mask | None = None

    @property
    def kalman(self) -> KalmanModel:
        return self.stated_kalman


@dataclass(frozen=True, eq=False)
class GridSubject(Subject):
    grid: Grid
    points: Sequence[OperatingPoint]
    existing: Existing
    learning: Learning | None
    #: Among the notes, those on the existing measurements; and those on the catalogue and the weights.
    existing_notes: Sequence[str]
    option_notes: Sequence[str]

    @property
    def kalman(self) -> KalmanModel:
        return self.existing.kalman

    @property
    def has_scenarios(self) -> bool:
        return bool(self.points[0].name)

    @property
    def is_a_feeder_with_an_exact_source(self) -> bool:
        return not self.existing.free_swing and self.grid.is_distribution


def read_subject(settings: Settings, hold_out: bool = False) -> Subject:
    """What the settings name. With `hold_out`, half of any profiles is kept back for a test."""
    if isinstance(settings.source, DataSource):
        return _read_data_subject(settings, settings.source)
    return read_grid_subject(settings, hold_out)


def _read_data_subject(settings: Settings, source: DataSource) -> DataSubject:
    if source.is_a_history:
        data = read_history(source.table, settings.profiles.columns)
    else:
        data = read_covariance(source.table)
    kalman, clock, time_notes = on_a_clock(settings.filter, data)
    places = DataPlaces(data.name, data.sites, kalman.reporting.window)
    weights, weight_notes = read_weights(settings.scoring.weights, places)
    if not any(weights.get(site, 1.0) for site in data.sites):
        raise InputError("Every site has the weight 0. Give some a weight above 0.")
    catalogue, catalogue_notes = read_catalogue(settings.offer, places, settings.has_time)
    notes = [*data.notes, *time_notes, *catalogue_notes, *weight_notes]
    process = read_process(settings.filter, data, kalman, clock)
    return DataSubject(settings, places, catalogue, weights, notes, data, process, clock, kalman)


def read_grid_subject(settings: Settings, hold_out: bool = False, estimates: bool = True) -> GridSubject:
    """A study that `estimates` the state passes over the outages that its measurements could not follow."""
    assert isinstance(settings.source, GridSource)
    case, three_phase, scenarios, coordinates, outages = settings.source
    if isinstance(case, tuple) and case:
        scenarios = case
        case, _ = case_and_weight(case[0])
    grid = with_corrections(load_case(case, three_phase), settings.measurements.corrections)
    existing, existing_notes = read_existing(grid, settings.measurements, kalman_model_of(settings.filter))
    learning = learn_from_half(grid, settings.profiles) if hold_out else learn(grid, settings.profiles)
    if learning is None:
        notes = list(grid.notes)
    else:
        grid = learning.grid
        existing = existing.having_learnt(learning.errors)
        notes = [*grid.notes, *learning.notes]

    listed = [] if scenarios is None else read_scenarios(scenarios, grid)
    listed = [replace(item, case=grid) if item.case is case else item for item in listed]
    if settings.measurements.corrections is not None and any(item.case is not grid for item in listed):
        raise InputError("With `corrections` a scenario cannot be another case. Use scales, outages and closed ties.")
    times = _typical_times(settings, grid, listed, learning)
    if outages is not None:
        listed = with_outages(listed, outages, grid)
    points = times
    solved = _in_each_scenario(times, listed, grid, existing if estimates else None, settings.workers.start())
    if solved:
        notes += outage_notes(grid, solved)
        kept = [(item, own) for item, own in solved if isinstance(own, Grid)]
        whole = sum(item.weight for item, _ in kept) if outages is not None else 1.0
        points = [OperatingPoint(item.name, item.weight / whole, own) for item, own in kept]
    if points[0].name:
        of_outages = {item.name for item, _ in solved if item.lost is not None}
        notes += _scenario_notes(grid, [point for point in points if point.name not in of_outages], existing)
    grid, coordinate_notes = with_coordinates(grid, coordinates)
    notes += coordinate_notes

    places = _places(grid, points, existing)
    catalogue, catalogue_notes = _read_catalogue(settings, places)
    weights, weight_notes = read_weights(settings.scoring.weights, places)
    option_notes = [*catalogue_notes, *weight_notes]
    notes += [*option_notes, *existing_notes]
    return GridSubject(
        settings, places, catalogue, weights, notes, grid, points, existing, learning, existing_notes, option_notes
    )


def _places(grid: Grid, points: Sequence[OperatingPoint], existing: Existing) -> GridPlaces:
    grids = [point.grid for point in points]
    reports = existing.kalman.reporting.window
    return GridPlaces(grid.name, grid, grids, existing.free_swing, reports, existing.network, existing.reads_taps)


def _read_catalogue(settings: Settings, places: Places) -> tuple[Catalogue, list[str]]:
    """The meters on offer, with a note on any whose sigma looks like a percentage."""
    catalogue, notes = read_catalogue(settings.offer, places, settings.has_time)
    for device in catalogue.devices:
        if reads_a_tap(device.kind) and not places.for_kind(device.kind):
            text = f"No tap of {places.name} is taken as uncertain, so {device.name} has no site."
            mend = "To doubt the records of off-load taps, give `tap_sigma`, such as 2.5%."
            if len(catalogue.devices) == 1:
                raise InputError(f"{text} {mend}")
            notes.append(f"{text} {mend}")
        if device.sigma >= _SUSPICIOUS_SIGMA:
            notes.append(
                f"The {device.name} meters err by {100 * device.sigma:g} %. If you meant 1 %, the sigma is 0.01."
            )
    return catalogue, notes


def _typical_times(
    settings: Settings, grid: Grid, listed: Sequence[Scenario], learning: Learning | None
) -> list[OperatingPoint]:
    """The typical times of the profiles, or else the case itself."""
    time_count = settings.profiles.typical_times
    if learning is not None:
        _check_scenarios_of_profiles(listed, grid, time_count)
    if learning is None or time_count == 1:
        return [OperatingPoint("", 1.0, grid)]
    return [OperatingPoint(*time) for time in typical_times(learning, time_count, settings.workers.start())]


def _check_scenarios_of_profiles(listed: Sequence[Scenario], grid: Grid, times: int) -> None:
    if any(item.case is not grid for item in listed):
        raise InputError("With `profiles` a scenario cannot be another case. Use scales, outages and closed ties.")
    if times * len(listed) > MAX_SCENARIOS:
        raise InputError(
            f"{times} typical times in each of {len(listed)} scenarios are more than the limit of {MAX_SCENARIOS} "
            "operating points. Keep fewer scenarios, or lower `profile_times`."
        )


def _in_each_scenario(
    times: Sequence[OperatingPoint], listed: Sequence[Scenario], grid: Grid, existing: Existing | None, workers: Workers
) -> list[tuple[Scenario, Grid | str]]:
    """Each scenario at each of the typical times, with its grid or the reason why it has none."""
    crossed = []
    for item in listed:
        for time in times:
            if time.name:
                name = f"{item.name}, {time.name}"
                crossed.append(replace(item, name=name, weight=item.weight * time.share, case=time.grid))
            else:
                crossed.append(item)
    tasks = [(item, not grid.ports.is_balanced, existing) for item in crossed]
    return list(zip(crossed, workers.map("Solving the scenarios", solved_or_why_not, tasks), strict=True))


def from_half_of_the_profiles(subject: GridSubject) -> GridSubject:
    """The subject as half of the weeks of its profiles show it, with no scenarios."""
    assert subject.learning is not None
    if subject.learning.history.is_held_out.any():
        return subject
    learning = learn_from_half(subject.learning.case, subject.settings.profiles, subject.learning)
    assert learning is not None
    return replace(
        subject,
        notes=[*learning.grid.notes, *learning.notes, *subject.option_notes, *subject.existing_notes],
        grid=learning.grid,
        points=[OperatingPoint("", 1.0, learning.grid)],
        existing=subject.existing.having_learnt(learning.errors),
        learning=learning,
    )


def history_blocks(count: int) -> Indices:
    """The block that each row of a history is in. In a year's history, a block is about a week."""
    return np.arange(count) * min(_BLOCKS_OF_A_HISTORY, count // 2) // count


def from_half_of_the_history(subject: DataSubject, holds_out_last: bool) -> DataSubject:
    """The subject as half of its history shows it. A site that this half lacks is neither read nor scored."""
    data = subject.data
    assert data.history is not None
    is_held_out = held_out(history_blocks(len(data.history)), holds_out_last)
    half = data.history[~is_held_out]
    is_lacking = np.isfinite(half).sum(axis=0) < LEAST_READINGS
    lacking = [site for site, lacks in zip(data.sites, is_lacking, strict=True) if lacks]
    weights = {**subject.weights, **dict.fromkeys(lacking, 0.0)}
    if len(data.history) < _FEWEST_ROWS_TO_HALVE or not any(weights.get(site, 1.0) for site in data.sites):
        raise InputError(f"{data.name} is too short, or has too many gaps, to hold half of it back for a test.")
    half = np.where(is_lacking, 0.0, half)
    learnt = covariance_of(half, data.sites, data.name, [])
    process = subject.process
    if subject.settings.profiles.learns_persistence:
        process = learn_transition(learnt, half, subject.clock.numbers[~is_held_out], subject.clock.step)
    elif isinstance(process, Transition):
        process = process.fitted_to(learnt.matrix)
    notes = list(subject.notes)
    if lacking:
        which = "earlier half" if holds_out_last else "half"
        notes.append(
            doubt(f"The back-test leaves out {listing(lacking)}, as the {which} that it learns from lacks them.")
        )
    data = replace(learnt, history=np.where(is_lacking, 0.0, data.history), readings=data.readings)
    return replace(subject, data=data, process=process, weights=weights, notes=notes, is_held_out=is_held_out)


def with_other_assumptions(subject: GridSubject, settings: Settings, points: Sequence[OperatingPoint]) -> GridSubject:
    """The same solved grid, at some of its operating points, with other measurements and meters."""
    grid = subject.grid
    existing, existing_notes = read_existing(grid, settings.measurements, subject.kalman)
    if settings.profiles.sources:
        existing = existing.having_learnt(subject.learning.errors if subject.learning else None)
    places = _places(grid, subject.points, existing)
    catalogue, option_notes = _read_catalogue(settings, places)
    outdated = {*subject.option_notes, *subject.existing_notes}
    kept = [note for note in subject.notes if note not in outdated]
    return replace(
        subject,
        settings=settings,
        places=places,
        catalogue=catalogue,
        notes=[*kept, *option_notes, *existing_notes],
        points=points,
        existing=existing,
        existing_notes=existing_notes,
        option_notes=option_notes,
    )


def _scenario_notes(base: Grid, points: Sequence[OperatingPoint], existing: Existing) -> Iterator[str]:
    said = set(map(first_wording, base.notes))
    for name, _, grid in points:
        if not grid.node_of.keys() & base.node_of.keys():
            raise InputError(f"The scenario '{name}' shares no bus with {base.name}. Give cases of one network.")
        own_notes = without(grid.notes, Topic.PLACEHOLDER_LOADS)
        yield from (f"Scenario '{name}': {note}" for note in own_notes if note not in said)
        in_one_only = grid.node_of.keys() ^ base.node_of.keys()
        strangers = in_one_only - {*grid.dead_buses, *base.dead_buses}
        if strangers:
            yield f"Scenario '{name}' and {base.name} differ in bus {listing(sorted(strangers))}."
    if existing.uses_values:
        yield "The readings' values are not used: each scenario is taken at its own power flow."
