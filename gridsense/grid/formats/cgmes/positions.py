"""Where the buses are drawn: by the geographical profile, or else by the diagram profile."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from gridsense.grid.buses import Bus
from gridsense.grid.formats.cgmes.objects import Item, Model

Point = tuple[float, float]


def _points(
    model: Model, holder: str, subject: str, points: Mapping[str, Sequence[Item]]
) -> dict[str, dict[str, Point]]:
    """For each diagram or system of coordinates, the middle of each object."""
    found: dict[str, dict[str, Point]] = defaultdict(dict)
    for item in model.of(holder):
        if own := points.get(item.id):
            x, y = (sum(point.number(name) for point in own) / len(own) for name in ("xPosition", "yPosition"))
            diagram = model.items.get(item["Diagram"])
            found[item["Diagram"]][item[subject]] = x, -y if diagram and diagram["orientation"] == "negative" else y
    return found


def coordinates(model: Model, at_bus: Mapping[str, Sequence[str]]) -> dict[Bus, Point]:
    """A bus is where it, a busbar of it, its voltage level or its substation is. `at_bus` gives the busbars."""
    owners = {}
    for node in model.of("TopologicalNode"):
        chain = [node.id, *at_bus.get(node.id, ()), node["ConnectivityNodeContainer"]]
        for name in ("VoltageLevel", "Substation"):
            chain += [container[name]] if (container := model.items.get(chain[-1])) and container[name] else []
        owners[node.id] = chain
    maps = _points(model, "Location", "PowerSystemResources", model.by("Location", "PositionPoint"))
    diagrams = _points(model, "DiagramObject", "IdentifiedObject", model.by("DiagramObject", "DiagramObjectPoint"))
    placed: list[dict[Bus, Point]] = [
        {bus: known[owner] for bus, chain in owners.items() for owner in reversed(chain) if owner in known}
        for known in (*maps.values(), *diagrams.values())
    ]
    return max(placed, key=lambda points: min(len(points), len(owners) / 2), default={})
