"""What a format must provide."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from gridsense.grid.source import Source


class Opened(NamedTuple):
    """A case that is read but not yet solved, with notes on what the reading left out."""

    name: str
    source: Source
    notes: Sequence[str] = ()


class Reader:
    """A format's libraries are imported inside these methods, so that other formats need not wait for them."""

    #: As in "MATPOWER's .m or .mat".
    description: str
    suffixes: tuple[str, ...]

    def open_file(self, path: Path, place: str) -> Opened:
        """A file with one of the `suffixes`. Messages call it `place`."""
        raise NotImplementedError

    def open_name(self, text: str) -> Opened | None:
        """The case that this format knows by this name, if any."""
        return None

    def open_object(self, case: Mapping[str, object]) -> Opened | None:
        """The case in memory, if it is of this format."""
        return None

    def names(self) -> Iterable[str]:
        """What to suggest for a misspelt name."""
        return ()
