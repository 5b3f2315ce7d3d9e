"""The measurements that a grid has already, and the estimator that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from gridsense.errors import InputError, NumericalError, listing, suggestion
from gridsense.estimation.estimator import Estimator, make_estimator, state_model
from gridsense.estimation.gaps import observable
from gridsense.estimation.readings import place_readings, read_readings, still_connected
from gridsense.estimation.sets import (
    SET_NAMES,
    Deviations,
    MeasurementSet,
    feeder_set,
    full_set,
    matpower14_set,
)
from gridsense.files.reading import is_file
from gridsense.grid.model import Grid, Reading
from gridsense.progress import announce
from gridsense.question.questions import MeasurementOptions

NET_TABLE = "net.measurement"


@dataclass(frozen=True, eq=False)
class Existing:
    """A built-in set's name, or the user's `readings`. It can be laid on any operating point."""

    name: str
    readings: Sequence[Reading]
    deviations: Deviations
    free_swing: bool
    free_angles: bool
    fill_gaps: bool

    def estimator(self, grid: Grid, is_scenario: bool = False) -> Estimator:
        """In a scenario the readings' values no longer hold, and an outage takes its meters with it."""
        existing = self._laid_on(grid, is_scenario)
        if grid.failure and not existing.has_values:
            raise NumericalError(grid.failure)
        model = state_model(grid, existing.measurements, self.free_swing, self.free_angles)
        if self.readings or self.name == "matpower14":
            announce("Checking observability")
            existing = observable(model, existing, self.deviations, self.fill_gaps)
        return make_estimator(model, existing)

    def _laid_on(self, grid: Grid, is_scenario: bool) -> MeasurementSet:
        if readings := self.readings:
            if is_scenario:
                own = grid.source.readings(grid.name)[0] if self.name == NET_TABLE else []
                readings = still_connected(grid, own or readings)
            can_forecast = self.fill_gaps and not grid.failure
            return place_readings(
                grid, readings, self.name, (), self.deviations.load_uncertainty if can_forecast else None
            )
        if self.name == "feeder":
            return feeder_set(grid, self.deviations, self.free_swing)
        return (full_set if self.name == "full" else matpower14_set)(grid, self.deviations)


def _default_set(grid: Grid) -> str:
    if grid.name in ("ieee14", "case14") and sorted(grid.buses) == list(range(1, 15)):
        return "matpower14"
    return "feeder" if grid.is_distribution else "full"


def read_existing(grid: Grid, options: MeasurementOptions) -> tuple[Existing, list[str]]:
    source = options.measurements
    notes: list[str] = []
    word = source.strip().lower() if isinstance(source, str) else ""
    name = word
    readings: list[Reading] = []
    if source is None or word in ("net", NET_TABLE):
        readings, notes = grid.source.readings(grid.name)
        name = NET_TABLE if readings else _default_set(grid)
        if word and not readings:
            unusable = "".join(f"{note} " for note in notes)
            raise InputError(
                f"{grid.name} has no usable {NET_TABLE} rows. {unusable}Use {listing(SET_NAMES)} or a file."
            )
    elif word not in SET_NAMES:
        if isinstance(source, str) and not is_file(source):
            raise InputError(
                f"--measurements '{source}' is neither a set nor a file.{suggestion(source, SET_NAMES)} "
                f"Use {listing(SET_NAMES)}, or the path of a table."
            )
        readings, table = read_readings(source, grid)
        name, notes = table.place, table.notes
        if table.problems or not readings:
            place_readings(grid, readings, name, table.problems or ["it holds no measurement; add some."])

    free_swing, fill_gaps = options.free_swing, options.fill_gaps
    has_pseudo = name == "feeder" or (fill_gaps and name != "full")
    unused = [] if has_pseudo else ["load_uncertainty"]
    if name not in ("full", "matpower14"):
        unused += ["injection_sigma", "flow_sigma"] + ["voltage_sigma"] * (not (free_swing and has_pseudo))
    options.refuse(
        unused,
        f"the measurements in use, {name}, have nothing of that sort. Drop it, or change --measurements.",
    )
    given = {item.name: value for item in fields(Deviations) if (value := getattr(options, item.name)) is not None}
    return Existing(name, readings, Deviations(**given), free_swing, options.free_angles, fill_gaps), notes
