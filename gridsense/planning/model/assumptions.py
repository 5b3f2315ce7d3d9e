"""What a result rests on, as the labelled lines that are printed above it."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridsense.errors import counted, listing
from gridsense.estimation.estimator import Estimator
from gridsense.grid.model import Grid
from gridsense.planning.inputs.catalogue import Catalogue
from gridsense.planning.model.targets import Target
from gridsense.planning.sites.candidates import Candidates
from gridsense.question.options import flag
from gridsense.question.questions import SITE_OPTIONS
from gridsense.question.values import InMemory


def case_line(grid: Grid) -> str:
    phases = "" if grid.ports.is_balanced else f", unbalanced with {counted(len(grid.voltmeters()), 'voltage')}"
    return f"{grid.name}: {counted(len(grid.node_of), 'bus')}, {counted(len(grid.branch_terminals), 'branch')}{phases}"


def grid_assumptions(grid: Grid, estimator: Estimator) -> dict[str, str]:
    model = estimator.model
    existing = estimator.existing
    magnitudes, angles = (
        list(map(model.grid.bus_at, np.delete(np.arange(model.grid.node_count), free).tolist()))
        for free in (model.magnitude_nodes, model.angle_nodes)
    )
    where = "at swing bus" if grid.ports.is_balanced else "of the source behind bus"
    pinned = {"voltage": angles} if magnitudes == angles else {"magnitude": magnitudes, "angle": angles}
    parts = [
        f"the {what} {where}{'es' * (len(buses) > 1)} {listing(map(grid.short_name, buses), 5)} is exact"
        for what, buses in pinned.items()
        if buses
    ]
    parts += ["angles are on the phasor readings' reference"] * (not angles)
    return {"Case": "; ".join([case_line(grid), *parts]), "Existing": f"{existing.name}: {existing.description}"}


def question_assumptions(candidates: Candidates, devices: Catalogue, target: Target) -> dict[str, str]:
    """The new meters, where they may go, and which error counts."""
    subject = candidates.subject
    lines = {"New meters": devices.description}
    inputs = subject.question.recorded
    offered = {device[:3] for device in subject.catalogue.devices}
    if "preset" in inputs:
        lines["Preset"] = f"{inputs['preset']}, which assumes the accuracies above where no option or file gives them"
    if own := [meter for meter in candidates.meters[: candidates.required] if meter[:3] not in offered]:
        lines["Required"] = Catalogue.of(own).description
    lines |= site_lines(inputs)
    if target.name not in ("voltage", "value") or "weights" in inputs:
        lines["Error of"] = target.text + (f", weighted by {_short(inputs['weights'])}" if "weights" in inputs else "")
    return lines


def site_lines(inputs: Mapping[str, object]) -> dict[str, str]:
    """A line on the options that limit the sites, if any does."""
    given = [f"{flag(name)} {_short(inputs[name])}" for name in SITE_OPTIONS if name in inputs]
    return {"Sites": "; ".join(given)} if given else {}


def scenario_lines(names: Sequence[str]) -> dict[str, str]:
    """A line on the scenarios, if there are any."""
    return {"Scenarios": f"{counted(len(names), 'operating point')}: {listing(names, 6)}"} if names else {}


def _short(value: object) -> str:
    return "the values given" if isinstance(value, InMemory) else listing(str(value).split(","))
