"""Give each grid of a rollout its own meters from the earlier plan that `require` names."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from gridsense.arguments import is_path
from gridsense.errors import GridsenseError
from gridsense.files.digests import content_digest
from gridsense.formats.load import case_files
from gridsense.inputs.plans import GridOfAPlan, Plan, PlanRow, Sought
from gridsense.inputs.site_lists import read_plan
from gridsense.notes import doubt
from gridsense.rollouts.listing import ListedGrid
from gridsense.workers import Workers


def with_planned_meters(entries: Sequence[ListedGrid], workers: Workers) -> list[ListedGrid]:
    """The entries, where each that requires a whole plan requires its own grid of that, or nothing."""
    sharing = defaultdict(list)
    for number, entry in enumerate(entries):
        source = entry.options.get("require")
        sharing[str(source) if is_path(source) else id(source)].append(number)
    changed = list(entries)
    for numbers in sharing.values():
        source = entries[numbers[0]].options.get("require")
        plan = None
        with suppress(GridsenseError):  # each grid then fails with the reason
            plan = read_plan(source)
        if plan is None:
            continue
        sought = [Sought(entries[at].options["case"], entries[at].name, entries[at].is_named) for at in numbers]
        for number, row in zip(numbers, plan.matched(sought, partial(_digests, workers)), strict=True):
            changed[number] = _requiring(entries[number], source, plan, row)
    return changed


def _digests(workers: Workers, cases: Sequence[Any]) -> list[str]:
    return workers.map("Seeking the grids in the plan", _case_digest, [(case,) for case in cases])


def _case_digest(case: Any) -> str:
    try:
        return content_digest(case_files(case))
    except GridsenseError:  # it fails with the reason when it is studied
        return ""


def _requiring(entry: ListedGrid, source: Any, plan: Plan, row: PlanRow | None) -> ListedGrid:
    options = {name: value for name, value in entry.options.items() if name != "require"}
    if row is not None and not row.failure:
        renamed = [] if row.name == entry.name else [f"The plan of `require` knows it as {row.name}."]
        return entry._replace(options=options | {"require": GridOfAPlan(source, row.name)}, notes=renamed)
    if row is not None:
        return entry._replace(
            options=options, notes=["It failed in the plan of `require`, so it starts with no meter."]
        )
    text = "The plan of `require` has no such grid, so no meter is required in it."
    for namesake in plan.namesakes(entry.options["case"])[:1]:
        text += f" If it is that plan's {namesake.name}, list it in a table under that name."
    return entry._replace(options=options, notes=[doubt(text)])
