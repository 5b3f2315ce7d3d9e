"""Run one library call for a command: progress, output, files, and errors without a traceback."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from gridsense.cli.progress_line import showing_progress
from gridsense.errors import GridsenseError, InputError, check_choice
from gridsense.files.reading import is_file
from gridsense.files.suffixes import (
    ESTIMATE_TABLES,
    LAYOUT_SUFFIXES,
    MAP_SUFFIXES,
    PICTURE_SUFFIXES,
    PLOT_KINDS,
    REPORT_SUFFIXES,
    TABLE_SUFFIXES,
)
from gridsense.files.writing import check_destination
from gridsense.progress import announce
from gridsense.question.questions import CoverQuestion, PlaceQuestion, Question, RolloutQuestion

WRONG_INPUT = 2
SOME_GRIDS_FAILED = 3
INTERRUPTED = 130

_DESTINATIONS = {"out": LAYOUT_SUFFIXES, "plot": PICTURE_SUFFIXES, "report": REPORT_SUFFIXES}
_WITH_A_MAP = (PlaceQuestion, CoverQuestion, RolloutQuestion)


@contextmanager
def _while_it_is_read(stream: TextIO) -> Iterator[None]:
    """A reader, such as head, may have had enough. The files are still wanted."""
    try:
        yield
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _tell(text: str) -> None:
    printable = "".join(character if character.isprintable() or character == "\n" else " " for character in text)
    with _while_it_is_read(sys.stderr):
        print(printable, file=sys.stderr, flush=True)


@contextmanager
def reporting_errors() -> Iterator[None]:
    try:
        yield
    except GridsenseError as error:
        _tell(f"Error: {error}")
        sys.exit(WRONG_INPUT)
    except MemoryError:
        _tell("Error: this study needs more memory than there is. Use fewer meters, scenarios or --candidates.")
        sys.exit(1)
    except KeyboardInterrupt:
        _tell("Interrupted.")
        sys.exit(INTERRUPTED)


def _check_destinations(destinations: Mapping[str, str], arguments: Mapping[str, Any], has_a_map: bool) -> None:
    inputs: list[object] = []
    for value in arguments.values():
        inputs += value if isinstance(value, tuple) else [value]
    input_files = [Path(item) for item in inputs if isinstance(item, str) and is_file(item)]
    for name, path in destinations.items():
        maps = MAP_SUFFIXES if has_a_map and name == "out" else ()
        check_destination(path, (*_DESTINATIONS[name], *maps))
        if is_file(path) and any(file.samefile(path) for file in input_files):
            raise InputError(f"--{name} {path} would overwrite an input of this study. Choose another name.")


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
            check_choice("--table", table, ESTIMATE_TABLES)
            if not destinations.get("out", "").lower().endswith(TABLE_SUFFIXES):
                raise InputError("--table would have no effect: it needs --out with a .csv or .xlsx file.")
        if plot_kind is not None:
            check_choice("--plot-kind", plot_kind, PLOT_KINDS)
            if "plot" not in destinations:
                raise InputError("--plot-kind would have no effect: it needs --plot with a file.")
        _check_destinations(destinations, arguments, asking in _WITH_A_MAP)
        question = asking(**arguments)
        with showing_progress():
            from gridsense.api import answer  # here, so that the progress line shows while the library loads

            result = answer(question)
        _print(result, as_json, verbose)
        notes = result.notes if as_json else result.context.notes  # the text begins with the cautions
        for note in notes:
            _tell(f"Note: {note}")
        _save(result, destinations, table, plot_kind)
    if getattr(result, "failed", None):
        sys.exit(SOME_GRIDS_FAILED)


def _save(result: Any, destinations: Mapping[str, str], table: str | None, plot_kind: str | None) -> None:
    """Write every file that can be written, before any other is refused."""
    refusals = []
    for name, path in destinations.items():
        with showing_progress():
            announce(f"Writing {path}")
            try:
                result.save(path, table if name == "out" else None, plot_kind if name == "plot" else None)
            except InputError as error:
                refusals.append(str(error))
    if refusals:
        raise InputError("\n".join(refusals))


def _print(result: Any, as_json: bool, verbose: bool) -> None:
    from rich.console import Console

    from gridsense.report import records, terminal

    with _while_it_is_read(sys.stdout):
        if as_json:
            print(records.json_text(result.to_dict()), flush=True)
        elif sys.stdout.isatty():
            terminal.show(result, Console(), verbose)
        else:
            print(terminal.as_text(result, verbose), flush=True)
