"""A study of a grid, at one operating point or several."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from functools import cached_property
from typing import Any

import numpy as np

from gridsense.errors import InputError, check_choice, counted, listing
from gridsense.estimation.estimator import Estimator
from gridsense.grid.load import load_case
from gridsense.grid.model import BranchEnd, Grid
from gridsense.planning.existing import choose_measurements
from gridsense.planning.inputs.catalogue import choose_catalogue
from gridsense.planning.inputs.coordinates import read_coordinates
from gridsense.planning.inputs.scenarios import case_and_weight, read_scenarios, solve_scenario
from gridsense.planning.inputs.site_lists import SiteEntry
from gridsense.planning.inputs.weights import read_weights
from gridsense.planning.meters import Meter, Place, Site, least_power_mva, useful_places
from gridsense.planning.options import StudyOptions
from gridsense.planning.points import Point, Recipe, grid_point
from gridsense.planning.subject import Subject
from gridsense.planning.targets import TARGETS, display_unit
from gridsense.planning.workers import Workers


class GridSubject(Subject):
    grid: Grid

    def __init__(self, case: Any, options: StudyOptions) -> None:
        self.workers = Workers(options.get("jobs"), options.get("executor"))
        self.target = check_choice("--target", options.get("target") or "voltage", TARGETS)
        scenarios = options.get("scenarios")
        if isinstance(case, list | tuple) and case:
            if scenarios is not None:
                raise InputError("A list of cases is a list of scenarios already. Give it or scenarios=, not both.")
            case, scenarios = case_and_weight(case[0])[0], case
        self.grid = grid = load_case(case)
        self.name, self.notes = grid.name, list(grid.notes)
        self.unit, self.scale = display_unit(self.target, grid.base_mva)
        choice = choose_measurements(grid, options)
        self.measurements = choice.name
        self.shares, self.grids = {"": 1.0}, [grid]
        if scenarios is not None:
            listed = read_scenarios(scenarios, grid, self.notes)
            tasks = [(replace(item, case=grid) if item.case is case else item,) for item in listed]
            self.shares = {item.name: item.weight for item in listed}
            self.grids = self.workers.map("Solving the scenarios", solve_scenario, tasks)
            self._note_scenarios(any(reading.value is not None for reading in choice.readings))
        if options.get("coordinates") is not None:
            self.grid = replace(grid, coordinates=read_coordinates(options["coordinates"], grid, self.notes))
        self.catalogue = choose_catalogue(options.get("meter"), options.get("sigma"), self.locate)
        self.notes += self.catalogue.notes + [
            f"The {device.name} meters err by {100 * device.sigma:g} %. If you meant 1 %, the sigma is 0.01."
            for device in self.catalogue.devices
            if device.sigma >= 0.1
        ]
        weights = read_weights(options.get("weights"), self._locate_bus, self.notes)
        self.recipe = Recipe(choice, self.target, weights, grid.base_mva, least_power_mva(grid), scenarios is not None)
        self.assumptions = {"Case": case_line(grid)}
        self.estimators: list[Estimator] = []

    def _note_scenarios(self, has_values: bool) -> None:
        for name, grid in zip(self.shares, self.grids, strict=True):
            if not grid.node_of.keys() & self.grid.node_of.keys():
                raise InputError(f"The scenario '{name}' shares no bus with {self.name}. Give cases of one network.")
            self.notes += [f"Scenario '{name}': {note}" for note in grid.notes if note not in self.grid.notes]
            strangers = (grid.node_of.keys() ^ self.grid.node_of.keys()) - {*grid.dead_buses, *self.grid.dead_buses}
            if strangers:
                self.notes.append(f"Scenario '{name}' and {self.name} differ in bus {listing(sorted(strangers))}.")
        if has_values:
            self.notes.append("The readings' values are not used: each scenario is taken at its own power flow.")

    @cached_property
    def _standing_for(self) -> dict[int, int]:
        """For buses that closed switches join in every scenario, the lowest of them."""
        joined = {bus for grid in self.grids for bus, node in grid.node_of.items() if grid.label[node] != bus}
        joined |= {grid.lowest_bus(bus) for grid in self.grids for bus in joined}
        first: dict[tuple[int | None, ...], int] = {}
        return {
            bus: first.setdefault(tuple(grid.node_of.get(bus) for grid in self.grids), bus) for bus in sorted(joined)
        }

    def _locate_bus(self, entry: SiteEntry) -> Place:
        try:
            number = Decimal(entry.bus if entry.bus.isascii() else "")
            bus = int(number) if 0 <= number < 10**18 and number == int(number) else None
        except InvalidOperation:
            bus = None
        if bus is None:
            raise InputError(f"'{entry.bus[:40]}' is not a bus number; name buses as the case does.")
        if not any(bus in grid.node_of for grid in self.grids):
            self.grid.node(bus)
        return bus, None, None

    def locate(self, entry: SiteEntry) -> Place:
        bus = int(self._locate_bus(entry)[0])
        if entry.to_bus is None:
            if entry.circuit is not None:
                raise InputError("there is a circuit but no to_bus; give both or neither.")
            return self.whole_bus((bus, None, None))
        end = BranchEnd(bus, entry.to_bus, entry.circuit)
        grid = next((grid for grid in (self.grid, *self.grids) if grid.find_terminal(end) is not None), self.grid)
        return grid.terminals.end(grid.terminal(end))

    def whole_bus(self, place: Place) -> Place:
        return self._standing_for.get(int(place[0]), place[0]), None, None

    def places(self, kind: str) -> list[Place]:
        free_swing = self.recipe.choice.free_swing
        return list(dict.fromkeys(place for grid in self.grids for place in useful_places(grid, kind, free_swing)))

    def reading_counts(self, meters: Sequence[Meter]) -> list[int]:
        counts = []
        for grid in self.grids:
            pmus = [grid.node_of[int(m.bus)] for m in meters if m.kind == "pmu" and m.bus in grid.node_of]
            branches = int(np.bincount(grid.terminals.node, minlength=grid.node_count)[pmus].sum())
            counts.append(sum(1 if meter.kind == "voltage" else 2 for meter in meters) + 2 * branches)
        return counts

    def points(self, meters: Sequence[Meter]) -> list[Point]:
        tasks = [
            (*scenario, grid, meters, self.recipe)
            for scenario, grid in zip(self.shares.items(), self.grids, strict=True)
        ]
        found = self.workers.map("Computing the covariance", _estimator_and_point, tasks)
        self.estimators = [estimator for estimator, _ in found]
        self.assumptions = grid_assumptions(self.grid, self.estimators[0])
        self.cautions = self.estimators[0].cautions
        self.notes += [note for estimator in self.estimators for note in estimator.existing.notes]
        if self.estimators[0].fits_badly():
            self.notes.append("The readings fail the chi-squared test; 'gridsense estimate' names the suspects.")
        return [point for _, point in found]

    def at_every_bus(self, by_label: dict[Site, float]) -> Mapping[Site, float]:
        labels = self.grid.label.tolist()
        return {bus: by_label.get(bus, by_label.get(labels[node], 0.0)) for bus, node in self.grid.node_of.items()}


def case_line(grid: Grid) -> str:
    return f"{grid.name}: {counted(len(grid.node_of), 'bus')}, {counted(len(grid.branch_terminals), 'branch')}"


def grid_assumptions(grid: Grid, estimator: Estimator) -> dict[str, str]:
    model, existing = estimator.model, estimator.existing
    magnitudes, angles = (
        np.delete(model.grid.label, free).tolist() for free in (model.magnitude_nodes, model.angle_nodes)
    )
    pinned = {"voltage": angles} if magnitudes == angles else {"magnitude": magnitudes, "angle": angles}
    parts = [
        f"the {what} at swing bus{'es' * (len(buses) > 1)} {listing(buses, 5)} is exact"
        for what, buses in pinned.items()
        if buses
    ]
    parts += ["angles are on the phasor readings' reference"] * (not angles)
    return {"Case": "; ".join([case_line(grid), *parts]), "Existing": f"{existing.name}: {existing.description}"}


def _estimator_and_point(
    name: str, share: float, grid: Grid, meters: Sequence[Meter], recipe: Recipe
) -> tuple[Estimator, Point]:
    estimator = recipe.estimator(grid)
    with estimator.naming_the_cause():
        return estimator, grid_point(name, share, estimator, meters, recipe)
