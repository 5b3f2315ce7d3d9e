"""Where the buses are drawn: by the geographical profile, or else by the diagram profile."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from gridsense.formats.cgmes.objects import Item, Model
from gridsense.grid.buses import Bus

Point = tuple[float, float]


def _middle(points: Sequence[Item]) -> Point:
    x = sum(point.number("xPosition") for point in points) / len(points)
    y = sum(point.number("yPosition") for point in points) / len(points)
    return x, y


def _drawings(model: Model, kind: str, point_kind: str, subject: str) -> list[dict[str, Point]]:
    """For each diagram or system of coordinates, the middle of each object.

    An item of this `kind` has points of `point_kind`, and its property `subject` is the object that they place.
    """
    points = model.by(kind, point_kind)
    drawings: dict[str, dict[str, Point]] = defaultdict(dict)
    for item in model.of(kind):
        if item.id not in points:
            continue
        x, y = _middle(points[item.id])
        diagram = model.items.get(item["Diagram"])
        if diagram and diagram["orientation"] == "negative":
            y = -y
        drawings[item["Diagram"]][item[subject]] = x, y
    return list(drawings.values())


def _stand_ins(model: Model, node: Item, busbars: Sequence[str]) -> list[str]:
    """The objects whose position may serve for a bus, the best first."""
    stand_ins = [node.id, *busbars, node["ConnectivityNodeContainer"]]
    for outer in ("VoltageLevel", "Substation"):
        container = model.items.get(stand_ins[-1])
        if container and container[outer]:
            stand_ins.append(container[outer])
    return stand_ins


def _placed(stand_ins: Mapping[str, Sequence[str]], drawing: Mapping[str, Point]) -> dict[Bus, Point]:
    """Each bus that the drawing can place, at the best of its stand-ins."""
    placed: dict[Bus, Point] = {}
    for bus, objects in stand_ins.items():
        drawn = [identifier for identifier in objects if identifier in drawing]
        if drawn:
            placed[bus] = drawing[drawn[0]]
    return placed


def coordinates(model: Model, busbars: Mapping[str, Sequence[str]]) -> tuple[dict[Bus, Point], bool | None]:
    """The position of each bus, and whether those are degrees.

    A position is that of the bus itself, one of its `busbars`, its voltage level or its substation.
    All come from one drawing: the first that places half of the buses, or else the one that places most.
    """
    stand_ins = {node.id: _stand_ins(model, node, busbars.get(node.id, ())) for node in model.of("TopologicalNode")}
    maps = _drawings(model, "Location", "PositionPoint", "PowerSystemResources")
    diagrams = _drawings(model, "DiagramObject", "DiagramObjectPoint", "IdentifiedObject")
    choices = [_placed(stand_ins, drawing) for drawing in (*maps, *diagrams)]
    enough = len(stand_ins) / 2
    best = max(range(len(choices)), key=lambda at: min(len(choices[at]), enough), default=None)
    if best is None:
        return {}, None
    if best >= len(maps):
        return choices[best], False
    # The geographical profile is in WGS 84 unless it says otherwise. EPSG numbers other systems of degrees 4xxx too.
    systems = [system["crsUrn"] for system in model.of("CoordinateSystem")]
    are_degrees = all(not name or re.search(r"(?i)\b4\d{3}$|crs.?84|wgs.?84$", name) for name in systems)
    return choices[best], are_degrees or None
