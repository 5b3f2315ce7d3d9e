"""What the page's scripts need to score a layout, and to draw it. Arrays travel as base 64."""

import base64
import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridsense.arrays import Floats
from gridsense.grid.branches import BranchLabel
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.inputs.catalogue import MeterType
from gridsense.inputs.site_lists import LAYOUT_FORMAT_VERSION
from gridsense.meters.kinds import accuracy_text, reads_only_the_voltage, sits_on_a_branch
from gridsense.meters.meter import Meter, Site
from gridsense.outcomes import Context
from gridsense.outcomes.what_if import WhatIf, WhatIfPoint
from gridsense.report import wording as say
from gridsense.report.diagram.drawing import Schematic
from gridsense.report.diagram.labels import mark_radius, spot_on_branch
from gridsense.report.diagram.styles import kind_name, kind_shape
from gridsense.report.diagram.views import branch_numbers, is_of_branches
from gridsense.report.names import full_picture_name, picture_name

_NOWHERE = -1
_MOST_ENTRIES_IN_FULL = 200_000


def _packed(values: Any, dtype: str) -> dict[str, str]:
    return {"type": dtype, "data": base64.b64encode(np.ascontiguousarray(values, f"<{dtype}").tobytes()).decode()}


class _Spots:
    """Numbers the buses and the branches that have an error or a limit, and knows where each is drawn."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._branch_of = branch_numbers(grid)
        self._numbers: dict[tuple[Site, bool], int] = {}

    def number(self, label: Site, is_a_branch: bool) -> int:
        return self._numbers.setdefault((label, is_a_branch), len(self._numbers))

    def record(self) -> dict[str, list[Any]]:
        grid = self._grid
        return {
            "name": [picture_name(grid, label) for label, _ in self._numbers],
            "isBranch": [int(is_a_branch) for _, is_a_branch in self._numbers],
            "drawnAt": [
                (self._branch_of if is_a_branch else grid.node_of).get(label, _NOWHERE)
                for label, is_a_branch in self._numbers
            ],
        }


def what_if_data(context: Context, model: WhatIf, drawing: Schematic, names: Sequence[str]) -> dict[str, Any]:
    """`names` are those of the result's layouts."""
    grid = context.grid
    assert grid is not None
    spots = _Spots(grid)
    of_branches = is_of_branches(context.target)
    keys = {key: None for point in model.points for key in point.scored_keys}
    key_numbers = {key: number for number, key in enumerate(keys)}
    is_small = sum(point.roots.size for point in model.points) <= _MOST_ENTRIES_IN_FULL
    root_type = "f8" if model.is_delicate or is_small else "f4"
    points = [_point(point, key_numbers, spots, root_type) for point in model.points]
    key_spots = [spots.number(label, isinstance(label, BranchLabel)) for label, _ in keys]
    devices, device_of_site = _devices(model.sites)
    radius = mark_radius(drawing, max(map(len, model.layouts), default=0))
    data = {
        "points": points,
        "keySpots": key_spots,
        "spots": spots.record(),
        "scale": model.scale,
        "totalWeight": model.total_weight,
        "target": context.drawn_target,
        "unit": context.unit,
        "objective": "rms" if context.has_an_own_objective else context.objective,  # the page cannot run Python
        "objectiveName": say.capitalised(say.objective_name(context)),
        # With no weights, the objective worst is the worst bus, which the page shows anyway.
        "showsObjective": context.minimises_loss or (context.minimises_worst and context.is_weighted),
        "isAShortlist": len(model.sites) < model.site_count,
        "rmsName": say.capitalised(say.rms_name(context)),
        "itemNoun": say.item_noun(context.target),
        "isOfBranches": of_branches,
        "hasLimits": any(point.checks for point in model.points),
        "hasWrongCalls": any(point.wrong_calls for point in model.points),
        "isPriced": context.priced,
        "markRadius": radius,
        "devices": [_device(device) for device in devices],
        "sites": _sites(grid, drawing, model.sites, device_of_site, radius),
        "layouts": [{"name": name, "sites": list(sites)} for name, sites in zip(names, model.layouts, strict=True)],
        "file": {"format": "gridsense layout", "format_version": LAYOUT_FORMAT_VERSION, "case": context.case},
        "budget": context.inputs.get("budget"),
        "limitsTheSites": context.limits_the_sites or context.priced,
        "joinedNodes": {grid.node_of[bus]: grid.node_of[other] for bus, other in model.joined.items()},
    }
    # A browser keeps layouts as positions among the sites, so they belong to these sites and these layouts.
    offer = [
        context.title,
        *(data[key] for key in ("devices", "sites", "layouts")),
        list(map(str, context.inputs.items())),
    ]
    return data | {"identity": hashlib.sha256(json.dumps(offer).encode()).hexdigest()[:24]}


def _point(
    point: WhatIfPoint, key_numbers: dict[tuple[Site, str], int], spots: _Spots, root_type: str
) -> dict[str, Any]:
    checks = point.checks
    items, scales, curves = point.wrong_calls or ([], [], [])
    return {
        "name": point.name,
        "share": point.share,
        "width": point.roots.shape[1],
        "roots": _packed(point.roots, root_type),
        "worth": _packed(point.worth, "f8"),
        "starts": _packed(point.starts, "i4"),
        "readingRoots": _packed(point.reading_roots, "i4"),
        "noise": _packed(point.noise, "f8"),
        "targetRoots": _packed(point.target_roots, "i4"),
        "targetWeights": _packed(point.target_weights, "f8"),
        "unseen": _packed(point.unseen, "f8"),
        "itemOfTarget": _packed(point.item_of_target, "i4"),
        "itemCount": int(point.item_of_target.max()) + 1,
        "keys": _packed([key_numbers[key] for key in point.scored_keys], "i4"),
        "itemWeights": _packed(point.scored_weights, "f8"),
        "checkItems": _packed([check.item for check in checks], "i4"),
        "checkSpots": _packed([spots.number(check.label, check.is_a_branch) for check in checks], "i4"),
        "checkRooms": _packed([check.room / check.factor for check in checks], "f8"),
        "callItems": _packed(items, "i4"),
        "callScales": _packed(scales, "f8"),
        "callCurves": _packed(curves, "f4"),
    }


def _devices(meters: Sequence[Meter]) -> tuple[list[MeterType], list[int]]:
    """The devices to choose from, and each site's. One that is finer at a few sites is still one device."""
    places_of: dict[MeterType, set[tuple[object, ...]]] = {}
    for meter in meters:
        places_of.setdefault(MeterType.of(meter), set()).add((meter.bus, meter.to_bus, meter.circuit))
    usual: dict[MeterType, MeterType] = {}
    for own in sorted(places_of, key=lambda device: -len(places_of[device])):
        namesakes = (other for other in usual.values() if other._replace(sigma=own.sigma) == own)
        usual[own] = next((other for other in namesakes if places_of[other].isdisjoint(places_of[own])), own)
        places_of[usual[own]] |= places_of[own]
    devices = [device for device in places_of if usual[device] == device]
    return devices, [devices.index(usual[MeterType.of(meter)]) for meter in meters]


def _device(device: MeterType) -> dict[str, Any]:
    terms = [accuracy_text(device.kind, device.sigma), *device.timing.words]
    name = kind_name(device.kind)
    if device.name != device.kind:
        terms.insert(0, name)
        name = device.name
    saved = {"device": device.name, "kind": device.kind}
    return {
        "name": name,
        "text": f"{name} ({', '.join(terms)})",
        "shape": _xy(kind_shape(device.kind)),
        "isOnABranch": sits_on_a_branch(device.kind),
        "readsOnlyTheVoltage": reads_only_the_voltage(device.kind),
        "saved": saved | (device.timing.texts if device.timing.is_given else {}),
    }


def _xy(points: Any) -> list[list[float]]:
    """Points in the page's axes, where y runs downwards."""
    pairs: Floats = np.c_[np.real(points), -np.imag(points)]
    return pairs.round(2).tolist()


def _sites(
    grid: Grid, drawing: Schematic, meters: Sequence[Meter], devices: Sequence[int], radius: float
) -> dict[str, list[Any]]:
    """The sites by column. The devices at one place share its entry among the `places`."""
    first_at: dict[tuple[object, ...], Meter] = {}
    for meter in meters:
        first_at.setdefault((meter.bus, meter.to_bus, meter.circuit), meter)
    number_of = {place: number for number, place in enumerate(first_at)}
    return {
        "device": list(devices),
        "sigma": [meter.sigma for meter in meters],
        "cost": [meter.cost for meter in meters],
        "place": [number_of[meter.bus, meter.to_bus, meter.circuit] for meter in meters],
        "places": [_place(grid, drawing, meter, radius) for meter in first_at.values()],
    }


def _place(grid: Grid, drawing: Schematic, meter: Meter, radius: float) -> dict[str, Any]:
    # As text, since a script would round a very large number.
    to_bus = None if meter.to_bus is None else str(meter.to_bus)
    name = full_picture_name(grid, meter.bus)
    if meter.to_bus is not None:
        name += f" towards {picture_name(grid, meter.to_bus)}"
    if meter.circuit not in (None, 1):
        name += f", circuit {meter.circuit}"
    return {
        "name": name,
        "node": grid.node_of.get(meter.bus, _NOWHERE),
        "saved": {"bus": str(meter.bus), "to_bus": to_bus, "circuit": meter.circuit},
        **_position(grid, drawing, meter, radius),
    }


def _position(grid: Grid, drawing: Schematic, meter: Meter, radius: float) -> dict[str, Any]:
    """Where a site is clicked, and where its mark goes. One that is live only in some scenarios is not drawn."""
    if meter.bus not in grid.node_of:
        return {}
    if meter.to_bus is not None:
        terminal = grid.branches.find_terminal(BranchEnd(meter.bus, meter.to_bus, meter.circuit))
        if terminal is None:
            return {}
        (at,) = _xy([spot_on_branch(drawing, grid, terminal, radius)])
        return {"at": at, "markAt": at, "branch": terminal % grid.terminals.branch_count}
    centre = drawing.centres[grid.node_of[meter.bus]]
    half = drawing.halves[grid.node_of[meter.bus]]
    # At the top or the left end of a bar, a mark leaves the bus free for another click, and its label too.
    end = centre + 1j * max(half.imag - 0.6 * radius, 0.0) - max(half.real - 0.6 * radius, 0.0)
    at, mark_at, reach = _xy([centre, end, half])
    return {"at": at, "markAt": mark_at, "half": np.abs(reach).tolist()}
