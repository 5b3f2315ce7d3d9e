"""Tell which grid of a saved plan a case is: by its name, its place or its content, and never by a bare file name."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from gridsense.arguments import is_path
from gridsense.errors import InputError, listing, suggestion
from gridsense.files.reading import is_file
from gridsense.notes import doubt


class PlanRow(NamedTuple):
    """A grid of a plan, with the reason if it failed. Early plans, and cases in memory, have no `digest`."""

    name: str
    case: str
    digest: str = ""
    failure: str = ""
    #: Whether it stands for all the parts of one network. Those have no `case`, and are found by name alone.
    is_whole: bool = False


@dataclass(frozen=True)
class GridOfAPlan:
    """The layout of one grid, by its name in the plan."""

    plan: Any
    name: str


class Sought(NamedTuple):
    """A case to find in a plan. Its `name` is that of a rollout's grid, and `is_named` if the user gave it."""

    case: Any
    name: str = ""
    is_named: bool = False


def split_name(source: str) -> tuple[str, str]:
    """The file and the grid's name in plan.xlsx#north, or the text as it is and ''."""
    for at, character in enumerate(source):
        if character == "#" and is_file(source[:at]) and not is_file(source):
            return source[:at], source[at + 1 :]
    return source, ""


def _parts(case: object) -> tuple[str, ...]:
    """A written path from its end, on whatever system it was written."""
    parts = PurePosixPath(str(case).replace("\\", "/")).parts
    return tuple(part for part in reversed(parts) if part != "..")


def _is_after_the_file(name: str, case: object) -> bool:
    """Whether a grid's name is only that of its file, or of its master's folder."""
    file, *folders = _parts(case) or ("",)
    stem = PurePosixPath(file).stem
    bare = {file, stem, *(folders[:1] if stem.lower() == "master" else ())}
    return re.sub(r" \(\d+\)$", "", name) in bare


class Plan:
    """The grids of a saved plan. `source` is its file or its data frame."""

    def __init__(self, source: Any, rows: Sequence[PlanRow]) -> None:
        self.place = str(source) if is_path(source) else "the data frame"
        self.rows = rows
        self._folder = Path(source).parent if is_path(source) else Path()
        self._named = {row.name: row for row in rows}
        self._by_file_name = defaultdict(list)
        self._by_digest = defaultdict(list)
        for row in rows:
            self._by_file_name[_parts(row.case)[:1]].append(row)
            self._by_digest[row.digest].append(row)

    def named(self, name: str) -> PlanRow:
        if name not in self._named:
            hint = suggestion(name, self._named)
            raise InputError(f"{self.place} has no grid '{name}'.{hint} Its grids are {listing(self._named, 6)}.")
        return self._named[name]

    def only_one_for(self, case: Any, digest: str) -> PlanRow:
        """The one grid that is this case."""
        found = self._at_the_place_of(Sought(case)) or self._holding(digest)
        if not is_path(case):  # a net in memory has nothing else to be known by
            found = found or [row for row in self.rows if row.is_whole and not row.digest]
        if len(found) > 1:
            raise InputError(
                f"{self.place} is a plan, and this case could be {listing(row.name for row in found)}. Name the grid, "
                f"as in {self.place}#{found[0].name}."
            )
        if not found:
            example = next(iter(self.namesakes(case)), self.rows[-1 if self.rows[-1].is_whole else 0])
            raise InputError(
                f"{self.place} is a plan, and this case is none of its grids, by its path or by its content. If it is "
                f"one that was moved and changed, name the grid, as in {self.place}#{example.name}."
            )
        return found[0]

    def matched(self, sought: Sequence[Sought], digests: Callable[[Sequence[Any]], list[str]]) -> list[PlanRow | None]:
        """The grid that each case is, if any. No grid serves two. `digests` reads cases, so it is asked last."""
        found: list[PlanRow | None] = [None] * len(sought)
        taken: set[str] = set()

        def assign(options_of: Callable[[int], Sequence[PlanRow]]) -> None:
            for number, own in enumerate(sought):
                options = [] if found[number] else [row for row in options_of(number) if row.name not in taken]
                options = [row for row in options if row.name == own.name] or options
                if len(options) == 1:
                    found[number] = options[0]
                    taken.add(options[0].name)

        assign(lambda number: self._called(sought[number]))
        assign(lambda number: self._at_the_place_of(sought[number]))
        if any(row.digest and row.name not in taken for row in self.rows):
            rest = [number for number, row in enumerate(found) if row is None]
            digest_of = dict(zip(rest, digests([sought[number].case for number in rest]), strict=True))
            assign(lambda number: [row for row in self._holding(digest_of[number]) if row.name == sought[number].name])
            assign(lambda number: self._holding(digest_of[number]))
        return found

    def namesakes(self, case: Any) -> Sequence[PlanRow]:
        """The grids whose files are called as this case's is."""
        return self._by_file_name.get(_parts(case)[:1], []) if is_path(case) else []

    def _called(self, sought: Sought) -> list[PlanRow]:
        row = self._named.get(sought.name)
        if row is None:
            return []
        is_bare = _is_after_the_file(row.name, row.case) and not sought.is_named
        return [] if is_bare and is_path(sought.case) else [row]

    def _holding(self, digest: str) -> list[PlanRow]:
        return self._by_digest.get(digest, []) if digest else []

    def _at_the_place_of(self, sought: Sought) -> list[PlanRow]:
        likeness = {row: self._likeness(row, sought.case) for row in self.namesakes(sought.case)}
        most = max(likeness.values(), default=0)
        return [row for row, own in likeness.items() if own == most > 0]

    def _likeness(self, row: PlanRow, case: Any) -> int:
        """How surely a written path, which may start at a folder that is not known, leads to the case; or 0."""
        path = Path(case).absolute()
        own = _parts(path)
        written = _parts(row.case)
        if (self._folder / row.case.replace("\\", "/")).resolve() == path.resolve():
            return len(own) + 1
        if not is_file(case) and not path.is_dir():
            return int(row.case == str(case))  # the name of a case, such as ieee14
        shared = next((at for at, pair in enumerate(zip(own, written, strict=False)) if pair[0] != pair[1]), None)
        if shared is None:
            # An early plan has only its paths to go by. `doubts` says so.
            return len(written) if len(written) > 1 or not row.digest else 0
        has_moved = not row.digest and not is_file(row.case)
        return shared if has_moved and shared > 1 + (path.stem.lower() == "master") else 0

    def doubts(self, row: PlanRow, case: Any, digest: str) -> list[str]:
        """A doubt unless the case is surely the grid that this row was planned for."""
        grid = f"the grid {row.name} of {Path(self.place).name}"
        if row.digest and digest and row.digest != digest:
            return [doubt(f"This case is not as {grid} was when that was planned. Check that it is the same grid.")]
        if row.digest or not is_path(case) or not is_file(case):
            return []
        is_sure = self._likeness(row, case) > len(_parts(Path(case).absolute())) or len(_parts(row.case)) > 1
        if is_sure or not _is_after_the_file(row.name, row.case):
            return []
        return [doubt(f"This case is taken for {grid}, though that early plan knows only its file's name.")]
