"""Run one library call for a command: progress, output, files, and errors without a traceback."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, TextIO

from gridsense.cli.progress_line import showing_progress
from gridsense.errors import GridsenseError, InputError, check_choice
from gridsense.files.suffixes import (
    ESTIMATE_TABLES,
    LAYOUT_SUFFIXES,
    MAP_SUFFIXES,
    PICTURE_SUFFIXES,
    PLOT_KINDS,
    REPORT_SUFFIXES,
    SERIES_SUFFIXES,
    TABLE_SUFFIXES,
    TRACK_TABLES,
)
from gridsense.files.tracking import record_inputs
from gridsense.files.writing import check_destination, sparing_inputs
from gridsense.progress import announce
from gridsense.question.options import several
from gridsense.question.questions import CoverQuestion, PlaceQuestion, Question, RolloutQuestion, TrackQuestion
from gridsense.question.spelling import with_flags

WRONG_INPUT = 2
SOME_GRIDS_FAILED = 3
INTERRUPTED = 130

_DESTINATIONS = {"out": LAYOUT_SUFFIXES, "plot": PICTURE_SUFFIXES, "report": REPORT_SUFFIXES}
#: What else --out may be.
_FURTHER_SUFFIXES: dict[type[Question], tuple[str, ...]] = {
    **dict.fromkeys((PlaceQuestion, CoverQuestion, RolloutQuestion), MAP_SUFFIXES),
    TrackQuestion: SERIES_SUFFIXES,
}


@contextmanager
def printing_to(stream: TextIO) -> Iterator[list[str]]:
    """A stream may fail, and the files are still wanted. It gives the failure, but for a reader that has had enough."""
    failures: list[str] = []
    try:
        yield failures
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            failures.append(f"The answer cannot be printed: {error.strerror}. Send it to another place.")


def _tell(text: str) -> None:
    printable = "".join(character if character.isprintable() or character == "\n" else " " for character in text)
    with printing_to(sys.stderr):
        print(printable, file=sys.stderr, flush=True)


@contextmanager
def reporting_errors() -> Iterator[None]:
    try:
        yield
    except GridsenseError as error:
        _tell(f"Error: {with_flags(str(error))}")
        sys.exit(WRONG_INPUT)
    except MemoryError:
        _tell("Error: this study needs more memory than there is. Use fewer meters, scenarios or --candidates.")
        sys.exit(1)
    except KeyboardInterrupt:
        _tell("Interrupted.")
        sys.exit(INTERRUPTED)


@contextmanager
def _guarding(
    destinations: Mapping[str, str], arguments: Mapping[str, Any], further: tuple[str, ...]
) -> Iterator[None]:
    """Refuse an output that cannot be written or is an argument, and inside the block one that is about to be read."""
    texts = [item for value in arguments.values() for item in several(value) if isinstance(item, str)]
    with ExitStack() as guards:
        for name, path in destinations.items():
            check_destination(path, (*_DESTINATIONS[name], *(further if name == "out" else ())))
            guards.enter_context(sparing_inputs(path, f"--{name} {path}"))
        record_inputs(*texts)
        yield


def run(asking: type[Question], arguments: dict[str, Any]) -> None:
    """Answer the question, then print and save the result as the output options say."""
    as_json = arguments.pop("as_json")
    verbose = arguments.pop("verbose")
    paths = {name: arguments.pop(name, None) for name in _DESTINATIONS}
    destinations = {name: path for name, path in paths.items() if path is not None}
    table = arguments.pop("table", None)
    plot_kind = arguments.pop("plot_kind", None)
    with reporting_errors():
        if table is not None:
            check_choice("--table", table, TRACK_TABLES if asking is TrackQuestion else ESTIMATE_TABLES)
            if not destinations.get("out", "").lower().endswith((*TABLE_SUFFIXES, *SERIES_SUFFIXES)):
                raise InputError("--table would have no effect: it needs --out with a .csv or .xlsx file.")
        if plot_kind is not None:
            check_choice("--plot-kind", plot_kind, PLOT_KINDS)
            if "plot" not in destinations:
                raise InputError("--plot-kind would have no effect: it needs --plot with a file.")
        with _guarding(destinations, arguments, _FURTHER_SUFFIXES.get(asking, ())), showing_progress(_tell):
            question = asking(**arguments)
            from gridsense.api import answer  # here, so that the progress line shows while the library loads

            result = answer(question)
        with printing_to(sys.stdout) as failures:
            _print(result, as_json, verbose)
        notes = result.notes if as_json else result.context.notes  # the text begins with the cautions
        for note in notes:
            _tell(f"Note: {note}")
        failures += _save(result, destinations, table, plot_kind)
        if failures:
            raise InputError("\n".join(failures))
    if getattr(result, "failed", None):
        sys.exit(SOME_GRIDS_FAILED)


def _save(result: Any, destinations: Mapping[str, str], table: str | None, plot_kind: str | None) -> list[str]:
    """Write every file that can be written, and give the reasons why others cannot."""
    refusals = []
    for name, path in destinations.items():
        with showing_progress(_tell):
            announce(f"Writing {path}")
            try:
                result.save(path, table if name == "out" else None, plot_kind if name == "plot" else None)
            except InputError as error:
                refusals.append(str(error))
    return refusals


def _print(result: Any, as_json: bool, verbose: bool) -> None:
    from rich.console import Console

    from gridsense.report import records, terminal

    if as_json:
        print(records.json_text(result.to_dict()), flush=True)
    elif sys.stdout.isatty():
        terminal.show(result, Console(), verbose)
    else:
        print(terminal.as_text(result, verbose), flush=True)
