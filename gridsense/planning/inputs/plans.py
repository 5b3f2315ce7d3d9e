"""Find one grid's layout in the saved plan of a rollout."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from gridsense.errors import InputError, listing, suggestion
from gridsense.files.reading import is_file


class NotInThePlanError(InputError):
    """No grid of the plan is this case."""


class Listed(NamedTuple):
    """A grid of a plan, with the reason if it failed."""

    name: str
    case: str
    failure: str = ""


def split_name(source: str) -> tuple[str, str]:
    """The file and the grid's name in plan.xlsx#north, or the text as it is and ''."""
    for at, character in enumerate(source):
        if character == "#" and is_file(source[:at]) and not is_file(source):
            return source[:at], source[at + 1 :]
    return source, ""


def grid_meant(grids: Sequence[Listed], name: str, case: object, place: str) -> Listed:
    """The grid of this `name`, or with none, the one whose case is the study's."""
    found = [grid for grid in grids if grid.name == name] if name else _of_the_case(grids, str(case))
    names = [grid.name for grid in grids]
    if name and not found:
        raise InputError(f"{place} has no grid '{name}'.{suggestion(name, names)} Its grids are {listing(names, 6)}.")
    if not found:
        raise NotInThePlanError(
            f"{place} is a plan, and this case is none of its grids. If it is one under another file name, name the "
            f"grid, as in {place}#{grids[0].name}."
        )
    if len(found) > 1:
        raise InputError(
            f"{place} is a plan, and this case could be {listing(grid.name for grid in found)}. Name the grid, as in "
            f"{place}#{found[0].name}."
        )
    if found[0].failure:
        raise InputError(f"{place} has no layout for {found[0].name}, which failed: {found[0].failure}")
    return found[0]


def _of_the_case(grids: Sequence[Listed], case: str) -> list[Listed]:
    """The grids whose written path ends most like this case's. It may be relative to a folder that is not known."""
    own = Path(case).absolute().parts[::-1]

    def likeness(grid: Listed) -> int:
        parts = [part for part in Path(grid.case.replace("\\", "/")).parts[::-1] if part != ".."]
        return len(parts) if tuple(parts) == own[: len(parts)] else 0

    most = max(map(likeness, grids))
    if most:
        return [grid for grid in grids if likeness(grid) == most]
    file_name = Path(case).name
    is_telling = Path(case).stem.lower() != "master"
    return [grid for grid in grids if is_telling and Path(grid.case.replace("\\", "/")).name == file_name]
