"""What the reading of a script yields: commands for the engine, and notes for the user."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gridsense.errors import InputError
from gridsense.notes import Unused

MAX_COMMANDS = 1_000_000


class EngineCommand(NamedTuple):
    """A line for the engine, with the file and line of the script that it came from."""

    place: str
    text: str


class _PlacedError(InputError):
    """An error whose message already begins with its file and line."""


class Transcript:
    """The commands and notes so far. `place` is the file and line that is being read."""

    def __init__(self, place: str) -> None:
        self.place = place
        self.commands: list[EngineCommand] = []
        self.notes: list[str] = []
        self.unused = Unused()

    def send(self, *parts: object) -> None:
        """Add a command for the engine."""
        if len(self.commands) >= MAX_COMMANDS:
            raise InputError(f"the script has more than the limit of {MAX_COMMANDS:,} commands; cut the feeder down.")
        self.commands.append(EngineCommand(self.place, " ".join(map(str, parts))))

    @contextmanager
    def reading(self, place: str) -> Iterator[None]:
        """Move to this place, and put it before the message of any error that has no place yet."""
        self.place = place
        try:
            yield
        except _PlacedError:
            raise
        except InputError as error:
            raise _PlacedError(f"{self.place}: {error}") from None
