"""The layouts that a user gives to be scored."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from gridsense.arguments import Sites, is_path
from gridsense.errors import InputError, layout_called, listing, refuse_unused
from gridsense.files.reading import is_file
from gridsense.grid.buses import quoted
from gridsense.inputs.catalogue import MeterType
from gridsense.inputs.plans import split_name
from gridsense.meters.kinds import PMU
from gridsense.meters.meter import Meter
from gridsense.model.sites.candidates import list_candidates
from gridsense.model.sites.covering import Rule, cheapest_pmus
from gridsense.model.sites.selection import read_layout, why_useless
from gridsense.model.subject import Subject
from gridsense.outcomes import CoverOutcome
from gridsense.placement.limits import MAX_LAYOUT_READINGS, too_many_readings

MAX_LAYOUTS = 50

_LONGEST_TEXT_AS_NAME = 24


def named_layouts(layouts: Sequence[Sites] | Mapping[str, Sites]) -> dict[str, Sites]:
    """The layouts by name. Those of a list are given names that differ."""
    if isinstance(layouts, Mapping):
        named = {str(name): layout for name, layout in layouts.items()}
    elif isinstance(layouts, list | tuple) and not any(isinstance(layout, int) for layout in layouts):
        named = {}
        for number, layout in enumerate(layouts, 1):
            name = _name_of(layout, number)
            if name in named:
                name = f"{name} ({number})"
            named[name] = layout
    else:
        raise InputError("layouts must be a list of layouts, such as [[8, 10], [2, 6]], or a dict of them by name.")
    if not 0 < len(named) <= MAX_LAYOUTS:
        raise InputError(f"Give from 1 to {MAX_LAYOUTS} layouts, not {len(named)}.")
    return named


def _name_of(layout: Sites, number: int) -> str:
    """The name to show for a layout of a list: its file's name, its own text if that is short, or its number."""
    if is_path(layout):
        file, grid_name = split_name(str(layout))
        if is_file(file):
            return f"{Path(file).name}#{grid_name}" if grid_name else Path(file).name
    if is_path(layout) and len(str(layout)) <= _LONGEST_TEXT_AS_NAME:
        return str(layout)
    if isinstance(layout, CoverOutcome):
        return "cover"
    return f"layout {number}"


def layout_meters(subject: Subject, source: Sites, name: str) -> tuple[list[Meter], list[str]]:
    """The meters of a layout, and notes on them.

    The word cover stands for the fewest PMUs at the allowed sites that see every bus.
    """
    grid = subject.places.grid
    if grid is not None and isinstance(source, str) and source.lower() == "cover":
        allowed = list_candidates(subject, [MeterType(PMU.name, PMU.name, PMU.sigma)]).meters
        chosen, _ = cheapest_pmus([grid], Rule(), [pmu.bus for pmu in allowed], np.ones(len(allowed)))
        source = [f"{PMU.name}:{quoted(bus)}" for bus in sorted(allowed[site].bus for site in chosen)]
    called = layout_called(name)
    meters, notes = read_layout(subject, source, called.removeprefix("the "))
    if not meters:
        raise InputError(f"There are no meters in {called}. Name at least one site, or a grid that a plan equips.")
    if max(subject.places.reading_counts(meters)) > MAX_LAYOUT_READINGS:
        raise InputError(f"In {called}, {too_many_readings(len(meters))}")
    for meter in meters:
        if reason := why_useless(subject, meter):
            notes.append(f"In {called}, {reason}")
    return meters, notes


def refuse_unused_device(subject: Subject, meters: Iterable[Meter]) -> None:
    """Refuse `meter` and `sigma` if the layouts hold no meter of the kind that they describe."""
    kinds = list(dict.fromkeys(meter.kind for meter in meters))
    own = subject.catalogue.devices[0].kind
    if not subject.catalogue.source and own not in kinds:
        reason = f"the meters given are {listing(kinds)} meters, not {own} meters. Use `meter={kinds[0]}`."
        refuse_unused(subject.settings.arguments, ["meter", "sigma"], reason)
