"""The operating points that one layout must serve."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gridsense.arguments import Case, is_path
from gridsense.errors import GridsenseError, InputError, check_number
from gridsense.files.reading import is_file, is_folder
from gridsense.files.tables import Table
from gridsense.files.tracking import record_inputs
from gridsense.formats.load import load_case
from gridsense.grid.model import Grid
from gridsense.grid.source import Change
from gridsense.inputs.switching import Switching

MAX_SCENARIOS = 500

_ALIASES = {"name": "scenario", "outages": "outage", "gen_scale": "generation_scale"}
_COLUMNS = ("weight", "load_scale", "generation_scale", "outage", "close", "case")


@dataclass(frozen=True, eq=False)
class Scenario:
    """A case, and what is changed in it to give one operating point."""

    name: str
    weight: float
    case: Case
    load_scale: float = 1.0
    generation_scale: float = 1.0
    # As written, since their buses are those of this scenario's case.
    outage: str = ""
    close: str = ""
    #: For a scenario that `outages` adds, which is passed over if it does not solve.
    lost: Change | None = None


def solve_scenario(scenario: Scenario, three_phase: bool = False) -> Grid:
    """The solved grid of a scenario. Any error names the scenario."""
    try:
        grid = load_case(scenario.case, three_phase)
        name = f"the scenario '{scenario.name}'"
        switched = scenario.lost or Switching(grid).change(scenario.outage, scenario.close)
        change = replace(switched, load_scale=scenario.load_scale, generation_scale=scenario.generation_scale)
        if change == Change():
            return replace(grid, name=name)
        return grid.changed(name, change)
    except GridsenseError as error:
        if f"'{scenario.name}'" not in str(error):
            error.args = (f"In the scenario '{scenario.name}': {error}",)
        raise


def read_scenarios(source: Any, base: Grid) -> list[Scenario]:
    """The scenarios of a table, a list of cases or of (case, weight), or a mapping from names to either.

    Their weights are scaled to sum to 1.
    """
    from_table = is_path(source) or hasattr(source, "itertuples")
    scenarios = _from_table(source, base) if from_table else _from_cases(source)
    if len(scenarios) > MAX_SCENARIOS:
        raise InputError(f"{len(scenarios):,} scenarios are more than the limit of {MAX_SCENARIOS}. Keep fewer.")
    total = sum(scenario.weight for scenario in scenarios)
    if not total > 0:
        raise InputError("No scenario has a weight above 0. Give at least one a weight.")
    return [replace(scenario, weight=scenario.weight / total) for scenario in scenarios]


def case_and_weight(item: Any) -> tuple[Any, Any]:
    """The two parts of an item of a list of scenarios. A bare case weighs 1."""
    return item if isinstance(item, tuple) and len(item) == 2 else (item, 1.0)


def _from_cases(source: Any) -> list[Scenario]:
    is_one_case = isinstance(source, Mapping) and "bus" in source  # a net is itself a mapping
    if is_one_case or not isinstance(source, list | tuple | Mapping):
        raise InputError("scenarios must be a table, a list of cases or nets, or a dict of them by name.")
    named = source.items() if isinstance(source, Mapping) else enumerate(source, 1)
    scenarios = []
    for name, item in named:
        case, weight = case_and_weight(item)
        scenarios.append(Scenario(str(name), check_number(f"The weight of scenario {name}", weight), case))
    return scenarios


def _from_table(source: Any, base: Grid) -> list[Scenario]:
    table = Table(source, ["scenario"], _COLUMNS, _ALIASES, MAX_SCENARIOS)
    if table.notes:
        # A column such as solar_scale that was passed over would give the wrong operating point.
        raise InputError(f"{table.notes[0]} The columns are scenario, {', '.join(_COLUMNS)} and note.")
    scenarios: dict[str, Scenario] = {}
    switching = Switching(base)
    for row in table:
        name = row.text("scenario", required=True)
        if name and name in scenarios:
            row.complain(f"the scenario '{name}' is listed twice; give each its own name.")
        weight = row.number("weight", required="weight" in table.columns, whole=1)
        load_scale = row.number("load_scale", whole=1)
        generation_scale = row.number("generation_scale", whole=1)
        case: Case = base
        if text := row.text("case"):
            beside = Path(source).parent / text if is_path(source) else Path(text)
            case = beside if is_file(beside) or is_folder(beside) else text
            record_inputs(case)
        else:
            # Try each cell on its own, so that the faults of both are listed with the row.
            row.attempt(switching.change, row.text("outage"), "")
            row.attempt(switching.change, "", row.text("close"))
        scenarios[name] = Scenario(
            name=name,
            weight=1.0 if weight is None else weight,
            case=case,
            load_scale=1.0 if load_scale is None else load_scale,
            generation_scale=1.0 if generation_scale is None else generation_scale,
            outage=row.text("outage"),
            close=row.text("close"),
        )
    table.finish()
    return list(scenarios.values())
