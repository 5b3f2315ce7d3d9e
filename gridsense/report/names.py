"""What a bus or a branch is called in a picture, where an identity such as an mRID would be of no use."""

from collections.abc import Sequence

from gridsense.grid.branches import BranchLabel
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid

_LONGEST_IDENTITY = 20
_START_OF_AN_IDENTITY = 8
_LONGEST_END = 14


def picture_name(grid: Grid, site: Bus) -> str:
    """The short name. Where that is a long identity, the bus's name, with what tells it from its namesakes."""
    if isinstance(site, BranchLabel):
        return site.with_bus_names(lambda bus: picture_name(grid, bus))
    short = grid.short_name(site)
    if short != str(site) or len(short) <= _LONGEST_IDENTITY or site not in grid.node_of:
        return short
    name = grid.bus_names.get(site, "")
    start = short.lstrip("_#")[:_START_OF_AN_IDENTITY]
    if not name or name == short:
        return f"{start}…" if short.count("-") >= 4 else short
    kv = grid.base_kv[grid.node_of[site]]
    namesakes = [bus for bus in grid.finder.matches(name) if bus in grid.node_of]
    is_alone_at_its_level = sum(grid.base_kv[grid.node_of[bus]] == kv for bus in namesakes) == 1
    return f"{name} {kv:.4g} kV" if is_alone_at_its_level and kv > 0 else f"{name} ({start[:4]})"


def axis_name(grid: Grid, site: Bus) -> str:
    """The same for a tick, which has little room. A branch between named buses keeps some of both names."""
    if not isinstance(site, BranchLabel) or grid.finder.is_numbered:
        return picture_name(grid, site)
    names = [picture_name(grid, bus) for bus in (site.end.bus, site.end.to_bus)]
    text = " – ".join(shortened(name, _LONGEST_END) for name in names)
    return text if site.end.circuit is None else f"{text}/{site.end.circuit}"


def shortened(name: str, longest: int) -> str:
    """The name without its middle, if it is too long. Names in one grid often differ only at their ends."""
    if len(name) <= longest:
        return name
    kept = longest // 2
    return f"{name[:kept]}…{name[1 - kept :]}"


def distinct_labels(names: Sequence[str], longest: int) -> list[str]:
    """The names, shortened. Any that would then be alike show where they differ, or else their numbers."""
    labels = [shortened(name, longest) for name in names]
    for label in {own for own in labels if labels.count(own) > 1}:
        alike = [number for number, own in enumerate(labels) if own == label]
        letters = zip(*(names[number] for number in alike), strict=False)
        first_difference = next((at for at, own in enumerate(letters) if len(set(own)) > 1), 0)
        start = max(first_difference - longest // 3, 0)
        parts = ["…" + names[number][start : start + longest - 2] + "…" for number in alike]
        for number, part in zip(alike, parts, strict=True):
            labels[number] = (
                part if parts.count(part) == 1 else f"{number + 1}: {shortened(names[number], longest - 4)}"
            )
    return labels


def full_picture_name(grid: Grid, bus: Bus) -> str:
    """The same, with the bus's name too where that holds another number."""
    shown = grid.shown(bus)
    return picture_name(grid, bus) if shown == grid.short_name(bus) else shown
