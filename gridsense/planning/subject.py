"""Stage 1: read what the study is about, which is a grid at its operating points or a bare covariance."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from gridsense.errors import InputError, listing
from gridsense.grid.load import load_case
from gridsense.grid.model import Grid
from gridsense.planning.inputs.catalogue import Catalogue, MeterType, read_catalogue
from gridsense.planning.inputs.coordinates import read_coordinates
from gridsense.planning.inputs.covariance_files import SiteCovariance, read_covariance
from gridsense.planning.inputs.existing import Existing, read_existing
from gridsense.planning.inputs.history import read_history
from gridsense.planning.inputs.places import Columns, GridPlaces, Places
from gridsense.planning.inputs.scenarios import MAX_SCENARIOS, Scenario, case_and_weight, read_scenarios, solve_scenario
from gridsense.planning.inputs.weights import read_weights
from gridsense.planning.learning import Learning, learn, learn_from_half, typical_times
from gridsense.planning.meters import DEFAULT_SIGMA, Site
from gridsense.planning.workers import Workers
from gridsense.question.questions import StudyQuestion

_SUSPICIOUS_SIGMA = 0.1
_UNPRICED_BUDGET = "With no catalogue each meter costs 1, so the budget is a number of meters. For prices, see --meter."


class OperatingPoint(NamedTuple):
    """A study with no scenarios has one, with no name."""

    name: str
    share: float
    grid: Grid


@dataclass(frozen=True, eq=False)
class Subject:
    question: StudyQuestion
    places: Places
    catalogue: Catalogue
    weights: Mapping[Site, float]
    notes: Sequence[str]


@dataclass(frozen=True, eq=False)
class DataSubject(Subject):
    """The paper's problem: every site can be read directly."""

    data: SiteCovariance


@dataclass(frozen=True, eq=False)
class GridSubject(Subject):
    grid: Grid
    points: Sequence[OperatingPoint]
    existing: Existing
    learning: Learning | None = None


def read_subject(question: StudyQuestion, hold_out: bool = False) -> Subject:
    """With `hold_out`, half of any profiles is kept back for a test."""
    return read_grid_subject(question, hold_out) if question.has_grid else _read_data_subject(question)


def _read_data_subject(question: StudyQuestion) -> DataSubject:
    if question.history is not None:
        data = read_history(question.history)
    else:
        data = read_covariance(question.case if question.covariance is None else question.covariance)
    places = Columns(data.name, data.sites)
    weights, weight_notes = read_weights(question.weights, places)
    if not any(weights.get(site, 1.0) for site in data.sites):
        raise InputError("Every site has the weight 0. Give some a weight above 0.")
    sensor = MeterType("sensor", "sensor", DEFAULT_SIGMA["voltage"] if question.sigma is None else question.sigma)
    notes = [*data.notes, *weight_notes, *[_UNPRICED_BUDGET] * ("budget" in question.given)]
    return DataSubject(question, places, Catalogue([sensor]), weights, notes, data)


def read_grid_subject(question: StudyQuestion, hold_out: bool = False) -> GridSubject:
    case: Any = question.case
    scenarios = question.scenarios
    if isinstance(case, tuple) and case:
        case, scenarios = case_and_weight(case[0])[0], case
    grid = load_case(case, question.three_phase)
    existing, existing_notes = read_existing(grid, question)
    learning = learn_from_half(grid, question) if hold_out else learn(grid, question)
    if learning is not None:
        grid = learning.grid
        existing = existing.having_learnt(learning.errors)
    notes = [*grid.notes, *(learning.notes if learning else ())]
    workers = Workers(question.jobs, question.executor)
    points = [OperatingPoint("", 1.0, grid)]
    listed = [] if scenarios is None else read_scenarios(scenarios, grid)
    if learning is not None:
        _check_scenarios_of_profiles(listed, grid, question.profile_times or 1)
        if (question.profile_times or 1) > 1:
            times = typical_times(learning, question.profile_times or 1, workers)
            points = [OperatingPoint(*time) for time in times]
    if listed:
        listed = [replace(item, case=grid) if item.case is case else item for item in listed]
        points = _in_each_scenario(points, listed, grid, workers)
    if points[0].name:
        notes += _scenario_notes(grid, points, existing)
    if question.coordinates is not None:
        coordinates, coordinate_notes = read_coordinates(question.coordinates, grid)
        grid = replace(grid, coordinates=coordinates)
        notes = notes + coordinate_notes
    places = GridPlaces(grid.name, grid, [point.grid for point in points], existing.free_swing)
    catalogue, catalogue_notes = read_catalogue(question, places)
    catalogue_notes += [
        f"The {device.name} meters err by {100 * device.sigma:g} %. If you meant 1 %, the sigma is 0.01."
        for device in catalogue.devices
        if device.sigma >= _SUSPICIOUS_SIGMA
    ]
    if "budget" in question.given and not catalogue.source:
        catalogue_notes.append(_UNPRICED_BUDGET)
    weights, weight_notes = read_weights(question.weights, places)
    notes += [*catalogue_notes, *weight_notes, *existing_notes]
    return GridSubject(question, places, catalogue, weights, notes, grid, points, existing, learning)


def _check_scenarios_of_profiles(listed: Sequence[Scenario], grid: Grid, times: int) -> None:
    if any(item.case is not grid for item in listed):
        raise InputError("With --profiles a scenario cannot be another case. Use scales, outages and closed ties.")
    if times * len(listed) > MAX_SCENARIOS:
        raise InputError(
            f"{times} typical times in each of {len(listed)} scenarios are more than the limit of {MAX_SCENARIOS} "
            "operating points. Keep fewer scenarios, or lower --profile-times."
        )


def _in_each_scenario(
    times: Sequence[OperatingPoint], listed: Sequence[Scenario], grid: Grid, workers: Workers
) -> list[OperatingPoint]:
    """Each scenario at each of the typical times, or at the one operating point."""
    crossed = [
        replace(item, name=f"{item.name}, {time.name}", weight=item.weight * time.share, case=time.grid)
        if time.name
        else item
        for item in listed
        for time in times
    ]
    tasks = [(item, not grid.ports.is_balanced) for item in crossed]
    grids = workers.map("Solving the scenarios", solve_scenario, tasks)
    return [OperatingPoint(item.name, item.weight, solved) for item, solved in zip(crossed, grids, strict=True)]


def from_half_of_the_profiles(subject: GridSubject) -> GridSubject:
    """The subject as alternate weeks of its profiles show it, with no scenarios."""
    assert subject.learning is not None
    learning = learn_from_half(subject.learning.case, subject.question, subject.learning)
    assert learning is not None
    existing = subject.existing.having_learnt(learning.errors)
    points = [OperatingPoint("", 1.0, learning.grid)]
    return replace(subject, grid=learning.grid, points=points, existing=existing, learning=learning)


def with_other_assumptions(
    subject: GridSubject, question: StudyQuestion, points: Sequence[OperatingPoint]
) -> GridSubject:
    """The same solved grid under a question that assumes other accuracies."""
    existing = read_existing(subject.grid, question)[0].having_learnt(subject.existing.deviations.learnt)
    places = GridPlaces(subject.grid.name, subject.grid, [point.grid for point in subject.points], existing.free_swing)
    catalogue = read_catalogue(question, places)[0]
    return replace(subject, question=question, places=places, catalogue=catalogue, points=points, existing=existing)


def _scenario_notes(base: Grid, points: Sequence[OperatingPoint], existing: Existing) -> Iterator[str]:
    for name, _, grid in points:
        if not grid.node_of.keys() & base.node_of.keys():
            raise InputError(f"The scenario '{name}' shares no bus with {base.name}. Give cases of one network.")
        yield from (f"Scenario '{name}': {note}" for note in grid.notes if note not in base.notes)
        if strangers := (grid.node_of.keys() ^ base.node_of.keys()) - {*grid.dead_buses, *base.dead_buses}:
            yield f"Scenario '{name}' and {base.name} differ in bus {listing(sorted(strangers))}."
    if existing.uses_values:
        yield "The readings' values are not used: each scenario is taken at its own power flow."
