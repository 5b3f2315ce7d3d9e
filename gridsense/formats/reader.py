"""What a format must provide."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from gridsense.grid.model import Source


class Opened(NamedTuple):
    """A case that is read but not yet solved, with notes on what the reading left out."""

    name: str
    source: Source
    notes: Sequence[str] = ()
    files: tuple[Path, ...] = ()
    #: A guess of the reader's, for the end of any error in solving the case.
    hint: str = ""


class Reader:
    """Opens the cases of one format.

    A format's libraries are imported inside these methods, so that other formats need not wait for them.
    """

    #: The format as messages list it, as in "MATPOWER's .m or .mat".
    description: str
    suffixes: tuple[str, ...]

    def open_file(self, path: Path, place: str) -> Opened:
        """The case in a file with one of the `suffixes`. Messages call the file `place`."""
        raise NotImplementedError

    def open_name(self, text: str) -> Opened | None:
        """The case that this format knows by this name, if any."""
        return None

    def open_object(self, case: Mapping[str, object]) -> Opened | None:
        """The case in memory, if it is of this format."""
        return None

    def names(self) -> Iterable[str]:
        """The names of this format's own cases, to suggest for a misspelt one."""
        return ()
